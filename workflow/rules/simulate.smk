rule chunk:
    """A range of replicates, over every scenario."""
    output:
        layout.CHUNK,
        receipt=receipt("chunk/simulations/{simulation}/{chunk}"),
    params: digest=jobs.digest("chunk/simulations/{simulation}/{chunk}")
    log: log_of("chunk/simulations/{simulation}/{chunk}")
    resources: mem_mb=jobs.memory("chunk/simulations/{simulation}/{chunk}"), runtime=jobs.minutes("chunk/simulations/{simulation}/{chunk}")
    shell: STEP


rule summary:
    """Bias, error, coverage and power."""
    input: jobs.needs("summary/simulations/{simulation}")
    output:
        layout.SUMMARY,
        layout.SUMMARY_RECORD,
        receipt=receipt("summary/simulations/{simulation}"),
    params: digest=jobs.digest("summary/simulations/{simulation}")
    log: log_of("summary/simulations/{simulation}")
    shell: STEP
