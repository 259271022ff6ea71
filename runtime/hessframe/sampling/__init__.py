"""How a grid reads the user's data, and the discrete problem that the two make."""
