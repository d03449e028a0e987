rule second_program:
    """Double programming. A disagreement fails the run."""
    input: jobs.needs("second_program/{study}")
    output:
        layout.SECOND_PROGRAM,
        receipt=receipt("second_program/{study}"),
    params: digest=jobs.digest("second_program/{study}")
    log: log_of("second_program/{study}")
    resources: mem_mb=jobs.memory("second_program/{study}"), runtime=jobs.minutes("second_program/{study}")
    shell: STEP


rule manifest:
    """Checksums and provenance of everything."""
    input: jobs.needs("manifest")
    output:
        layout.MANIFEST,
        layout.CRATE,
        layout.PLAN_COPY,
        receipt=receipt("manifest"),
    params: digest=jobs.digest("manifest")
    log: log_of("manifest")
    shell: STEP
