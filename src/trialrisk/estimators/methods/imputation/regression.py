"""One arm's imputation model at one visit: its terms, and its guard against separation."""

from typing import NamedTuple

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.engine.identify import independent_columns
from trialrisk.estimators.methods.imputation.data import NO_ROW, Incomplete, Levels
from trialrisk.estimators.methods.imputation.posterior import Draw, Noise, Observed, Posterior

MANY_LEVELS = 5  # from this many levels up, a factor may have normal effects; see docs/missing.md
_SMALL_LEVEL = 30  # known outcomes in the average level, below which the levels' effects are normal
_ROUNDING = 1e-6  # a row with a larger component in the null space has an undetermined risk
_LEAST_NORM = 1e-12  # keeps a column of zeros from dividing by zero
_UNKNOWN = 0.5  # stands for an outcome that has not been drawn


class Random(NamedTuple):
    """The random numbers of one pass over the visits.

    They go by row and by cluster, so no coding of the terms can move them.
    """

    normal: Array
    uniform: Array
    of_cluster: Array  # by row
    quantile: float  # of the clusters' spread
    second: Array  # normal too, for the rows that are entered twice
    of_factor: Array  # factors × rows


def first_outcomes(data: Incomplete) -> Array:
    """The outcomes before any is drawn. A 0 follows them, which is what `NO_ROW` picks."""
    return np.append(np.nan_to_num(data.y, nan=_UNKNOWN), 0)


class Rows(NamedTuple):
    """Some rows of a model, whose earlier outcomes change from draw to draw."""

    rows: Array  # of the data
    lasting: Array  # the terms that do not change, as coefficients × rows
    earlier: Array  # for each of the other terms, the row whose outcome it is
    cluster: Array | None

    def take(self, places: Array) -> "Rows":
        """The subset of these rows that `places` picks, as positions or as a mask."""
        cluster = None if self.cluster is None else self.cluster[places]
        return Rows(self.rows[places], self.lasting[:, places], self.earlier[:, places], cluster)

    def terms(self, y: Array) -> Array:
        """The design matrix of these rows, as coefficients × rows, given the outcomes of all the data."""
        return np.concatenate([self.lasting, y[self.earlier]]) if len(self.earlier) else self.lasting


def _history(data: Incomplete, rows: Array, arm: int) -> tuple[list[Array], Array]:
    """The terms for the earlier visits: the arm at each, if any, and the rows that give their outcomes.

    The latest outcome has another slope for each arm that it was under. People who are not in `arm`, the
    model's own, are taken to have been in it throughout.
    """
    earlier = data.row_at[: data.visit[rows[0]], data.person[rows]]
    arms = np.where(earlier == NO_ROW, NO_ROW, np.where(data.arm[rows] == arm, data.arm[earlier], arm))
    indicators = [at_visit == one for at_visit in arms for one in np.unique(at_visit)[1:]]
    by_arm = [np.where(arms[-1] == one, earlier[-1], NO_ROW) for one in np.unique(arms[-1:])[1:]]
    return indicators, np.vstack([earlier, *by_arm])


def _traits(data: Incomplete, factor: Levels, peers: Array) -> list[Array]:
    """By row, the share of its level that is in each arm, and that is missing among `peers`.

    Normal effects are pulled towards what these predict. Pulled towards one mean, they would be biased where
    the levels at high risk lose more people, or have more of one arm.
    """
    codes = factor.codes
    in_arms = [np.bincount(codes, data.arm == arm) / np.bincount(codes) for arm in np.unique(data.arm)[1:]]
    lost = np.bincount(codes, data.missing & peers) / np.maximum(np.bincount(codes, peers), 1)
    return [share[codes] for share in (*in_arms, lost)]


