"""How far the missing outcomes could move a result: the extreme cases, and the tipping point."""

from math import copysign, isnan, nan

import numpy as np

from trialrisk.intake.table import Table
from trialrisk.intake.trial.schedule import filled, with_every_visit
from trialrisk.plan import limits
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import ResultRow
from trialrisk.records.sensitivity import Tipping, Varied
from trialrisk.results.inference.fitting import Fit
from trialrisk.results.inference.pooling import Pooled, analyse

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


def extreme_cases(table: Table, analysis: Analysis, like: ResultRow) -> list[Varied]:
    """The analysis with the missing outcomes left out, and with each arm's set to 0 or 1."""
    if table.design.follows_visits:
        visits = len(table[table.roles.time or ""].levels or ())
        if table.roles.rare_visit or visits * table.owner.max() > min(
            limits.EXPANDED_ROWS, _MOST_GROWTH * len(table)
        ):
            return []  # there is no schedule to fill
    whole, plain = with_every_visit(table), analysis.model_copy(update={"impute": "none"})
    if whole[whole.roles.outcome].missing() is None:
        return []
    cases = {"left out": table, "none": filled(whole, 0), "all": filled(whole, 1)}
    if arms := whole.arms():
        cases |= {"exposed": filled(whole, arms[0] > 0), "reference": filled(whole, arms[0] == 0)}
    return [Varied(setting=name, row=_decisive(Fit(one, plain), like)) for name, one in cases.items()]


def tipping(table: Table, analysis: Analysis, seed: int) -> Tipping | None:
    """The `shift` at which the first comparison's conclusion changes, and P over a grid of both arms' shifts.

    None where nothing is drawn, or there is no such comparison.
    """
    fit, margin = analyse(table, analysis, seed), analysis.margin
    if not isinstance(fit, Pooled) or table.design.continuous:
        return None
    rows = fit.infer().rows
    measure = "noninferiority_test" if margin else analysis.estimator.measure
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
        favoured = test.coefficient if analysis.estimator.is_ratio else -test.coefficient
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
