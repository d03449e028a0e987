rule fit:
    """One analysis."""
    input: jobs.needs("fit/{study}/{analysis}")
    output:
        layout.FIT,
        receipt=receipt("fit/{study}/{analysis}"),
    params: digest=jobs.digest("fit/{study}/{analysis}")
    log: log_of("fit/{study}/{analysis}")
    resources: mem_mb=jobs.memory("fit/{study}/{analysis}"), runtime=jobs.minutes("fit/{study}/{analysis}")
    shell: STEP


rule sensitivity:
    """The primary analysis under other settings, and without each cluster."""
    input: jobs.needs("sensitivity/{study}")
    output:
        layout.SENSITIVITY,
        layout.INFLUENTIAL,
        receipt=receipt("sensitivity/{study}"),
    params: digest=jobs.digest("sensitivity/{study}")
    log: log_of("sensitivity/{study}")
    resources: mem_mb=jobs.memory("sensitivity/{study}"), runtime=jobs.minutes("sensitivity/{study}")
    shell: STEP


rule collect:
    """Everything that a study's report shows."""
    input: jobs.needs("collect/{study}")
    output:
        layout.COLLECTED,
        layout.RESULTS,
        receipt=receipt("collect/{study}"),
    params: digest=jobs.digest("collect/{study}")
    log: log_of("collect/{study}")
    shell: STEP


rule published:
    """The papers' applications, recomputed."""
    output:
        layout.PUBLISHED,
        receipt=receipt("published"),
    params: digest=jobs.digest("published")
    log: log_of("published")
    shell: STEP
