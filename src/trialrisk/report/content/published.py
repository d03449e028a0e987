"""The report that recomputes published results. The figures in quotes are as the papers print them."""

from trialrisk.records.reports import Example, Recomputed, TwoExamples
from trialrisk.report.model.document import Document, Paragraph, ReportTable
from trialrisk.report.model.rounding import NONE, count, fixed, p_value
from trialrisk.report.model.sources import references

_SMOKING = (
    ("Baseline (β0)", "-2.156", "0.339", "<0.001", "0.081"),
    ("Month 3 (β1)", "0.754", "0.354", "0.033", "2.125"),
    ("Month 6 (β2)", "0.865", "0.354", "0.014", "2.375"),
    ("Month 12 (β3)", "0.486", "0.380", "0.201", "1.625"),
)
_CALCULATOR = "Recomputed by trialrisk.attributable_risk from the printed counts, sizes and ICCs."
_TRANSPOSED = "Transposed digits: the printed risk of 0.081 is 8/99, whose logarithm is our value."
_FOLLOWS = "Follows from the standard error."


def _smoking(rows: list[list[float]]) -> ReportTable:
    """Set Table 2 of Lin et al. beside our estimates, standard errors, P values and relative risks."""
    spans = [("", 1), ("Estimate", 2), ("SE", 2), ("P value", 2), ("Relative risk", 2)]
    source = (
        "Recomputed by modified Poisson under independence with the robust variance, on reconstructed data."
    )
    table = ReportTable(
        "lin-table-2",
        "Lin et al., Table 2: the smoking cessation study (reconstructed data).",
        ["Parameter", *["Printed", "Ours"] * 4],
        source,
        spans=spans,
    )
    for (name, *printed), (value, error, p, ratio) in zip(_SMOKING, rows):
        ours = fixed(value), fixed(error), p_value(p), fixed(ratio)
        cause = "" if ours[0] == printed[0] else _TRANSPOSED
        table.rows.append([name + table.mark(cause), *(cell for pair in zip(printed, ours) for cell in pair)])
    return table


def _counts(key: str, caption: str, header: list[str], lines: dict[str, tuple[int, int]]) -> ReportTable:
    """Tabulate events, non-events and totals, from each group's (events, total)."""
    table = ReportTable(
        f"{key}-counts", caption, [*header, "Total"], "Counts as in the paper; totals recomputed."
    )
    totals = sum(x for x, _ in lines.values()), sum(n for _, n in lines.values())
    table.rows = [
        [name, count(x), count(n - x), count(n)] for name, (x, n) in (lines | {"Total": totals}).items()
    ]
    return table


def _comparison(key: str, caption: str, source: str, *lines: tuple[str, str, str, str]) -> ReportTable:
    """Tabulate lines of (quantity, printed value, recomputed value, cause of any difference)."""
    table = ReportTable(
        key, caption, ["Quantity", "Printed", "Recomputed", "Cause of a difference"], source, prose=(3,)
    )
    table.rows = [[name, printed, ours, cause or NONE] for name, printed, ours, cause in lines]
    return table


def _interval(found: Example) -> str:
    return f"{fixed(found.conf_low)} to {fixed(found.conf_high)}"


def _consanguinity(found: Example) -> list[ReportTable]:
    """Tabulate the counts and results of Example 1 of Shoukri et al."""
    unclustered = fixed(found.unclustered_error)
    return [
        _counts(
            "shoukri-1",
            "Shoukri et al., Table 3: consanguinity and patent ductus arteriosus.",
            ["Consanguinity", "Present", "Absent"],
            dict(zip(("Yes", "No"), found.counts)),
        ),
        _comparison(
            "shoukri-1",
            "Shoukri et al., Example 1.",
            _CALCULATOR,
            (
                "Risk, exposed",
                "0.39",
                fixed(found.risks[0]),
                "A misprint; the paper's own risk ratio uses 0.349.",
            ),
            ("Risk ratio", "1.11", fixed(found.risk_ratio), "The paper divides rounded risks and truncates."),
            ("AR", "0.066", fixed(found.estimate, 4), ""),
            (
                "se(θ)",
                "0.085",
                fixed(found.std_error),
                f"The printed value is below even the unclustered one, {unclustered}. Equation 6 takes ψ = "
                "(1 − AR)/(1 + AR), which equals Q/P only for equal groups; that alone does not explain "
                "it.",
            ),
            ("95% CI of AR", "-0.104 to 0.210", _interval(found), _FOLLOWS),
        ),
    ]


