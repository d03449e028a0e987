"""Signs that the data does not mean what the plan takes it to mean."""
