"""A module for each step of the workflow.

Its `job` declares the step's inputs, outputs and settings. Its `run` makes the outputs, and returns their
content without writing it. `run` imports the slow libraries itself, so that planning a run stays quick.
"""
