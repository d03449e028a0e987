"""Simulation studies, run through the same estimators as real data."""
