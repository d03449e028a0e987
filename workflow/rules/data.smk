check_step = plan.step("check/{study}")


rule check:
    """Check the plan against its data: every problem, and each key that has no effect."""
    input:
        data=check_step.data_files,
    output:
        findings=update(layout.CHECKED),
    params:
        settings=check_step.settings,
        digest=check_step.digest,
    log:
        check_step.log,
    resources:
        mem_mb=check_step.megabytes,
        runtime=check_step.minutes,
    shell:
        check_step.command


clean_step = plan.step("clean/{study}")


rule clean:
    """Make the typed analysis table."""
    input:
        data=clean_step.data_files,
    output:
        table=update(layout.TABLE),
        notes=update(layout.CLEANING),
        set_aside=update(layout.SET_ASIDE),
    priority: 1
    params:
        settings=clean_step.settings,
        digest=clean_step.digest,
    log:
        clean_step.log,
    resources:
        mem_mb=clean_step.megabytes,
        runtime=clean_step.minutes,
    shell:
        clean_step.command


describe_step = plan.step("describe/{study}")


rule describe:
    """Describe the flow, the baseline characteristics, the crude risks and the clustering."""
    input:
        table=layout.TABLE,
    output:
        description=update(layout.DESCRIPTION),
        set_aside=update(layout.SET_ASIDE_BY_ANALYSIS),
    params:
        settings=describe_step.settings,
        digest=describe_step.digest,
    log:
        describe_step.log,
    resources:
        mem_mb=describe_step.megabytes,
        runtime=describe_step.minutes,
    shell:
        describe_step.command
