"""The conclusion that a paper drew, and whether valid analyses of the same estimand reach it too."""

from math import isfinite, isnan, nan
from statistics import NormalDist
from typing import NamedTuple

from trialrisk.plan.methods import IMPUTATIONS
from trialrisk.plan.printed import Printed
from trialrisk.records.reproduction import ARMS, EVENT, Reproduction, Specification, Tried
from trialrisk.report.content.verdict_judgement import NOT_JUDGED, Judgement

HIGHER, LOWER, UNCLEAR = "a higher risk", "a lower risk", "no clear difference"
SHOWN, NOT_SHOWN = "non-inferiority", "non-inferiority not shown"
SURVIVES, DEPENDS, FAILS = "survives", "depends on the specification", "does not survive"
BY_DIRECTION = "depends on which way round the paper meant its comparison"


class Survival(NamedTuple):
    """A conclusion, and the valid results that it is judged on."""

    conclusion: str
    is_printed: bool  # or else it is that of the match, since the printed figures do not settle it
    is_turned: bool  # the printed direction was reversed, as the match has it
    judged_on: list[Tried]
    in_agreement: list[Tried]
    as_printed: "Survival | None" = None  # the other reading, where nothing shows which way round was meant

    @property
    def agreeing(self) -> int:
        """How many of the valid results reach the conclusion."""
        return len(self.in_agreement)

    @property
    def outcome(self) -> str:
        """Whether all, some or none of the valid results reach the conclusion."""
        if self.agreeing == len(self.judged_on):
            return SURVIVES
        return DEPENDS if self.agreeing else FAILS

    @property
    def overall(self) -> str:
        """The outcome, unless the two ways of reading the comparison have different ones."""
        return BY_DIRECTION if self.as_printed and self.as_printed.outcome != self.outcome else self.outcome


def level_of(found: Reproduction) -> float:
    """The two-sided level that goes with the printed limits."""
    return round(1 - found.reported.confidence, 12)


def no_effect(measure: str) -> float:
    """The value of a measure when the arms do not differ."""
    return 1 if measure.endswith("_ratio") else 0


def _is_below(printed: Printed | None, level: float) -> bool | None:
    """Whether a printed P is below the level; None if there is none, or its digits leave that open."""
    if printed is None:
        return None
    if printed.bound:
        settles = printed.value <= level if printed.bound in "<≤" else printed.value >= level
        return printed.bound in "<≤" if settles else None
    return printed.value < level if printed.distance(level) else None


def _direction(excess: float) -> str:
    return HIGHER if excess > 0 else LOWER


def _reached(found: Reproduction, one: Tried, of_margin: bool) -> str:
    """The conclusion of one of our results, or "" if it has no such test."""
    if of_margin:
        if isnan(one.margin_p_value):
            return ""
        return SHOWN if one.margin_p_value < level_of(found) / 2 else NOT_SHOWN
    p_value = one.p_value if isnan(one.own_p_value) else one.own_p_value
    if isnan(p_value) or isnan(one.estimate):
        return ""
    excess = one.estimate - no_effect(one.other_measure or found.measure)
    return _direction(excess) if p_value < level_of(found) else UNCLEAR


def _printed_on_margin(found: Reproduction, match: Tried | None, is_turned: bool) -> str:
    """Whether the paper showed non-inferiority, by its P or its limit; "" if neither says."""
    margin, figures = found.margin, found.reported.figures()
    assert margin
    is_of_margin = match is not None and match.test == "noninferiority_test"
    p_value = figures.get("margin_p_value") or (figures.get("p_value") if is_of_margin else None)
    shown = _is_below(p_value, level_of(found) / 2)
    is_lower = margin.on_working_scale < 0
    limit = figures.get("conf_low" if is_lower else "conf_high")
    if (
        shown is None
        and limit
        and margin.measure == found.measure
        and not is_turned
        and limit.distance(margin.value)
    ):
        shown = (limit.value > margin.value) == is_lower
    return "" if shown is None else SHOWN if shown else NOT_SHOWN


def _is_significant(found: Reproduction, match: Tried | None) -> bool | None:
    """Whether the printed P of no effect is below the level; None if there is no such P, or it is open."""
    tests_no_effect = match is None or match.test in ("", "association_test")
    return _is_below(found.reported.figures().get("p_value"), level_of(found)) if tests_no_effect else None


