"""Completed outcomes, from the joint model that one regression for each arm and visit defines."""

from collections.abc import Iterator
from math import ceil, log
from typing import NamedTuple

import numpy as np

from trialrisk.estimators.engine.clusters import Array
from trialrisk.estimators.methods.imputation.data import NO_ROW, Incomplete
from trialrisk.estimators.methods.imputation.posterior import Draw, Risks
from trialrisk.estimators.methods.imputation.regression import Random, Regression, Rows, first_outcomes

_MOST_CORRELATION = 1 / 3  # that is expected between one imputation's gaps and the next's
_FEW_IMPUTATIONS = 50  # fewer are spaced twice as widely, since a correlation would narrow their variance
_BURN_IN = 8  # spacings before the first imputation
_SMALL_CELL = 10  # people added to a cell, so that a handful of gaps does not set the spacing
_NOT_KNOWN = 2  # the state of an outcome that is missing or has no row, beside 0 and 1
_STATES = 3


class _Later(NamedTuple):
    """The rows of one later regression whose people have a gap in this one."""

    regression: int
    rows: Rows
    gap: Array  # each row's place among the gaps
    is_gap: Array  # which of its earlier outcomes, as terms × rows, are that gap


class _Gaps(NamedTuple):
    """The gaps of one regression, as they were last drawn."""

    rows: Array
    risks: Risks  # given the earlier outcomes
    evidence: Array  # what the later outcomes add to the log odds
    uniform: Array

    def outcomes(self, shift: Array | float = 0.0) -> Array:
        """The gaps' outcomes from the stored random numbers, with `shift` added to their log odds."""
        return self.risks.outcomes(self.uniform, self.evidence + shift)


def _spacing(data: Incomplete) -> int:
    """How many sweeps lie between two imputations.

    A sweep keeps about the fraction of information that is missing. That is judged
    by the largest share of gaps in a cell of visit, arm, and the outcome just before or just after.
    """
    state = np.append(np.nan_to_num(data.y, nan=_NOT_KNOWN), _NOT_KNOWN).astype(int)
    padded = np.pad(data.row_at, ((1, 1), (0, 0)), constant_values=NO_ROW)
    fitted, share = data.gap | ~data.missing, 0.0
    for neighbour in (padded[data.visit, data.person], padded[data.visit + 2, data.person]):
        cell = (data.visit * (data.arm.max() + 1) + data.arm) * _STATES + state[neighbour]
        gaps, people = np.bincount(cell, data.gap), np.bincount(cell, fitted)
        share = max(share, (gaps / (people + _SMALL_CELL)).max())
    return ceil(log(_MOST_CORRELATION) / log(share))


