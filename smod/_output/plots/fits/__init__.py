"""Pictures of data against the law or the process that was fitted to them."""
