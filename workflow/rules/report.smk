rule figures:
    """Each figure as SVG and PDF."""
    input: jobs.needs("figures/{report}")
    output:
        directory(layout.FIGURES),
        receipt=receipt("figures/{report}"),
    params: digest=jobs.digest("figures/{report}")
    log: log_of("figures/{report}")
    shell: STEP


rule tables:
    """Each table as LaTeX, CSV and RTF."""
    input: jobs.needs("tables/{report}")
    output:
        directory(layout.TABLES),
        receipt=receipt("tables/{report}"),
    params: digest=jobs.digest("tables/{report}")
    log: log_of("tables/{report}")
    shell: STEP


rule render:
    """The report as HTML and LaTeX."""
    input: jobs.needs("render/{report}")
    output:
        layout.HTML,
        layout.TEX,
        receipt=receipt("render/{report}"),
    params: digest=jobs.digest("render/{report}")
    log: log_of("render/{report}")
    shell: STEP


rule pdf:
    """The PDF is not a declared output, so that a broken TeX cannot fail the run."""
    input: jobs.needs("pdf/{report}")
    output:
        receipt=receipt("pdf/{report}"),
    params: digest=jobs.digest("pdf/{report}")
    log: log_of("pdf/{report}")
    shell: STEP


rule index:
    """The page that links the reports."""
    input: jobs.needs("index")
    output:
        layout.INDEX,
        receipt=receipt("index"),
    params: digest=jobs.digest("index")
    log: log_of("index")
    shell: STEP
