"""What an output folder remembers of its runs, and how its files are replaced."""