class Imputer:
    """Draws the missing outcomes from P(y₁, …, y_T | x) = Π P(y_t | y₁, …, y_{t−1}, x, arm at t).

    Each factor is a `Regression`. With `from_reference`, those of the reference arm serve every arm. The arm
    that serves must have a known outcome at each visit where it is needed.

    Where people only drop out, the regressions have independent posteriors, and each imputation is one draw
    from each. Gaps tie them together, and are drawn by data augmentation (Tanner and Wong 1987). A sweep
    draws the coefficients given the gaps, and then each gap with the log odds

        logit P(y_t = 1 | earlier) + Σ_{s > t} log[P(y_s | y_t = 1, …) / P(y_s | y_t = 0, …)],

    where s runs up to the person's last known outcome.
    """

    def __init__(self, data: Incomplete, from_reference: bool) -> None:
        self.data = data
        self.place, self.cluster_place = data.canonical()
        needed = data.missing | data.after_gap
        source = np.where(needed & from_reference, 0, data.arm)
        self.regressions = [
            Regression(data, np.flatnonzero((data.visit == visit) & (source == arm)), arm)
            for visit, arm in np.unique(np.array([data.visit, source])[:, needed], axis=1).T.tolist()
        ]
        self.later = [self._later(regression.gaps.rows) for regression in self.regressions]

    def _later(self, gaps: Array) -> list[_Later]:
        """The rows of later regressions whose outcomes are evidence on these gaps."""
        if not len(gaps):
            return []
        data, found = self.data, []
        place = np.full(data.person.max() + 1, -1)
        place[data.person[gaps]] = np.arange(len(gaps))
        for number, regression in enumerate(self.regressions):
            rows = regression.all.rows
            follows = data.after_gap[rows] & (place[data.person[rows]] >= 0)
            if data.visit[rows[0]] > data.visit[gaps[0]] and follows.any():
                later, gap = regression.all.take(follows), place[data.person[rows[follows]]]
                found.append(_Later(number, later, gap, (later.earlier == gaps[gap]) * 1.0))
        return found

    def _random(self, seed: int, index: int) -> Random:
        """The random numbers of sweep `index`, dealt out in the data's canonical order."""
        random, rows = np.random.default_rng([seed, index]), len(self.place)
        normal, uniform = random.standard_normal(rows)[self.place], random.random(rows)[self.place]
        of_cluster = random.standard_normal(self.cluster_place.max() + 1)[self.cluster_place]
        quantile = random.random()
        second = random.standard_normal(rows)[self.place] if self.data.gap.any() else normal
        of_factor = random.standard_normal((len(self.data.factors), rows))[:, self.place]
        return Random(normal, uniform, of_cluster, quantile, second, of_factor)

    def _draw_gaps(self, y: Array, draws: list[Draw], uniform: Array) -> list[_Gaps]:
        """Draw each gap in turn, given all the person's other outcomes, and write it into `y`."""
        drawn = []
        for regression, draw, followers in zip(self.regressions, draws, self.later):
            gaps = regression.gaps
            if not len(gaps.rows):
                continue
            evidence, y[gaps.rows] = np.zeros(len(gaps.rows)), 0
            for number, later, gap, is_gap in followers:
                without = draws[number].log_odds(later.terms(y), later.cluster)
                slope = draws[number].beta[len(later.lasting) :] @ is_gap
                evidence[gap] += (
                    y[later.rows] * slope - np.logaddexp(0, without + slope) + np.logaddexp(0, without)
                )
            drawn.append(
                _Gaps(gaps.rows, draw.risks(gaps.terms(y), gaps.cluster), evidence, uniform[gaps.rows])
            )
            y[gaps.rows] = drawn[-1].outcomes()
        return drawn

    def _states(self, count: int, seed: int) -> Iterator[tuple[Array, list[Draw], list[_Gaps], Random]]:
        """For each imputation, the outcomes with their gaps filled, and the draws that led to them."""
        y, spacing, burn_in = first_outcomes(self.data), 1, 0
        if self.data.gap.any():
            spacing = _spacing(self.data)
            burn_in = _BURN_IN * spacing
            if count < _FEW_IMPUTATIONS:
                spacing *= 2
        draws: list[Draw] = []
        for sweep in range(burn_in + (count - 1) * spacing + 1):
            random = self._random(seed, sweep)
            if draws:
                draws = [
                    regression.draw(random, y, last) for regression, last in zip(self.regressions, draws)
                ]
            else:
                draws = [regression.draw(random) for regression in self.regressions]
            gaps = self._draw_gaps(y, draws, random.uniform)
            if sweep >= burn_in and (sweep - burn_in) % spacing == 0:
                yield y.copy(), draws, gaps, random

    def completions(self, count: int, seed: int, shifts: tuple[float, float]) -> Iterator[Array]:
        """Yield `count` imputations, each an array of every row's outcome with the missing ones drawn.

        `shifts` are added to the drawn log odds within the reference arm, and outside it. A shifted outcome
        is a term for the person's dropout after it, but no model is fitted to it.
        """
        shift = np.where(self.data.arm == 0, *shifts)
        for y, draws, drawn, random in self._states(count, seed):
            if any(shifts):
                for gaps in drawn:
                    y[gaps.rows] = gaps.outcomes(shift[gaps.rows])
            for regression, draw in zip(self.regressions, draws):
                lost = regression.dropouts
                if len(lost.rows):
                    risks = draw.risks(lost.terms(y), lost.cluster)
                    y[lost.rows] = risks.outcomes(random.uniform[lost.rows], shift[lost.rows])
            yield y[:-1]
