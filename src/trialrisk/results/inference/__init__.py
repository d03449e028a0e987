"""From a model's arrays to rows of results, with the refits for imputation and sensitivity."""