def p_contradicts_limits(found: Reproduction, match: Tried | None) -> bool:
    """Whether the printed P is significant, while the printed limits include no effect.

    With a margin, a P that nothing matches may be the margin's.
    """
    figures = found.reported.figures()
    if not {"conf_low", "conf_high"} <= figures.keys() or (found.margin and match is None):
        return False
    includes = figures["conf_low"].value < no_effect(found.measure) < figures["conf_high"].value
    return includes and bool(_is_significant(found, match))


def _printed_on_no_effect(found: Reproduction, match: Tried | None) -> str:
    """The paper's conclusion by its interval, its P or its standard error; "" if none settles it."""
    figures, null, level = found.reported.figures(), no_effect(found.measure), level_of(found)
    values = {name: printed.value for name, printed in figures.items()}
    low, high = values.get("conf_low", nan), values.get("conf_high", nan)
    if low > null or high < null:
        return HIGHER if low > null else LOWER
    if low < null < high and not p_contradicts_limits(found, match):
        return UNCLEAR
    excess = (
        values.get(found.measure, null + values.get("risk", nan) - values.get("reference_risk", nan)) - null
    )
    is_clear = _is_significant(found, match)
    if is_clear is None and found.reported.risk_difference and values.get("std_error"):
        is_clear = abs(excess) / values["std_error"] > NormalDist().inv_cdf(1 - level / 2)
    if is_clear is False:
        return UNCLEAR
    return _direction(excess) if is_clear and isfinite(excess) and excess else ""


def is_for_clusters(one: Specification) -> bool:
    """Whether a specification estimates the effect for the average cluster."""
    return one.estimator.summarises_clusters or ("weighting", "cluster") in one.options


def _estimand(one: Specification, measure: str) -> tuple[object, ...]:
    """What two results must share to estimate the same thing."""
    method = one.estimator
    within_cluster = method.within_cluster and measure == method.measure
    return method.among_compliers, method.follows_up, within_cluster, is_for_clusters(one), one.by, one.group


def _alike(found: Reproduction, like: Specification, of_margin: bool) -> list[Tried]:
    """The valid results of the same estimand, which treat missing outcomes as it or the plan does."""
    estimand, imputes = _estimand(like, found.measure), [like.impute, found.primary.impute]
    if any(isinstance(rule, str) and IMPUTATIONS[rule].draws for rule in imputes):
        imputes.append("none")  # drawing an outcome aims at the same estimand as leaving it out
    return [
        one
        for one in found.tried
        if one.valid
        and len(one.parts) == 1
        and (of_margin or not (found.reported.measure and one.other_measure))
        and _estimand(one.specification, one.other_measure or found.measure) == estimand
        and one.specification.impute in imputes
        and _reached(found, one, of_margin)
    ]


def survival(judgement: Judgement) -> Survival | None:
    """Judge the paper's conclusion: on the plan's margin if it has one, and otherwise on no effect.

    None where neither the printed figures nor a match show a conclusion.
    """
    match = judgement.matches[0] if judgement.matches else None
    if judgement.status == NOT_JUDGED:
        return None
    slips = match.specification.slips if match else ()
    if match is None or (ARMS in slips) == (EVENT in slips):
        return _judged(judgement, match, is_turned=False)
    if EVENT in slips or match.counts_reversed is False:  # as with a risk reduction beside the right counts
        return _judged(judgement, match, is_turned=True)
    as_printed = _judged(judgement, match, is_turned=False)
    if match.counts_reversed and as_printed and as_printed.is_printed:
        return as_printed
    turned = _judged(judgement, match, is_turned=True)
    return turned and turned._replace(as_printed=as_printed if as_printed and as_printed.is_printed else None)


def _judged(judgement: Judgement, match: Tried | None, is_turned: bool) -> Survival | None:
    """The conclusion as it was printed or, if `is_turned`, for the comparison the other way round."""
    found = judgement.found
    for of_margin in (True, False) if found.margin else (False,):
        printed = (
            _printed_on_margin(found, match, is_turned) if of_margin else _printed_on_no_effect(found, match)
        )
        drawn = printed or (_reached(found, match, of_margin) if match else "")
        if not drawn:
            continue
        if is_turned and drawn in (HIGHER, LOWER):
            drawn = LOWER if drawn == HIGHER else HIGHER
        # A match on few digits does not show that the paper had another estimand than the plan's.
        is_shown = match is not None and (not judgement.is_weak or match.specification.group)
        alike = _alike(found, match.specification if match and is_shown else found.primary, of_margin)
        agreeing = [one for one in alike if _reached(found, one, of_margin) == drawn]
        return Survival(drawn, bool(printed), is_turned and drawn != UNCLEAR, alike, agreeing)
    return None
