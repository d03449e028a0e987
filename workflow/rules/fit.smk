fit_step = plan.step("fit/{study}/{analysis}")


rule fit:
    """Fit one analysis."""
    input:
        table=layout.TABLE,
    output:
        fit=update(layout.FIT),
    params:
        settings=fit_step.settings,
        digest=fit_step.digest,
    log:
        fit_step.log,
    resources:
        mem_mb=fit_step.megabytes,
        runtime=fit_step.minutes,
    shell:
        fit_step.command


sensitivity_step = plan.step("sensitivity/{study}")


rule sensitivity:
    """Fit the primary analysis under other settings, and without each cluster."""
    input:
        table=layout.TABLE,
    output:
        sensitivity=update(layout.SENSITIVITY),
        influential=update(layout.INFLUENTIAL),
    priority: 1  # it is usually the longest
    params:
        settings=sensitivity_step.settings,
        digest=sensitivity_step.digest,
    log:
        sensitivity_step.log,
    resources:
        mem_mb=sensitivity_step.megabytes,
        runtime=sensitivity_step.minutes,
    shell:
        sensitivity_step.command


reproduce_step = plan.step("reproduce/{study}")


rule reproduce:
    """Search for the figures that were reported."""
    input:
        table=layout.TABLE,
    output:
        search=update(layout.SEARCH),
    priority: 1
    params:
        settings=reproduce_step.settings,
        digest=reproduce_step.digest,
    log:
        reproduce_step.log,
    resources:
        mem_mb=reproduce_step.megabytes,
        runtime=reproduce_step.minutes,
    shell:
        reproduce_step.command


collect_step = plan.step("collect/{study}")


rule collect:
    """Gather everything that a study's report shows, for each of its outcomes."""
    input:
        fits=collect_step.each(layout.FIT),
        findings=collect_step.each(layout.CHECKED),
        descriptions=collect_step.each(layout.DESCRIPTION),
        sensitivity=collect_step.each(layout.SENSITIVITY),
        second_program=collect_step.each(layout.SECOND_PROGRAM),
        searches=collect_step.each(layout.SEARCH),
    output:
        collected=update(layout.COLLECTED),
        results=report(update(layout.RESULTS), category="Results", subcategory="{study}"),
    params:
        settings=collect_step.settings,
        digest=collect_step.digest,
    log:
        collect_step.log,
    localrule: True
    shell:
        collect_step.command


published_step = plan.step("published")


rule published:
    """Recompute the source papers' applications."""
    input:
        data=published_step.data_files,
    output:
        recomputed=update(layout.PUBLISHED),
    params:
        settings=published_step.settings,
        digest=published_step.digest,
    log:
        published_step.log,
    localrule: True
    shell:
        published_step.command
