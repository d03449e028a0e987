"""The SQL of `derive`. DuckDB parses and computes it; these modules say what it may do and what it sees.

Nothing here is imported unless a plan has the key.
"""
