"""Takes results, and gives panels, which `canvas` draws with matplotlib."""
