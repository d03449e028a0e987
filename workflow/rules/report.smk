figures_step = plan.step("figures/{report}")


rule figures:
    """Draw each figure as SVG, PDF and PNG."""
    input:
        results=figures_step.each(layout.COLLECTED, layout.PUBLISHED, layout.SUMMARY_RECORD),
    output:
        figures=update(layout.FIGURE_LIST),
    priority: 1  # the other formats wait for it
    params:
        settings=figures_step.settings,
        digest=figures_step.digest,
    log:
        figures_step.log,
    localrule: True
    shell:
        figures_step.command


tables_step = plan.step("tables/{report}")


rule tables:
    """Export each table as LaTeX, CSV and RTF."""
    input:
        results=tables_step.each(layout.COLLECTED, layout.PUBLISHED, layout.SUMMARY_RECORD),
    output:
        tables=update(layout.TABLE_LIST),
    params:
        settings=tables_step.settings,
        digest=tables_step.digest,
    log:
        tables_step.log,
    localrule: True
    shell:
        tables_step.command


render_step = plan.step("render/{report}")


rule render:
    """Render the report as HTML and LaTeX."""
    input:
        results=render_step.each(layout.COLLECTED, layout.PUBLISHED, layout.SUMMARY_RECORD),
        figures=layout.FIGURE_LIST,
    output:
        html=report(update(layout.HTML), category="Reports", subcategory="{report}"),
        tex=update(layout.TEX),
    params:
        settings=render_step.settings,
        digest=render_step.digest,
    log:
        render_step.log,
    localrule: True
    shell:
        render_step.command


word_step = plan.step("word/{report}")


rule word:
    """Write the report as a Word file."""
    input:
        results=word_step.each(layout.COLLECTED, layout.PUBLISHED, layout.SUMMARY_RECORD),
        figures=layout.FIGURE_LIST,
    output:
        word=update(layout.WORD),
    params:
        settings=word_step.settings,
        digest=word_step.digest,
    log:
        word_step.log,
    localrule: True
    shell:
        word_step.command


pdf_step = plan.step("pdf/{report}")


rule pdf:
    """Compile the PDF. TeX's log is the declared output, so that a broken TeX cannot fail the run."""
    input:
        tex=layout.TEX,
        figures=layout.FIGURE_LIST,
    output:
        tex_log=update(layout.TEX_LOG),
    params:
        settings=pdf_step.settings,
        digest=pdf_step.digest,
    log:
        pdf_step.log,
    localrule: True
    shell:
        pdf_step.command


index_step = plan.step("index")


rule index:
    """Write the page that links the reports."""
    input:
        results=index_step.each(layout.COLLECTED, layout.PUBLISHED),
    output:
        page=update(layout.INDEX),
    params:
        settings=index_step.settings,
        digest=index_step.digest,
    log:
        index_step.log,
    localrule: True
    shell:
        index_step.command


# The steps above write these files too. The rules let a user ask for one by its name.
rule one_figure:
    """One figure."""
    input:
        layout.FIGURE_LIST,
    output:
        update(layout.FIGURE),
    wildcard_constraints:
        name="[^/]+",
    log:
        "logs/one_figure/{report}/{name}.log",
    localrule: True
    shell:
        "ls {output:q} > {log:q} && touch {output:q}"


rule one_table:
    """One table."""
    input:
        layout.TABLE_LIST,
    output:
        update(layout.EXPORTED_TABLE),
    wildcard_constraints:
        name="[^/]+",
    log:
        "logs/one_table/{report}/{name}.log",
    localrule: True
    shell:
        "ls {output:q} > {log:q} && touch {output:q}"


rule one_pdf:
    """The PDF."""
    input:
        layout.TEX_LOG,
    output:
        update(layout.PDF),
    log:
        "logs/one_pdf/{report}.log",
    localrule: True
    shell:
        "ls {output:q} > {log:q} && touch {output:q}"


rule one_verdict:
    """The verdict, for programs."""
    input:
        layout.COLLECTED,
    output:
        update(layout.VERDICT),
    log:
        "logs/one_verdict/{study}.log",
    localrule: True
    shell:
        "ls {output:q} > {log:q} && touch {output:q}"


rule one_reproduction:
    """Every specification that was tried."""
    input:
        layout.COLLECTED,
    output:
        update(layout.REPRODUCTION),
    log:
        "logs/one_reproduction/{study}.log",
    localrule: True
    shell:
        "ls {output:q} > {log:q} && touch {output:q}"
