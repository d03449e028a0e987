"""From a table and an analysis to the one tidy table of results, and the summaries beside it."""
