"""A first plan, guessed from a data file."""
