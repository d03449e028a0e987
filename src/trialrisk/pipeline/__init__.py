"""The workflow's Python side: what the jobs are, what each does, and which are already done."""
