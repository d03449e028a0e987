"""The report of a simulation: a paper's own table, our coverage study, or power curves."""

from collections.abc import Callable, Iterator
from itertools import groupby
from math import isnan

from trialrisk.plan.scenario import COMPLETE_CASES, Scenario
from trialrisk.records.reports import Needed, Page, Performance, Simulated, Summary
from trialrisk.report.content import paper_simulations
from trialrisk.report.content.paper_simulations import simulated, with_mcse
from trialrisk.report.model.document import Document, Figure, Paragraph, ReportTable
from trialrisk.report.model.rounding import NONE, count, percent

# The target for the coverage of a 95% interval, and the trials that it applies to, from docs/simulation.md.
_NOMINAL = 0.95
_LOWEST_COVERAGE, _HIGHEST_COVERAGE = 0.935, 0.97
_FEWEST_CLUSTERS = 10
_FEWEST_EVENTS = 10  # expected in each arm
_MCSES_ALLOWED = 2  # beyond the target, before a coverage counts as a miss
_MOST_CURVES = 6  # in one figure: as many as the charts have styles


def _grouped(
    rows: list[Performance], key: Callable[[Performance], tuple[float | str, ...]]
) -> Iterator[list[Performance]]:
    return (list(members) for _, members in groupby(sorted(rows, key=key), key))


def _in_scope(row: Performance) -> bool:
    """Whether the coverage target applies: enough clusters, enough expected events in each arm, a result."""
    shares = (
        [1, 1]
        if row.setting("allocation") == "random"
        else list(map(int, row.setting("allocation").split(":")))
    )
    people = row.setting("clusters") * row.setting("cluster_size") * getattr(row, "periods", 1) / sum(shares)
    expected = people * row.setting("risk") * min(shares[0], shares[1] * row.setting("risk_ratio"))
    return (
        row.setting("clusters") >= _FEWEST_CLUSTERS and expected >= _FEWEST_EVENTS and not isnan(row.coverage)
    )


def _verdict(row: Performance) -> str:
    """Call a coverage "low" or "high" if it misses the target by more than Monte Carlo error, or else ""."""
    mcse = (_NOMINAL * (1 - _NOMINAL) / (row.replicates - row.failed)) ** 0.5
    slack = _MCSES_ALLOWED * mcse
    if row.coverage < _LOWEST_COVERAGE - slack:
        return "low"
    return "high" if row.coverage > _HIGHEST_COVERAGE + slack else ""


