"""The expected number of failures and stops of one unit, under each kind of repair."""
