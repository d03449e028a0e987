"""Reports. This package formats results and never computes a statistic."""
