"""The specification curve: the estimates in rising order, each above the choices that gave it."""

from math import isfinite

from trialrisk.plan.methods import CORRELATIONS, METHODS, VARIANCES
from trialrisk.records.reproduction import Reproduction, Specification, Tried
from trialrisk.report.content import verdict_words as words
from trialrisk.report.content.view import MEASURES, View
from trialrisk.report.model.document import Figure, Line


def _choices(view: View, found: Reproduction, one: Specification) -> list[str]:
    """List a specification's choices, with the like ones merged so that the grid stays short."""
    method = one.estimator
    choices = [method.label, "with covariates" if one.adjust else "no covariates"]
    if not CORRELATIONS[one.correlation].independent:
        choices.append(f"{CORRELATIONS[one.correlation].label} correlation")
    if words.variance(one):
        choices.append(VARIANCES[one.variance].in_words)
    if one.impute != "none":
        choices.append(
            words.missing_outcomes(view, one) if isinstance(one.impute, str) else "missing filled by arm"
        )
    if one.options != found.primary.options:
        choices.append("other settings")
    if one.group != found.primary.group or one.sensitivity:
        choices.append("a part of the trial")
    return choices + [words.FAULTS[key] for key in (*one.ignored, *one.slips)]


def _is_drawn(found: Reproduction, one: Tried) -> bool:
    """Whether a result has an estimate to draw, and either matches or is of the printed comparison."""
    own = one.specification
    is_aside = own.slips or own.sensitivity or own.group != found.primary.group or len(one.parts) > 1
    is_on_scale = isfinite(one.estimate) and (one.estimate > 0 or not found.measure.endswith("_ratio"))
    return is_on_scale and not one.other_measure and (one.reproduces or not is_aside)


def curve(view: View, found: Reproduction) -> Figure | None:
    """Build the specification curve, or None if no result has an estimate in the printed measure."""
    shown = sorted((one for one in found.tried if _is_drawn(found, one)), key=lambda one: one.estimate)
    if not shown or found.reported.other_measure:
        return None
    ratio = found.measure.endswith("_ratio")
    scale = 1 if ratio else 100
    made = [_choices(view, found, one.specification) for one in shown]
    kinds = [*(row.label for row in METHODS.values()), *(row.in_words for row in VARIANCES.values())]
    used = sorted({choice for own in made for choice in own})
    order = [choice for choice in dict.fromkeys([*kinds, *used]) if choice in used]
    figures = found.reported.figures()
    printed = [figures[key].value for key in (found.measure, "conf_low", "conf_high") if key in figures]
    caption = (
        "The specification curve, with the choices of each below it. A slip is drawn only where it matches."
    )
    risks = [figures[key].value for key in ("risk", "reference_risk") if key in figures]
    if not printed and found.measure == "risk_ratio" and len(risks) == 2 and all(risks):
        printed = [risks[0] / risks[1]]
        caption += " The line is the ratio of the printed risks."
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
        "printed": [scale * value for value in printed if isfinite(value) and (value > 0 or not ratio)],
        "y_label": MEASURES[found.measure],
        "ratio": ratio,
    }
    return Figure("specifications", caption, "specification_curve", content)
