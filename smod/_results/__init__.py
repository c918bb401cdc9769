"""The public results, as plain data. Analyses give them, and `_output` shows them."""
