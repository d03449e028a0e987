"""Who is in the trial, in which arm and cluster, and when they were due."""
