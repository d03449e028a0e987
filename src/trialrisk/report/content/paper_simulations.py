"""The papers' simulation tables, with the printed figures (the text constants here) beside ours."""

from itertools import product
from math import isnan

from trialrisk.records.reports import Performance
from trialrisk.report.model.document import Bullets, Document, Paragraph, ReportTable
from trialrisk.report.model.rounding import NONE, count, fixed
from trialrisk.report.model.sources import references

_PAPER_REPLICATES = 1000  # as the papers ran, so their figures have Monte Carlo error too
_MCSES_ALLOWED = 3  # between a printed figure and ours, as the legend says
_MISMATCH = "*"
_LEGEND = (
    "Ours, with its Monte Carlo standard error (MCSE) in brackets. * marks a printed figure that differs "
    "from ours by more than its rounding plus three MCSEs of the difference."
)


def simulated(rows: list[Performance]) -> str:
    """Write the source line of a simulation's table, with the number of replicates."""
    return f"Simulated data: {count(rows[0].replicates)} replicates of each scenario."


def _find(rows: list[Performance], quantity: str, **scenario: object) -> Performance:
    own = (row for row in rows if row.quantity == quantity)
    return next(row for row in own if all(row.setting(key) == value for key, value in scenario.items()))


def with_mcse(row: Performance, key: str, scale: float = 1, decimals: int = 3) -> str:
    """Write a measure of performance, times `scale`, with its Monte Carlo standard error in brackets."""
    value, error = row.measured(key)
    return (
        NONE
        if isnan(value + error)
        else f"{fixed(value * scale, decimals)} ({fixed(error * scale, decimals)})"
    )


def _printed(text: str, row: Performance, key: str, scale: float = 1, absolute: bool = False) -> str:
    """Give a paper's printed figure, starred if rounding and Monte Carlo error cannot explain its gap."""
    value, error = (scale * part for part in row.measured(key))
    if text == NONE or isnan(error):
        return text
    error_of_gap = error * (1 + (row.replicates - row.failed) / _PAPER_REPLICATES) ** 0.5
    gap = abs(float(text) - (abs(value) if absolute else value))
    decimals = len(text.partition(".")[2])
    rounding_error = 0.5 * 10**-decimals
    return text + _MISMATCH if gap > _MCSES_ALLOWED * error_of_gap + rounding_error else text


def _finish(
    report: Document, source: str, tables: list[ReportTable], assumptions: list[str], compared: bool = True
) -> None:
    """Add the tables, the assumptions and the reference to a report, and count any starred figures."""
    for table in tables:
        table.notes.insert(0, _LEGEND if compared else _LEGEND.split(" *")[0])
    if compared:
        marked = sum(cell.endswith(_MISMATCH) for table in tables for row in table.rows for cell in row)
        report.lead = (
            f"{count(marked)} of the printed figures differ from ours by more than Monte Carlo error."
        )
    report.section("Results", *tables)
    report.section("Settings and assumptions", Bullets(assumptions))
    report.add(*references([source]))


def lin(report: Document, rows: list[Performance]) -> None:
    """Fill the report with our rerun of Table 1 of Lin et al. (2023), beside the printed figures."""
    report.title = "Lin et al., Table 1: GEE for a longitudinal risk ratio"
    header = ["True value", "", "Estimate", "Empirical SE", "Asymptotic SE", "Type I error", "Failed"]
    table = ReportTable(
        "table-1", "Estimates, standard errors and type I errors.", header, simulated(rows), text_columns=2
    )
    keys = ("mean", "empirical_se", "mean_se", "non_coverage")
    for name, truth, printed in (
        ("β0", "−2", "-2.01 0.109 0.110 0.048"),
        ("β1", "1", "1.01 0.123 0.125 0.049"),
    ):
        row = _find(rows, name)
        table.rows.append(
            [f"{name} = {truth}", "Ours", *(with_mcse(row, key) for key in keys), count(row.failed)]
        )
        table.rows.append(
            ["", "Printed", *(_printed(text, row, key) for text, key in zip(printed.split(), keys)), NONE]
        )
    settings = (
        "500 participants, three visits, a Gaussian copula with latent correlation 0.5; independence and "
        "the robust variance."
    )
    cause = (
        "The paper states every setting, so nothing is assumed. In closed form those settings give standard "
        "errors of 0.114 and 0.130, above the printed ones."
    )
    _finish(report, "lin", [table], [settings, cause])


