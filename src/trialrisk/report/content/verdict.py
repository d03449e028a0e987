"""Whether the printed figures were reproduced, what a match implies, and whether the conclusion survives."""

from math import isfinite, isnan, log10, nan

from trialrisk.errors import counted
from trialrisk.plan.methods import CORRELATIONS, METHODS, VARIANCES
from trialrisk.plan.model import Analysis
from trialrisk.records.reproduction import ARMS, EVENT, ODDS, Reproduction, Specification, Tried
from trialrisk.report.content.view import MEASURES, View, joined, sentence_case
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Block, Figure, Line, Paragraph, ReportTable

_NAMES = {
    "risk": "risk in the arm compared",
    "reference_risk": "risk in the reference arm",
    "conf_low": "lower limit",
    "conf_high": "upper limit",
    "p_value": "P value",
    "n": "number analysed",
}
_WHEN = {
    "cluster": "clustering is ignored",
    "cluster above participant": "the clusters above the participants are ignored",
    "strata": "the strata are ignored",
    "period": "the periods are ignored",
    ODDS: "an odds ratio is read as the risk ratio",
    ARMS: "the arms are reversed",
    EVENT: "the event and the non-event are reversed",
}
_LISTED = 8  # the most matches that the table lists
_DISTANCE_DECIMALS = 2  # distances from the printed figures that agree this far are tied
_MOST_DECIMALS = 8  # of our value beside a printed one
_JUST_BELOW = 1 - 1e-9  # so that a printed "P < 0.05" is significant at the level 0.05


def _name(figure: str) -> str:
    return _NAMES.get(figure, figure.replace("_", " "))


def _choices(view: View, one: Specification) -> list[str]:
    """List a specification's choices in words: method, correlation, variance, covariates and any faults."""
    method, covariates = METHODS[one.method], joined(map(view.column, one.adjust))
    correlated = method.takes("correlation") and view.design.clustered and "cluster" not in one.ignored
    choices = [method.label]
    if correlated:
        choices.append(CORRELATIONS[one.correlation].label)
    if not method.own_variance:
        choices.append(f"{one.variance_name} variance")
    choices.append(f"adjusted for {covariates}" if covariates else "no covariates")
    if view.description.missing:
        choices.append(Analysis(impute=one.impute).imputation.words)
    return choices + [_WHEN[key] for key in (*one.ignored, *one.slips)]


def _in_words(view: View, one: Tried) -> str:
    return "; ".join(_choices(view, one.specification))


def _matches(found: Reproduction) -> list[Tried]:
    """List the specifications that reproduce the printed figures, those valid for the design first."""
    return sorted((one for one in found.tried if one.reproduces), key=lambda one: not one.valid)


def _nearest(found: Reproduction) -> Tried:
    """Find the specification that comes nearest to the printed figures.

    One with a slip wins only where it comes clearly nearer. Of equals, the one nearest to the plan wins.
    """

    def penalised_distance(one: Tried) -> float:
        return round(one.distance, _DISTANCE_DECIMALS) * (1 + len(one.specification.slips))

    return min(found.tried, key=penalised_distance)


def _shown(found: Reproduction, one: Tried, figure: str) -> str:
    """Write our value of a printed figure in that figure's units, with one digit more."""
    value, typed = getattr(one, figure, one.estimate), str(getattr(found.reported, figure))
    if figure == "n":
        return rounding.count(value)
    scale, unit = (100, "%") if "%" in typed else (1, "")
    decimals = max(1 - round(log10(found.reported.figures()[figure].step * scale)), 1)
    if isnan(value):
        return rounding.NONE
    return rounding.fixed(value * scale, min(decimals, _MOST_DECIMALS), 2) + unit


def _faults(view: View, one: Specification) -> tuple[str, ...]:
    """List what a specification ignores of the design, and its slips."""
    faults = (*one.ignored, *one.slips)
    # A model-based variance under independence ignores the clusters, though it is given them.
    as_independent = VARIANCES[one.variance].model_based and CORRELATIONS[one.correlation].independent
    return (*faults, "cluster") if as_independent and view.design.clustered else faults


