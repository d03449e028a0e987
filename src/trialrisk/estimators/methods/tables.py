"""The 2×2 tables of independent participants, from which the methods for tables start."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.model import Model, Target
from trialrisk.messages import Message, say
from trialrisk.records.fits import ResultRow


@dataclass
class Tables:
    """One 2×2 table for each stratum: x of n exposed and y of m unexposed have the event.

    Each array has an entry for each stratum. N = n + m is its size, and w = nm/N its weight.
    """

    x: Array
    n: Array
    y: Array
    m: Array

    def __post_init__(self) -> None:
        self.N = self.n + self.m
        self.w = self.n * self.m / self.N

    @property
    def outcomes_vary(self) -> bool:
        """Whether some stratum has both an event and a non-event."""
        return bool(((self.x + self.y) * (self.N - self.x - self.y)).any())


def tables_of(model: Model, effect: Target) -> tuple[Tables, list[Message]]:
    """The tables of the strata that hold both of this effect's arms, and warnings about unused strata.

    Periods divide the strata further.
    """
    cell, counts = model.design_cells(), []
    for arm in (effect.arm, 0):
        people = model.clusters.weighted(model.in_arm(arm, effect.group) * 1.0)
        counts += [np.bincount(cell, people * model.y), np.bincount(cell, people)]
    x, n, y, m = counts
    both, warnings = n * m > 0, []
    shared = {"arm": effect.term, "strata": int((n + m > 0).sum())}
    if both.any() and (alone := (n + m > 0) & ~both).any():
        warnings.append(say("strata-one-arm", unused=int(alone.sum()), people=(n + m)[alone].sum(), **shared))
    if (x + y)[both].any() and (empty := int(((x + y)[both] == 0).sum())):
        warnings.append(say("strata-no-events", unused=empty, **shared))
    return Tables(*(part[both] for part in counts)), warnings


def association_test(term: str, group: str, statistic: float, name: Message, df: int = 1) -> ResultRow:
    """The row of a chi-square test of no effect, which `name` describes. It is not estimable if NaN."""
    row = ResultRow(term, group, "association_test", "test", messages=(say("table-empty"),))
    if not np.isfinite(statistic):
        return row
    p_value = float(special.chdtrc(df, statistic))
    return row._replace(estimate=float(statistic), df=df, p_value=p_value, status="ok", messages=(name,))