_CEFALU = {
    "binary": """\
        2.81 1.52 2.14 2.08 2.09 1.82 94.5
        2.61 2.98 2.00 2.67 1.93 2.89 95.1
        3.60 2.58 2.88 0.43 2.83 0.37 94.7
        4.57 6.18 3.74 0.41 3.67 0.12 96.2
        2.05 0.75 1.99 1.18 1.91 0.93 94.5
        2.16 3.68 2.09 2.56 1.96 2.57 95.6
        2.77 5.46 2.68 0.07 2.53 1.27 95.8
        3.89 10.48 3.53 3.29 3.58 1.35 95.0""",
    "continuous": """\
        0.31 0.06 0.25 0.08 0.23 0.23 94.7
        0.33 1.49 0.26 0.20 0.24 0.02 94.5
        0.74 6.45 0.55 0.68 0.50 1.27 94.5
        1.66 12.47 1.23 0.069 1.05 1.68 95.4
        0.286 0.01 0.284 0.09 0.275 0.15 93.9
        0.27 1.76 0.28 0.87 0.24 1.13 94.8
        0.66 13.56 0.44 0.095 0.43 0.50 94.1
        2.01 25.66 0.818 1.69 0.816 0.57 93.0""",
}


def cefalu(report: Document, rows: list[Performance]) -> None:
    """Fill the report with our rerun of Tables 1 and 2 of Cefalu and Tchetgen Tchetgen (2013)."""
    report.title = "Cefalu and Tchetgen Tchetgen, Tables 1 and 2: three estimators"
    estimators = ("Independent", "Modified Poisson", "Efficient")
    cells = [
        *((name, key, 1000, 2) for name in estimators for key in ("mse", "bias")),
        ("Efficient", "coverage", 100, 1),
    ]
    tables = []
    for number, (covariate, printed) in enumerate(_CEFALU.items(), 1):
        spans = [("", 2), (estimators[0], 2), (estimators[1], 2), (estimators[2], 3), ("", 1)]
        caption = (
            f"Mean squared error and bias (both ×1000) of the risk ratio of a {covariate} covariate, and "
            "coverage (%)."
        )
        table = ReportTable(
            f"table-{number}",
            caption,
            ["Risk ratio", "", *["MSE", "Bias"] * 3, "Coverage", "Failed"],
            simulated(rows),
            text_columns=2,
            spans=spans,
        )
        table.notes = [
            "The paper prints absolute bias; ours keeps its sign. Failed counts all three estimators."
        ]
        for (structure, ratio), line in zip(
            product(("exchangeable", "household"), (1, 1.05, 1.5, 2)), printed.splitlines()
        ):
            if ratio == 1:
                table.rows.append([f"True correlation: {structure}"])
            found = {
                name: _find(rows, name, covariate=covariate, structure=structure, risk_ratio=ratio)
                for name in estimators
            }
            ours = (with_mcse(found[name], key, scale, decimals) for name, key, scale, decimals in cells)
            table.rows.append([f"{ratio:g}", "Ours", *ours, count(sum(row.failed for row in found.values()))])
            theirs = (
                _printed(text, found[name], key, scale, True)
                for text, (name, key, scale, _) in zip(line.split(), cells)
            )
            table.rows.append(["", "Printed", *theirs, NONE])
        tables.append(table)
    assumptions = [
        "As in the paper: 1,000 clusters of 5, baseline risk 0.37, and a correlation of 0.3 between the "
        "binary outcomes.",
        "Our copy lacks the household matrix. Assumed: 0.3 between the two parents and between the three "
        "children, 0.1 between parent and child.",
        "The paper does not give the number of covariates. Assumed: a treatment given to half of the "
        "clusters, and one normal covariate that varies within clusters. Whichever is not under study has "
        "a risk ratio of 1.",
        "In Table 2 the standard normal covariate is cut off where a risk would reach 1. Outcomes come from "
        "a Gaussian copula with latent correlations of 0.47 and 0.16, which give 0.3 and 0.1 at the baseline "
        "risk. Plug-in risks then often pass 1, so the bounded estimators stand for the paper's.",
        "With a treatment given to whole, equal clusters, allowing for the correlation gains little. The "
        "gain printed in Table 1 suggests that the paper's treatment varied within clusters.",
        "Bias and MSE are taken on the scale of the risk ratio. The independent estimator is two-stage, "
        "with the paper's update; all use the robust variance.",
    ]
    _finish(report, "cefalu", tables, assumptions)


