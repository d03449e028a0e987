"""The levels that have a random intercept: whether the data can tell their variances, and their summaries."""

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Model, Target
from trialrisk.messages import NotEstimable
from trialrisk.plan.methods import RANDOM_EFFECTS

_LOGISTIC_VARIANCE = np.pi**2 / 3
UNITS = {"cluster": "cluster", "period": "cluster-period", "participant": "participant"}  # in messages


def named_levels(random: tuple[str, ...]) -> tuple[str, ...]:
    """The plan's levels, outermost first. "participant" is first only where each is a cluster."""
    return tuple(level for level in RANDOM_EFFECTS if level in random)


def unit_codes(model: Model, level: str) -> Array:
    """A code for each row's unit at this level."""
    clusters = model.clusters
    if level == "period":
        return clusters.cell
    units = clusters.participants if level == "participant" else clusters
    return units.spread(np.arange(len(units)))


def check_levels(model: Model, levels: tuple[str, ...], names: tuple[str, ...]) -> None:
    """Raise `NotEstimable` where a level's variance has no finite estimate, or is the same as another's.

    If no unit holds both outcomes, the likelihood is flat in its σ or rises without end.
    """
    seen: list[tuple[str, Array, int]] = []
    for level, name in zip(levels, names):
        codes = unit_codes(model, level)
        rows, events = np.bincount(codes), np.bincount(codes, model.y)
        if not ((events > 0) & (events < rows)).any():
            raise NotEstimable("mixed-units-constant", unit=UNITS[name])
        count = int(np.count_nonzero(rows))
        for other, other_codes, other_count in seen:
            if count == other_count == len(np.unique(codes * (other_codes.max() + 1) + other_codes)):
                raise NotEstimable("mixed-same-units", unit=UNITS[name], other=UNITS[other], key=name)
        seen.append((name, codes, count))


def summaries(names: tuple[str, ...], deviations: Array) -> tuple[list[Target], Array]:
    """Each level's standard deviation, and then its latent intracluster correlation.

    That is the correlation, on the logit scale, of two outcomes that share this unit and no other but its
    cluster: their shared variance over Σσ² + π²/3.
    """
    shared = deviations**2
    total = shared.sum() + _LOGISTIC_VARIANCE
    shared[1:] += shared[0]
    measures = ("standard_deviation", "latent_icc")
    targets = [Target(name, "summary", measure) for measure in measures for name in names]
    return targets, np.concatenate([deviations, shared / total])