def _implies(view: View, found: Reproduction) -> str:
    """Say what all the matching specifications have in common, and so what the paper may have done."""
    matches = [one.specification for one in _matches(found)]
    shared = [key for key in _WHEN if all(key in _faults(view, one) for one in matches)]
    if shared:
        return f"They are reproduced only when {joined(_WHEN[key] for key in shared)}."
    own = _choices(view, found.primary)
    every = [_choices(view, one) for one in matches]
    common = [choice for choice in every[0] if choice not in own and all(choice in other for other in every)]
    sound = any(one.valid for one in _matches(found))
    first = "The match" if len(matches) == 1 else "The match named"
    validity = f"{first if sound else 'No match'} is valid for the design."
    return f"Every match has: {'; '.join(common)}. {validity}" if common else validity


def headline(view: View) -> str:
    """Give the verdict on whether the printed figures were reproduced, or "" if the plan has none."""
    found = view.collected.reproduction
    if not found:
        return ""
    if not found.tried:
        return "Verdict: not reproduced. No specification could be estimated."
    if found.own and found.own.reproduces:
        overall = ", without its subgroups" if view.primary.settings.by else ""
        return f"Verdict: the printed figures are reproduced by the plan's own analysis{overall}."
    if matches := _matches(found):
        return (
            "Verdict: the printed figures are reproduced under another specification "
            f"({_in_words(view, matches[0])}). {_implies(view, found)}"
        )
    nearest = _nearest(found)
    gaps = joined(
        f"{_name(key)} {_shown(found, nearest, key)} against {getattr(found.reported, key)}"
        for key in nearest.differing
    )
    return (
        "Verdict: the printed figures are not reproduced. The nearest specification "
        f"({_in_words(view, nearest)}) differs in: {gaps}."
    )


def _conclusion(estimate: float, p_value: float, null: float, level: float) -> str:
    if not p_value < level:
        return "no clear difference"
    return "a higher risk" if estimate > null else "a lower risk"


def _printed_conclusion(found: Reproduction, null: float, level: float) -> str | None:
    """Infer the paper's conclusion from its interval, or else its P value; None if neither settles it."""
    figures = found.reported.figures()
    values = {name: printed.value for name, printed in figures.items()}
    if {"conf_low", "conf_high"} <= values.keys() and null not in (values["conf_low"], values["conf_high"]):
        covers_null = values["conf_low"] < null < values["conf_high"]
        # The interval stands in for a test: P is taken as 1 if it covers the null, and as 0 if not.
        return _conclusion(values["conf_low"], 1 if covers_null else 0, null, level)
    estimate = values.get(found.measure, null + values.get("risk", nan) - values.get("reference_risk", nan))
    if "p_value" not in figures:
        return None
    p_value, _, bound = figures["p_value"]
    if bound in (">", "≥"):
        p_value = 1
    elif bound:
        p_value *= _JUST_BELOW
    return None if isnan(estimate) and p_value < level else _conclusion(estimate, p_value, null, level)


def _survival(view: View, found: Reproduction) -> str:
    """Say how many of the specifications that are valid for the design reach the printed conclusion."""
    null = 1 if found.measure.endswith("_ratio") else 0
    level = round(1 - found.reported.confidence, 12)
    valid = [one for one in found.tried if one.valid]
    if not valid:
        return "No specification that is valid for the design could be estimated."
    printed = _printed_conclusion(found, null, level)
    conclusions = [_conclusion(one.estimate, one.p_value, null, level) for one in valid]
    drawn = printed or conclusions[0]
    agree, estimates = conclusions.count(drawn), [one.estimate for one in valid]
    outcome = (
        "survives" if agree == len(valid) else "depends on the specification" if agree else "does not survive"
    )
    low, high = (rounding.natural(found.measure, bound(estimates)) for bound in (min, max))
    unit = "" if null else "%"
    span = f"the estimate {low}{unit}" if low == high else f"estimates from {low}{unit} to {high}{unit}"
    return (
        f"The {'printed' if printed else 'first valid specification’s'} conclusion, {drawn} for "
        f"{view.comparison(found.term)} at the level {level:g}, {outcome}: {agree} of the "
        f"{counted(len(valid), 'specification')} valid for the design {'agrees' if agree == 1 else 'agree'}, "
        f"with {span}. Valid means that the design is respected, with no slip, no variance from "
        "a wrong model, and no interval that is flagged as too narrow."
    )