_TCHETGEN = (
    ("Case-only: bias", "case-only", "bias", "-0.0026, -0.0084, -0.0083, 0.0150, 0.0183"),
    (
        "Case-only: Monte Carlo variance",
        "case-only",
        "empirical_variance",
        "0.0140, 0.0128, 0.0138, 0.0402, 0.0411",
    ),
    (
        "Case-only: conservative sandwich",
        "conservative",
        "mean_variance",
        "0.0170, 0.0185, 0.0514, 0.0180, 0.0515",
    ),
    ("Case-only: corrected sandwich", "case-only", "mean_variance", "0.0135, 0.0388, 0.0130, 0.0138, 0.0390"),
    ("Two-stage: bias", "two-stage", "bias", "-0.0226, -0.0022, 0.0046, 0.0007, 0.0029"),
    (
        "Two-stage: Monte Carlo variance",
        "two-stage",
        "empirical_variance",
        "0.0123, 0.0110, 0.0316, 0.0115, 0.0345",
    ),
    ("Doubly robust: bias", "doubly-robust", "bias", "-0.0079, 0.0001"),
    ("Doubly robust: Monte Carlo variance", "doubly-robust", "empirical_variance", "0.0130"),
)


def tchetgen(report: Document, rows: list[Performance]) -> None:
    """Fill the report with our rerun of Table 1 of Tchetgen Tchetgen (2013), the printed figures below it."""
    report.title = "Tchetgen Tchetgen, Table 1: correct and wrong outcome model"
    report.lead = (
        "Our copy of the table keeps its columns but not its rows, so printed figures are listed by "
        "column and not matched to ours."
    )
    lines = [("β1", "correct"), ("β1", "incorrect"), ("β2", "correct"), ("β3", "correct"), ("β4", "correct")]
    tables = []
    for key, caption, columns in (
        ("case-only", "The case-only estimator.", _TCHETGEN[:4]),
        ("updates", "The two-stage and doubly robust estimators.", _TCHETGEN[4:]),
    ):
        table = ReportTable(
            f"table-1-{key}",
            caption,
            ["Coefficient", "Outcome model", *(column[0] for column in columns), "Failed"],
            simulated(rows),
            text_columns=2,
        )
        for name, model in lines:
            found = {row.quantity: row for row in rows if row.setting("outcome_model") == model}
            own = [found.get(f"{method} {name}") for _, method, _, _ in columns]
            cells = (
                with_mcse(row, column[2], decimals=4) if row else NONE for row, column in zip(own, columns)
            )
            table.rows.append([name, model, *cells, count(max(row.failed for row in own if row))])
        table.notes = [f"Printed, in unknown order. {title}: {printed}." for title, _, _, printed in columns]
        tables.append(table)
    assumptions = [
        "As in the paper: 1,000 participants; X2 is Bernoulli(0.7); X3 and X4 are uniform; β1 is the "
        "exposure's effect, 0.3.",
        "The paper prints β3 as both 0.2 and −0.2. Assumed: −0.2, which gives its marginal risk of about "
        "0.278.",
        "It gives five propensity coefficients for four terms. Assumed: 1, X2, X2·X3, X3·X4 and X2·X4².",
        "The wrong outcome model is log-linear in X2, X3 and X4, while the truth is assumed to be in the "
        "exposure and the three products.",
    ]
    _finish(report, "tchetgen", tables, assumptions, compared=False)


