chunk_step = plan.step("chunk/simulations/{simulation}/{chunk}")


rule chunk:
    """Run a range of replicates, over every scenario."""
    input:
        data=chunk_step.data_files,
    output:
        replicates=update(layout.CHUNK),
    wildcard_constraints:
        chunk=r"\d+-\d+",
    params:
        settings=chunk_step.settings,
        digest=chunk_step.digest,
    log:
        chunk_step.log,
    resources:
        mem_mb=chunk_step.megabytes,
        runtime=chunk_step.minutes,
    shell:
        chunk_step.command


summary_step = plan.step("summary/simulations/{simulation}")


rule summary:
    """Summarise bias, error, coverage and power."""
    input:
        chunks=summary_step.each(layout.CHUNK),
    output:
        record=update(layout.SUMMARY_RECORD),
        table=update(layout.SUMMARY),
    params:
        settings=summary_step.settings,
        digest=summary_step.digest,
    log:
        summary_step.log,
    localrule: True
    shell:
        summary_step.command
