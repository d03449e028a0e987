"""Warm workers for the jobs that run on this machine.

A new interpreter takes longer to import the libraries than most steps take to run. So one server imports them
once, and forks a worker for each job. A rule's shell command is a small client, which hands its job to the
server and waits. The server decides nothing: Snakemake says what runs, and when.
"""
