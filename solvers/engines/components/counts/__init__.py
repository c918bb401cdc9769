"""Takes one unit, and gives its expected failures and stops under each kind of repair."""