_SHOUKRI = """0.049 0.058 0.078 0.101 0.049 0.060 0.084 0.110 0.049 0.083 0.180 0.296
    0.049 0.060 0.084 – 0.049 0.062 0.089 0.122 0.049 0.089 0.210 0.356
    0.050 0.062 0.092 0.132 0.050 0.063 0.097 0.136 0.049 0.096 0.247 0.436
    0.049 0.081 0.183 0.350 0.049 0.090 0.22 0.42 0.049 0.218 1.00 1.00
    0.050 0.087 0.221 0.444 0.050 0.095 0.260 0.512 0.050 0.257 1.00 1.00
    0.051 0.097 0.281 0.595 0.050 0.104 0.312 0.635 0.050 0.309 1.00 1.00
    0.051 0.097 0.281 0.604 0.051 0.111 0.357 0.740 0.050 0.353 1.00 1.00
    0.051 0.108 0.359 0.787 0.051 0.122 0.435 0.910 0.051 0.429 1.00 1.00
    0.050 0.124 0.472 0.99 0.050 0.140 0.537 1.00 0.051 0.530 1.00 1.00"""


def shoukri(report: Document, rows: list[Performance]) -> None:
    """Fill the report with our rerun of Table 10 of Shoukri et al. (2017), beside the printed figures."""
    report.title = "Shoukri et al., Table 10: the test of equal attributable risks"
    differences, tables = (0, 0.05, 0.1, 0.25), []
    for panel, (icc, p1, p2) in enumerate(((0.1, 0.1, 0.2), (0.2, 0.1, 0.2), (0.2, 0.6, 0.7))):
        header = [
            "k = l",
            "n = m",
            "Variance",
            *(f"Δ = {difference:g}" for difference in differences),
            "Failed",
        ]
        table = ReportTable(
            f"table-10-{'abc'[panel]}",
            f"Level (Δ = 0) and power at ρ = {icc}, P1 = {p1}, P2 = {p2}.",
            header,
            simulated(rows),
            text_columns=3,
        )
        table.notes = [
            "Rates are among the trials with an estimate. Failed is the sum over the four values of Δ."
        ]
        for (k, n), line in zip(product((5, 50, 100), (2, 3, 5)), _SHOUKRI.splitlines()):
            setting = {"icc": icc, "p1": p1, "clusters": k, "size": n}
            found = {
                rule: [_find(rows, rule, difference=d, **setting) for d in differences]
                for rule in ("published", "small-sample")
            }
            printed = (
                _printed(text, row, "rejection")
                for text, row in zip(line.split()[4 * panel :], found["published"])
            )
            table.rows.append([str(k), str(n), "Printed", *printed, NONE])
            for rule, own in found.items():
                table.rows.append(
                    [
                        "",
                        "",
                        f"Ours, {rule}",
                        *(with_mcse(row, "rejection") for row in own),
                        count(sum(row.failed for row in own)),
                    ]
                )
        tables.append(table)
    assumptions = [
        "There are k exposed and k unexposed clusters. Assumed: each has n members under each of the two "
        "conditions, with one correlation ρ within and across conditions; P1 and P2 are the risks of the "
        "exposed.",
        "AR1 is 0.05. The caption gives AR2 = AR1 − Δ and the text AR2 = AR1 + Δ. Assumed: the text, "
        "since the caption needs a risk above 1.",
        "The paper redraws a trial that has no estimate. We count it as failed.",
        "The published variance is equations 11 and 12 with ψ = Q/P and a positive derivative in Y.",
        "One printed cell is illegible in our copy and is left out.",
    ]
    _finish(report, "shoukri", tables, assumptions)
    report.blocks.insert(
        1,
        Paragraph(
            "Every printed level lies between 0.049 and 0.051, though 1,000 replicates have a Monte Carlo "
            "standard error of 0.007. The printed table is therefore unlikely to be a plain simulation, "
            "and its powers need not be reproducible."
        ),
    )
