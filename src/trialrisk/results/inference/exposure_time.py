"""In a stepped wedge, the effect by time since crossover. The primary analysis takes it to be constant."""

import numpy as np

from trialrisk.estimators import dispatch
from trialrisk.estimators.variance import rules
from trialrisk.intake.table import Column, Table
from trialrisk.intake.trial.allocation import Grid
from trialrisk.messages import NotEstimable, say
from trialrisk.plan.design import STEPPED_WEDGE
from trialrisk.plan.model import Analysis
from trialrisk.records.fits import ResultRow
from trialrisk.records.sensitivity import ExposureTime
from trialrisk.results.inference.fitting import Fit
from trialrisk.results.inference.rows import estimate_rows

_SINCE = "periods since crossover"


def _by_exposure_time(table: Table) -> Table:
    """The table with an arm for each number of periods under the new condition, the first being 1."""
    grid, codes = Grid.of(table), np.full(len(table), -1)
    since = np.cumsum(np.maximum.accumulate(grid.arms, axis=1) > 0, axis=1)
    codes[grid.rows] = since.ravel()[grid.cell]
    levels = [str(count) for count in range(codes.max() + 1)]
    return table.with_column(Column(_SINCE, codes, levels), exposure=_SINCE, reference="0", arms=())


def exposure_time(table: Table, analysis: Analysis) -> ExposureTime | None:
    """The effect at each number of periods since crossover, their average, and a test of equality.

    None unless the trial is a two-arm stepped wedge with ordered periods and two or more such effects.
    """
    design, arms = table.design, table.arms()
    if design.kind != STEPPED_WEDGE or not table.roles.periods_ordered or not arms or len(arms[1]) > 2:
        return None
    if (np.diff(Grid.of(table).sequences) < 0).any():  # the reference is the new condition
        table = table.with_roles(reference=arms[1][1])
        sign = -1.0
    else:
        sign = 1.0
    fit = Fit(_by_exposure_time(table), analysis)
    rows = [row for row in fit.infer().rows if row.role == "effect"]
    places = [place for place, row in enumerate(rows) if np.isfinite(row.std_error)]
    if not (fit.model and fit.estimate and len(places) > 1):
        return None
    chosen = np.eye(len(fit.estimate.values))[: len(rows)] * sign
    targets = [
        *fit.estimate.targets[: len(rows)],
        fit.estimate.targets[0]._replace(term="average", role="average"),
    ]
    reasons = {place: row.messages[0] for place, row in enumerate(rows) if place not in places}
    estimate = fit.estimate.combined(
        np.vstack([chosen, chosen[places].mean(axis=0)]), targets=targets, reasons=reasons
    )
    variance = dispatch.variance_of(fit.model, estimate, analysis, 0)
    grid = Grid.of(table)
    unseen = int(((np.diff(grid.sequences) > 0) & (grid.arms[:, :-1] < 0)).sum())
    warnings = list(estimate.warnings)
    if unseen:
        warnings.append(say("switch-unseen", clusters=unseen))
    *effects, average = estimate_rows(estimate, variance, analysis, [""], warnings)
    test = ResultRow(_SINCE, "", "equality_test", "test")
    try:
        wald = rules.wald(estimate, variance, places, np.diff(np.eye(len(places)), axis=0))
        said = say("test-of-times", law=wald.law)
        test = test._replace(
            estimate=wald.statistic, df=wald.df, p_value=wald.p_value, status="ok", messages=(said,)
        )
    except NotEstimable as error:
        test = test._replace(messages=(error.reason,))
    return ExposureTime(method=analysis.method, effects=effects, average=average, test=test)