def _coverage(report: Document, rows: list[Performance]) -> None:
    """Fill the report of the coverage study: by method, where the target is missed, and by scenario."""
    source = simulated(rows)
    scoped = [row for row in rows if _in_scope(row) and row.quantity != COMPLETE_CASES]
    misses = [row for row in scoped if _verdict(row)]
    report.lead = (
        f"With 10 or more clusters and 10 expected events in each arm, {count(len(scoped) - len(misses))} "
        f"of {count(len(scoped))} pairs of method and scenario cover between 93.5% and 97%, to Monte Carlo "
        "error."
    )
    report.estimand = (
        "Beta-binomial clusters of mean size 20, equal or gamma with CV 0.8; half are exposed, with a "
        "risk ratio of 0.8. One uniform covariate is adjusted for, except in the odds ratio and the "
        "attributable risk. Weighted GEE is run on participants with four visits, who drop out with "
        "chance 0.1 at each, and at twice the odds after an event. A scenario with a name changes that one "
        "feature; summary.csv gives its settings. Coverage is among the trials that gave an interval; the "
        "others are counted as failed."
    )
    header = [
        "Method",
        "Scenarios",
        "Lowest, %",
        "Median, %",
        "Highest, %",
        "Below target",
        "Above target",
        "Failed fits",
    ]
    table = ReportTable(
        "by-method",
        "Coverage of the default 95% interval in the scenarios that the target covers.",
        header,
        source,
    )
    for members in _grouped(scoped, lambda row: (row.quantity,)):
        values, verdicts = sorted(row.coverage for row in members), list(map(_verdict, members))
        spread = map(percent, (values[0], values[len(values) // 2], values[-1]))
        counts = verdicts.count("low"), verdicts.count("high"), sum(row.failed for row in members)
        table.rows.append([members[0].quantity, count(len(members)), *spread, *map(count, counts)])
    scenario = ["Design", "Clusters", "CV of size", "ICC", "Risk"]

    def setting(row: Performance) -> list[str]:
        design = ", ".join(filter(None, (row.setting("design"), row.setting("feature"))))
        return [design, *(f"{row.setting(key):g}" for key in ("clusters", "size_cv", "icc", "risk"))]

    missed = ReportTable(
        "misses",
        "Where coverage is outside the target.",
        ["Method", *scenario, "Coverage, % (MCSE)", "Warned, %", "Failed"],
        source,
        text_columns=2,
    )
    missed.rows = [
        [
            row.quantity,
            *setting(row),
            with_mcse(row, "coverage", 100, 1),
            percent(row.cautioned),
            count(row.failed),
        ]
        for row in misses
    ]
    missed.notes = ["Warned: the share of these trials whose result carried the small-sample warning."]
    fine = [row.cautioned for row in scoped if not _verdict(row)]
    if fine:
        warned = percent(sum(fine) / len(fine))
        table.notes = [f"Where coverage is on target, {warned}% of trials carry the small-sample warning."]
    report.section("Against the target", table, missed if misses else None)
    every = ReportTable(
        "by-scenario",
        "Coverage in every scenario.",
        [*scenario, "First method, % (MCSE)", "Range over methods, %", "Most failed"],
        source,
    )
    every.notes = [
        "The first method is modified Poisson, or weighted GEE in a longitudinal design. summary.csv has "
        "each method."
    ]
    for members in _grouped(
        rows,
        lambda row: tuple(
            row.setting(key) for key in ("feature", "design", "size_cv", "clusters", "icc", "risk")
        ),
    ):
        values, first = [row.coverage for row in members if not isnan(row.coverage)], members[0]
        span = f"{percent(min(values))} to {percent(max(values))}" if values else NONE
        own = with_mcse(first, "coverage", 100, 1)
        every.rows.append([*setting(first), own, span, count(max(row.failed for row in members))])
    report.section("All scenarios", every)


def _power(report: Document, rows: list[Performance], needed: list[Needed], scenario: Scenario) -> None:
    """Fill the report of a power study: the size needed for the target power, and the power curves."""
    source, target = simulated(rows), f"{scenario.power * 100:g}%"
    unit = "participants" if scenario.design in ("independent", "longitudinal") else "clusters"
    names = {"risk": "risk", "risk_ratio": "risk ratio", "icc": "ICC", "cluster_size": "size"}

    def label(row: Simulated) -> str:
        return ", ".join(
            [
                row.quantity,
                *(
                    f"{name} {row.setting(key):g}"
                    for key, name in names.items()
                    if len(getattr(scenario, key)) > 1
                ),
            ]
        )

    def answer(row: Needed) -> str:
        if row.simulated is None:
            return f"more than {count(max(scenario.clusters))}"
        return f"about {count(row.interpolated)}" if row.interpolated else f"{count(row.simulated)} or fewer"

    report.lead = (
        f"For {target} power the trial needs {answer(needed[0])} {unit} in all ({label(needed[0])})."
    )
    settings = "; ".join(
        f"{name} {', '.join(f'{value:g}' for value in getattr(scenario, key))}" for key, name in names.items()
    )
    if scenario.over_periods:
        cohort = (
            "fresh samples"
            if scenario.cohort == "fresh"
            else f"{scenario.cohort} cohorts, IAC {scenario.iac:g}"
        )
        settings += f"; {scenario.periods} periods, {cohort}; CAC {scenario.cac:g}; trend {scenario.trend:g}"
    if scenario.strata != 1:
        settings += f"; strata: {scenario.strata}"
    report.estimand = (
        f"A {scenario.design} design with equal arms or sequences: {settings}; CV of size "
        f"{scenario.size_cv:g}; dropout {scenario.dropout:g}. Power is the share of all trials whose "
        "two-sided test rejects; a failed fit does not reject."
    )
    table = ReportTable(
        "needed",
        f"Total {unit} needed for {target} power.",
        ["Scenario", "Interpolated", "Fewest simulated that reach it"],
        source,
    )
    table.rows = [[label(row), answer(row), count(row.simulated)] for row in needed]
    report.section(f"Number of {unit}", table)
    detail = ReportTable(
        "power",
        "Power, with its Monte Carlo standard error (MCSE).",
        [unit.capitalize(), "Power, % (MCSE)", "Coverage, % (MCSE)", "Bias (MCSE)", "Failed"],
        source,
    )
    series = []
    for curve in _grouped(rows, lambda row: tuple(row.setting(key) for key in (*names, "quantity"))):
        detail.rows.append([label(curve[0])])
        for row in curve:
            shares = (with_mcse(row, key, 100, 1) for key in ("power", "coverage"))
            detail.rows.append(
                [count(row.setting("clusters")), *shares, with_mcse(row, "bias"), count(row.failed)]
            )
        half_widths = [2 * row.measured("power")[1] for row in curve]
        low = [max(row.power - half, 0) for row, half in zip(curve, half_widths)]
        high = [min(row.power + half, 1) for row, half in zip(curve, half_widths)]
        series.append(
            {
                "label": label(curve[0]),
                "x": [row.setting("clusters") for row in curve],
                "risk": [row.power for row in curve],
                "low": low,
                "high": high,
            }
        )
    content = {"x_label": f"Total {unit}", "y_label": "Power, %", "rules": (100 * scenario.power,)}
    figures = [
        Figure(
            f"power-{number}",
            "Simulated power, ± 2 MCSE. The dotted line is the target.",
            "curves",
            content | {"series": series[start : start + _MOST_CURVES]},
        )
        for number, start in enumerate(range(0, len(series), _MOST_CURVES), 1)
    ]
    report.section(
        "Power", *figures, detail, Paragraph("Bias is on the working scale, such as the log risk ratio.")
    )


def simulation_report(summary: Summary, page: Page) -> Document:
    """Build the report of a power study, of the coverage study, or of a paper's simulation."""
    rows, scenario = summary.rows, page.scenario
    report = Document(page.title or "Coverage of the default intervals", simulated(rows))
    if scenario:
        _power(report, rows, summary.needed, scenario)
    elif page.name == "coverage":
        _coverage(report, rows)
    else:
        getattr(paper_simulations, page.name)(report, rows)
    return report
