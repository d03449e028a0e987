rule clean:
    """The data file is tracked by its checksum, in the digest, not by its time stamp."""
    output:
        layout.TABLE,
        layout.CLEANING,
        layout.SET_ASIDE,
        receipt=receipt("clean/{study}"),
    params: digest=jobs.digest("clean/{study}")
    log: log_of("clean/{study}")
    resources: mem_mb=jobs.memory("clean/{study}"), runtime=jobs.minutes("clean/{study}")
    shell: STEP


rule describe:
    """Flow, baseline characteristics, crude risks and clustering."""
    input: jobs.needs("describe/{study}")
    output:
        layout.DESCRIPTION,
        layout.SET_ASIDE_BY_ANALYSIS,
        receipt=receipt("describe/{study}"),
    params: digest=jobs.digest("describe/{study}")
    log: log_of("describe/{study}")
    resources: mem_mb=jobs.memory("describe/{study}"), runtime=jobs.minutes("describe/{study}")
    shell: STEP
