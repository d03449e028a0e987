"""How far the missing outcomes could move a result: the extreme cases, and the tipping point."""

from math import copysign, isnan, nan

import numpy as np

from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.intake.trial.schedule import filled, with_every_visit
from trialrisk.messages import Message, say
from trialrisk.plan import limits
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import ResultRow
from trialrisk.records.sensitivity import Tipping, Varied
from trialrisk.results.inference.fitting import Fit
from trialrisk.results.inference.pooling import Pooled, analyse
from trialrisk.results.inference.rows import with_warnings
from trialrisk.results.matrices.other_schedules import groups_never_seen

_TRIED = (0.5, 1, 2, 4, 8)  # shifts of the log odds, tried in turn to bracket the tipping point
_TIPPING_PRECISION = 0.02  # bisection stops at a bracket of this width
_GRID = (-2.0, -1.0, 0.0, 1.0, 2.0)  # each arm's shifts in the table of P values
_GRID_IMPUTATIONS = 20  # the most for each cell of that table
_MOST_GROWTH = 10  # a full schedule with over this many times the table's rows is not filled


def _matching_row(rows: list[ResultRow], like: ResultRow) -> ResultRow:
    """The row with the term, group, measure and role of `like`, or else the first."""
    return next((row for row in rows if row[:4] == like[:4]), rows[0])


def _decisive(fit: Fit, like: ResultRow) -> ResultRow:
    """The fit's row for the effect `like`; with a margin, in its measure and with the P against it."""
    rows, margin = fit.infer().rows, fit.analysis.margin
    if not margin:
        return _matching_row(rows, like)
    test = _matching_row(rows, like._replace(measure="noninferiority_test", role="test"))
    return _matching_row(rows, like._replace(measure=margin.measure))._replace(p_value=test.p_value)


def _why_not_filled(table: Table) -> tuple[Message, ...]:
    """The reasons why the table has no schedule of visits to fill, or nothing if it has one."""
    if table.roles.rare_visit:
        return say("no-extreme-cases"), table.roles.rare_visit.about("time")
    if not table.design.follows_visits:
        return ()
    rows = len(table[table.roles.time or ""].levels or ()) * (int(table.owner.max()) + 1)
    if rows > min(limits.EXPANDED_ROWS, _MOST_GROWTH * len(table)):
        return (say("too-many-to-fill", rows=rows, count=len(table)),)
    return ()


def extreme_cases(table: Table, analysis: Analysis, like: ResultRow) -> list[Varied]:
    """The analysis with the missing outcomes left out, and with each arm's set to 0 or 1.

    Where there is no schedule to fill, the filled cases are not estimable, and say why.
    """
    plain = analysis.model_copy(update={"impute": "none"})
    reasons = _why_not_filled(table)
    whole = table if reasons else with_every_visit(table)
    if not reasons and whole[whole.roles.outcome].missing() is None:
        return []
    risks: dict[str, Array | float] = {"none": 0, "all": 1}
    if arms := whole.arms():
        risks |= {"exposed": arms[0] > 0, "reference": arms[0] == 0}
    left_out = Fit(table, plain)
    found = [Varied(setting="left out", row=_decisive(left_out, like))]
    doubts = () if reasons else tuple(groups_never_seen(table, left_out.sample.terms))
    for name, risk in risks.items():
        if reasons:
            row = ResultRow(*found[0].row[:4], messages=reasons)
        else:
            row = with_warnings(_decisive(Fit(filled(whole, risk), plain), like), doubts)
        found.append(Varied(setting=name, row=row))
    return found


def tipping(table: Table, analysis: Analysis, seed: int) -> Tipping | None:
    """The `shift` at which the first comparison's conclusion changes, and P over a grid of both arms' shifts.

    None where nothing is drawn, or there is no such comparison.
    """
    fit, margin = analyse(table, analysis, seed), analysis.margin
    if not isinstance(fit, Pooled) or table.design.continuous:
        return None
    rows = fit.infer().rows
    measure = "noninferiority_test" if margin else analysis.main_measure
    test = next(
        (row for row in rows if row.measure == measure and row.role in ("effect", "test") and row.estimable),
        None,
    )
    if test is None:
        return None
    level = (1 - analysis.confidence) / (2 if margin else 1)

    def at(**keys: float) -> ResultRow:
        return _matching_row(fit.varied(**keys).infer().rows, test)

    def conclusion(row: ResultRow) -> float:
        """0 if the test is not significant; else the effect's sign, or 1 for non-inferiority."""
        if row.p_value < level:
            return 1 if margin else copysign(1, row.coefficient)
        return 0

    # A higher shift raises the exposed arm's risk, and lowers an attributable risk's θ.
    if margin:
        favoured = -margin.on_working_scale
    else:
        favoured = -test.coefficient if measure == "attributable_risk" else test.coefficient
    direction = copysign(1, favoured) * (-1 if conclusion(test) else 1)

    def turning_point(sign: float) -> float:
        def has_changed(distance: float) -> bool:
            return conclusion(at(shift=analysis.shift + sign * distance)) != conclusion(test)

        far = next(filter(has_changed, _TRIED), nan)
        near = far / 2 if far > _TRIED[0] else 0
        while far - near > _TIPPING_PRECISION:
            middle = (near + far) / 2
            near, far = (near, middle) if has_changed(middle) else (middle, far)
        return sign * np.ceil(far * 100) / 100

    # With no effect shown, a shift either way may show one.
    signs = (direction,) if margin or conclusion(test) else (direction, -direction)
    moved = min((point for point in map(turning_point, signs) if not isnan(point)), key=abs, default=nan)
    few = min(analysis.imputations, _GRID_IMPUTATIONS)
    grid = [
        [at(reference_shift=down, shift=across, imputations=few).p_value for across in _GRID]
        for down in _GRID
    ]
    return Tipping(
        row=test,
        level=level,
        shift=analysis.shift + moved,
        farthest=analysis.shift + direction * _TRIED[-1],
        shifts=list(_GRID),
        p_values=grid,
        imputations=few,
    )