def _litters(found: Example) -> list[ReportTable]:
    """Tabulate the counts and results of Example 2 of Shoukri et al."""
    return [
        _counts(
            "shoukri-2",
            "Shoukri et al., Table 5: Weil's rat litters.",
            ["Exposure", "Dead", "Alive"],
            dict(zip(("Treated", "Control"), found.counts)),
        ),
        _comparison(
            "shoukri-2",
            "Shoukri et al., Example 2.",
            "Recomputed by attributable-risk with the published variance, on the litters of the paper's "
            "Table 4.",
            ("AR", "0.394", fixed(found.estimate, 4), ""),
            ("ICC, control", "0.029", fixed(found.icc[0]), ""),
            (
                "ICC, treated",
                "0.040",
                fixed(found.icc[1]),
                "The printed litters do not give the printed value.",
            ),
            (
                "se(θ)",
                "0.0555",
                fixed(found.std_error, 4),
                "The printed value is below even the unclustered one, "
                f"{fixed(found.unclustered_error)}, and the larger ICC widens the gap.",
            ),
            (
                "95% CI of AR",
                "0.33 to 0.45",
                _interval(found),
                f"{_FOLLOWS} The recomputed interval includes zero.",
            ),
        ),
    ]


def _split_mouth(found: Example) -> list[ReportTable]:
    """Tabulate the counts and results of Example 3 of Shoukri et al."""
    return [
        _counts(
            "shoukri-3",
            "Shoukri et al., Table 7: plaque in a split-mouth trial.",
            ["Treatment", "Affected", "Not affected"],
            dict(zip(("Chlorhexidine", "Control"), found.counts)),
        ),
        _comparison(
            "shoukri-3",
            "Shoukri et al., Example 3.",
            _CALCULATOR,
            ("Risk ratio", "1.155", fixed(found.risk_ratio), ""),
            ("AR", "0.0719", fixed(found.estimate, 4), ""),
            (
                "se(θ)",
                "0.092",
                fixed(found.std_error, 4),
                "The paper's equation 10 with its own inputs does not give the printed value.",
            ),
            ("95% CI of AR", "-0.112 to 0.225", _interval(found), _FOLLOWS),
        ),
    ]


def _family(found: TwoExamples) -> list[ReportTable]:
    """Tabulate the counts and results of Example 4 of Shoukri et al."""
    males, females = found.males, found.females
    names = [
        f"{sex}, father {status}" for sex in ("Males", "Females") for status in ("affected", "unaffected")
    ]
    wrong_risk = "The paper puts the exposure's prevalence where the risk of the exposed belongs"
    table = _comparison(
        "shoukri-4",
        "Shoukri et al., Example 4.",
        "Recomputed by trialrisk.attributable_risk from the printed counts.",
        ("AR, males", "0.19", fixed(males.estimate, 4), ""),
        ("AR, females", "0.29", fixed(females.estimate, 4), ""),
        ("var(θ), males", "0.0142", fixed(males.variance, 4), f"{wrong_risk}."),
        (
            "var(θ), females",
            "0.00578",
            fixed(females.variance, 4),
            f"{wrong_risk}, and 244 for the 116 unexposed.",
        ),
        ("var(θ1 − θ2)", "0.01987", fixed(found.variance, 4), "Follows from the two variances."),
        ("z", "0.929", fixed(found.z), "Follows from the variance."),
        ("P value", "0.353", p_value(found.p_value), "Follows from z. The conclusion is the same."),
    )
    table.notes = [
        "The paper prints no ICC or family sizes for this example, so our figures allow for no clustering."
    ]
    counts = dict(zip(names, (*males.counts, *females.counts)))
    return [
        _counts(
            "shoukri-4",
            "Shoukri et al., Table 8: raised blood pressure in offspring.",
            ["Group", "Affected", "Not affected"],
            counts,
        ),
        table,
    ]


def published_report(found: Recomputed) -> Document:
    """Build the report that sets the source papers' printed results beside the recomputed ones."""
    report = Document("Published results, recomputed")
    report.lead = (
        "Each application in the four source papers that can be recomputed, with the printed value beside "
        "ours."
    )
    report.section(
        "Risk ratios over time",
        Paragraph(
            "The study's data is not public. The file used here is a reconstruction from the printed "
            "table: 99 people, of whom 8, 17, 19 and 13 were abstinent at the four visits, and 4, 4 and 3 "
            "of the last three also at baseline. It says nothing about correlations between follow-up "
            "visits."
        ),
        _smoking(found.smoking),
    )
    report.section(
        "Attributable risk in parallel groups", *_consanguinity(found.consanguinity), *_litters(found.litters)
    )
    report.section("Attributable risk in a split-cluster design", *_split_mouth(found.split_mouth))
    report.section("Two correlated attributable risks", *_family(found.family))
    report.section(
        "What cannot be recomputed",
        Paragraph(
            "The data of the Young Citizens trial (Cefalu and Tchetgen Tchetgen, Table 3) and of the "
            "172-patient DCCT subset (Tchetgen Tchetgen, section 3.2) is not public, and nothing stands "
            "in for it. Whoever holds it can run the ready plans young-citizens.yaml and dcct.yaml, in "
            "the plans folder that trialrisk example copies out."
        ),
    )
    report.add(*references(["lin", "shoukri", "cefalu", "tchetgen"]))
    return report
