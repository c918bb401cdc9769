"""Takes a file of data as people save them. Gives a `Sheet`, through `reader.read_table`."""
