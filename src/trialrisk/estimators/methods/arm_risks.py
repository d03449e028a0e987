"""The measures of effect that follow from the risk in each arm, with their gradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Model, Target

# For each measure, the scale on which it is a difference of two risks, and the slope of that scale.
_SCALES: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "": (np.log, lambda risk: 1 / risk),  # the method's own, the risk ratio
    "risk_difference": (lambda risk: risk, np.ones_like),
    "odds_ratio": (lambda risk: np.log(risk / (1 - risk)), lambda risk: 1 / (risk * (1 - risk))),
}


class Comparisons(NamedTuple):
    """Effects on their working scale, with their gradient (targets × cells) in the risks of the cells."""

    targets: list[Target]
    values: Array
    gradient: Array


def cell_of(model: Model, arm: int, group: int) -> int:
    """The code that `Model.cells` gives to one arm of one subgroup."""
    return arm + group * len(model.arm_terms)


def compare(model: Model, risks: Array, measures: tuple[str, ...]) -> Comparisons:
    """Every effect in one measure after another, from the risk of each cell of `Model.cells`.

    An effect that is not finite has a gradient of zero, so that it leaves the others' variances alone.
    """
    targets = [effect._replace(measure=measure) for measure in measures for effect in model.effects()]
    values, gradient = np.empty(len(targets)), np.zeros((len(targets), len(risks)))
    for place, target in enumerate(targets):
        scale, slope = _SCALES[target.measure]
        cells = [cell_of(model, arm, target.group) for arm in (target.arm, 0)]
        values[place] = scale(risks[cells]) @ [1, -1]
        if np.isfinite(values[place]):
            gradient[place, cells] = slope(risks[cells]) * [1, -1]
    return Comparisons(targets, values, gradient)