def _curve(view: View, found: Reproduction) -> Figure | None:
    """Build the specification curve: the estimates in rising order, each above the choices that gave it."""
    ratio = found.measure.endswith("_ratio")
    scale = 1 if ratio else 100
    shown = [one for one in found.tried if one.reproduces or not one.specification.slips]
    shown = sorted(
        (one for one in shown if isfinite(one.estimate) and (one.estimate > 0 or not ratio)),
        key=lambda one: one.estimate,
    )
    if not shown:
        return None
    made = [_choices(view, one.specification._replace(adjust=())) for one in shown]
    for choices, one in zip(made, shown):
        if one.specification.adjust:
            choices[choices.index("no covariates")] = "with covariates"
    kinds = [
        *(row.label for row in METHODS.values()),
        *(row.label for row in CORRELATIONS.values()),
        *(f"{rule} variance" for rule in VARIANCES),
        *(f"{one.specification.variance_name} variance" for one in shown),
    ]
    used = sorted({choice for own in made for choice in own})
    order = [choice for choice in dict.fromkeys([*kinds, *used]) if choice in used]
    figures = found.reported.figures()
    content = {
        "lines": [
            Line(
                "",
                "reproduces" if one.reproduces else "",
                scale * one.estimate,
                scale * one.conf_low,
                scale * one.conf_high,
            )
            for one in shown
        ],
        "valid": [one.valid for one in shown],
        "choices": {choice: [choice in own for own in made] for choice in order},
        "printed": [
            scale * figures[key].value for key in (found.measure, "conf_low", "conf_high") if key in figures
        ],
        "y_label": MEASURES[found.measure],
        "ratio": ratio,
    }
    caption = (
        "The specification curve, with the choices of each below it. A slip is drawn only where it matches."
    )
    risks = [figures[key].value for key in ("risk", "reference_risk") if key in figures]
    if not content["printed"] and found.measure == "risk_ratio" and len(risks) == 2 and all(risks):
        content["printed"] = [risks[0] / risks[1]]
        caption += " The line is the ratio of the printed risks."
    return Figure("specifications", caption, "specification_curve", content)


def section(view: View) -> list[Block | None]:
    """Build the Reproduction section: the printed figures beside ours, and the specification curve."""
    found = view.collected.reproduction
    if not found or not found.tried:
        return []
    matches, figures = _matches(found), list(found.reported.figures())
    counts = (
        f"Of {counted(len(found.tried), 'specification')} tried, {len(matches):,} "
        f"{'gives' if len(matches) == 1 else 'give'} every printed figure at the precision typed. "
    )
    if matches:
        counts += "A few digits can agree by chance, so a match shows what may have been done, not what was."
    else:
        counts += (
            "The data, the population or a choice outside this search may differ, or there is a misprint."
        )
    if found.left_out:
        counts += (
            f" The search is limited in size, and left out the {counted(found.left_out, 'fit')} "
            "furthest from the plan."
        )
    header = ["Specification", *(sentence_case(_name(figure)) for figure in figures)]
    source = f"Printed: {found.reported.source.rstrip('.')}. " if found.reported.source else ""
    table = ReportTable(
        "reproduction",
        "The printed figures beside ours.",
        header,
        f"{source}reproduction.csv has every specification.",
    )
    table.rows.append(["Printed", *(str(getattr(found.reported, figure)) for figure in figures)])
    others = [one for one in matches if one is not found.own] if matches else [_nearest(found)]
    if len(others) > _LISTED:
        table.notes = [f"The first {_LISTED} of {len(others):,} matches."]
    overall = ", without its subgroups" if view.primary.settings.by else ""
    for title, group in (
        (f"The plan's own analysis{overall}", [found.own] if found.own else []),
        ("Matches" if matches else "The nearest", others[:_LISTED]),
    ):
        if group:
            table.rows.append([title])
        for one in group:
            cells = (
                _shown(found, one, figure) + table.mark("Differs." if figure in one.differing else "")
                for figure in figures
            )
            table.rows.append([_in_words(view, one), *cells])
    return [Paragraph(counts), table, Paragraph(_survival(view, found)), _curve(view, found)]
