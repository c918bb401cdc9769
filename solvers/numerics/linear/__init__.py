"""Takes an irreducible chain as plain arrays. Gives its stationary law or its expected visits, with the error."""
