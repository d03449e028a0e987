# Snakemake reads this for every run of the workflow, beside any profile for a cluster.

# trialrisk holds a lock of its own on the output folder. Unlike Snakemake's, it cannot outlive a killed run.
nolock: true
# No output is ever half written, so a job that was cut off can simply run again.
rerun-incomplete: true
# The default starts a solver each time that it picks a job.
scheduler: greedy
# A step's params hold a digest of its code and its data. A data file that has only moved is no change.
rerun-triggers: [mtime, params]