class Regression:
    """The logistic model that gives the outcomes of `rows`, fitted to those of them that are in `arm`.

    Against separation it adds a made-up person for each fixed coefficient, spread evenly over the rows. The
    first has half an event, and the others the average risk. A factor with many small levels has normal
    effects instead, which need no such people: one for each level would flatten every slope.
    """

    def __init__(self, data: Incomplete, rows: Array, arm: int) -> None:
        own = data.arm[rows] == arm
        known, y = own & ~data.missing[rows], first_outcomes(data)
        self.shrunk: dict[int, slice] = {}  # the coefficients of each factor that has normal effects
        self.all = self._with_terms(data, rows, arm, int(known.sum()))
        self.unlike_any = self._count_unlike(known, data.missing[rows])
        self.gaps = self.all.take(data.gap[rows])
        self.dropouts = self.all.take(data.missing[rows] & ~data.gap[rows])

        # A row that is a gap, or follows one, changes with each draw. Its made-up people stay where they are,
        # so it is entered twice: once for them, and once at the end for itself.
        moves = own & (data.gap | data.after_gap)[rows]
        self.moving = self.all.take(moves)
        X = self.all.terms(y)
        fixed = len(X) - sum(term.stop - term.start for term in self.shrunk.values())
        risk = (y[rows][known].sum() + 0.5) / (known.sum() + 1)
        people = np.append((known & ~moves) + fixed / len(rows), known[moves])
        events = (known & ~moves) * y[rows] + (0.5 + risk * (fixed - 1)) / len(rows)
        events = np.append(events, (known * y[rows])[moves])
        entered = np.append(np.arange(len(rows)), np.flatnonzero(moves))
        cluster = None if self.all.cluster is None else self.all.cluster[entered]
        self.posterior = Posterior(
            Observed(X[:, entered], cluster, people, events), list(self.shrunk.values())
        )
        self._people_with_gaps = np.append(people[: len(rows)], np.ones(moves.sum()))

    def _with_terms(self, data: Incomplete, rows: Array, arm: int, known: int) -> Rows:
        """These rows with their terms: the fixed ones that are not collinear, then the normal effects.

        It notes in `shrunk` where the coefficients of each factor with normal effects lie.
        """
        arms_before, earlier = _history(data, rows, arm)
        fixed, normal = [data.X[:, rows], *arms_before], {}
        peers = (data.visit == data.visit[rows[0]]) & np.isin(data.arm, data.arm[rows])
        for place, factor in enumerate(data.factors):
            columns = factor.columns(rows)
            if len(columns) >= MANY_LEVELS and known < _SMALL_LEVEL * len(columns):
                normal[place] = columns
                fixed += [(trait * factor.values)[rows] for trait in _traits(data, factor, peers)]
            else:
                fixed.append(columns)
        lasting = np.vstack(fixed)
        kept = independent_columns(np.vstack([lasting, first_outcomes(data)[earlier]]))[0]
        lasting, earlier = lasting[kept[: len(lasting)]], earlier[kept[len(lasting) :]]
        for place, columns in normal.items():
            self.shrunk[place] = slice(len(lasting), len(lasting) + len(columns))
            lasting = np.vstack([lasting, columns])
        if data.cluster is None:
            return Rows(rows, lasting, earlier, None)
        cell = (data.cluster * (data.period.max() + 1) + data.period)[rows]
        return Rows(rows, lasting, earlier, np.unique(cell, return_inverse=True)[1])

    def _count_unlike(self, known: Array, missing: Array) -> int:
        """Count the missing rows whose risk rests on a coefficient that only made-up people determine."""
        X = self.all.lasting[: min((term.start for term in self.shrunk.values()), default=None)]
        undetermined = independent_columns(X[:, known])[1]
        return int((np.abs(undetermined @ X[:, missing]) > _ROUNDING).any(axis=0).sum())

    def draw(self, random: Random, y: Array | None = None, last: Draw | None = None) -> Draw:
        """One posterior draw, given the known outcomes and, if `y` is given, the gaps as it has them."""
        data, count = self.posterior.data, len(self.all.rows)
        refit = None
        if y is not None and len(self.moving.rows):
            X = np.concatenate([data.X[:, :count], self.moving.terms(y)], axis=1)
            events = np.concatenate([data.events[:count], y[self.moving.rows]])
            refit = Observed(X, data.cluster, self._people_with_gaps, events)
        return self.posterior.draw(self._noise(random), refit, last)

    def _noise(self, random: Random) -> Noise:
        """This model's share of a sweep's random numbers, by row, coefficient and cluster."""
        rows, cluster = self.all.rows, self.all.cluster
        of_row = np.concatenate([random.normal[rows], random.second[self.moving.rows]])
        of_coefficient = np.zeros(len(self.posterior.penalty))
        for place, term in self.shrunk.items():
            columns = self.all.lasting[term]  # a level's number is the scaled sum of those of its rows
            size = np.maximum(np.linalg.norm(columns, axis=1), _LEAST_NORM)
            of_coefficient[term] = columns @ random.of_factor[place, rows] / size
        of_cluster = np.zeros(len(self.posterior.modes[0].effects))
        if cluster is not None:
            of_cluster[cluster] = random.of_cluster[rows]
        return Noise(of_row, of_coefficient, of_cluster, random.quantile)
