# Runs the bundled plan, or yours with `snakemake --cores 2 --configfile PLAN`.
from trialrisk import layout
from trialrisk.pipeline.snakefile import STEP, Jobs, log_of, receipt

jobs = Jobs(workflow, default_plan="config/config.yaml")


rule all:
    input:
        jobs.everything(),


include: "workflow/rules/common.smk"
include: "workflow/rules/data.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/audit.smk"
