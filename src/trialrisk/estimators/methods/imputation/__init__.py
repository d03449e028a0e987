"""Draw missing outcomes from logistic models: by arm, visit by visit, and with an effect for each cluster."""
