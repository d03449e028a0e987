"""The records of the analysis, put together from those of the files."""
