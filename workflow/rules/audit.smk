second_program_step = plan.step("second_program/{study}")


rule second_program:
    """Compute each analysis a second time. A disagreement fails the run."""
    input:
        table=layout.TABLE,
        description=layout.DESCRIPTION,
        fits=second_program_step.each(layout.FIT),
    output:
        checks=update(layout.SECOND_PROGRAM),
    params:
        settings=second_program_step.settings,
        digest=second_program_step.digest,
    log:
        second_program_step.log,
    resources:
        mem_mb=second_program_step.megabytes,
        runtime=second_program_step.minutes,
    shell:
        second_program_step.command


manifest_step = plan.step("manifest")


rule manifest:
    """Record the checksums and the provenance of everything."""
    input:
        data=manifest_step.data_files,
        outputs=manifest_step.everything,
    output:
        manifest=update(layout.MANIFEST),
        crate=update(layout.CRATE),
        plan=update(layout.PLAN_COPY),
    params:
        settings=manifest_step.settings,
        digest=manifest_step.digest,
    log:
        manifest_step.log,
    localrule: True
    shell:
        manifest_step.command


simulation_manifest_step = plan.step("manifest/simulations/{simulation}")


rule simulation_manifest:
    """Record the same for a simulation."""
    input:
        outputs=simulation_manifest_step.everything,
    output:
        manifest=update(layout.SIMULATION_MANIFEST),
        crate=update(layout.SIMULATION_CRATE),
        scenario=update(layout.SCENARIO_COPY),
    params:
        settings=simulation_manifest_step.settings,
        digest=simulation_manifest_step.digest,
    log:
        simulation_manifest_step.log,
    localrule: True
    shell:
        simulation_manifest_step.command
