"""What a simulation study is, and how one replicate of it is run."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import exp, isfinite, nan
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from trialrisk.files import Json, digest
from trialrisk.intake.clean import clean
from trialrisk.intake.raw import Array, RawColumn, RawTable
from trialrisk.intake.table import Table
from trialrisk.plan.model import Analysis, Columns
from trialrisk.results.inference.pooling import analyse

# The warnings that say that an interval's coverage may be off.
_DOUBTS_OF_COVERAGE = {
    "small-strata",
    "many-terms",
    "one-cluster-dominates",
    "sparse",
    "weak-instrument",
    "few-at-risk",
}
_ROLES = ("cluster", "time", "participant", "period", "strata", "received", "follow_up", "sampling_weight")
FIELDS = ("truth", "estimate", "std_error", "covered", "rejected", "cautioned")
_ROUNDING = 1e-12  # lets a permutation P value that equals the level reject


class Quantity(NamedTuple):
    """One thing that a study estimates: the analysis, the row of its results, and the true value."""

    name: str
    analysis: Analysis
    truth: float  # on the working scale
    term: str = ""  # the analysis's first row where empty
    variance: str | None = None
    measure: str = ""
    as_ratio: bool = False  # summarise exp(coefficient)


Draw = tuple[Table, list[Quantity]]


@dataclass
class SimulationStudy:
    """A list of scenarios, and the function that draws a trial and its quantities from one of them."""

    scenarios: list[Json]
    draw: Callable[[Json, Generator], Draw]


@cache
def analysis(method: str, **keys: Any) -> Analysis:
    """The `Analysis` with this method and these keys, cached so that it is validated only once."""
    return Analysis(method=method, **keys)


@cache
def _columns(**keys: Any) -> Columns:
    """The roles of a simulated table's columns: outcome `y`, exposure `arm`, and those in `keys`."""
    return Columns(outcome="y", exposure="arm", reference="0", **keys)


def table_of(data: dict[str, Array], horizon: float | None = None) -> Table:
    """Clean simulated arrays into a `Table`, as real data would be.

    `data` has `y`, `arm`, any covariates, and a column named after each other role that the design has.
    """
    raw = RawTable(list(data), lambda name: RawColumn(data[name].ravel()), np.arange(1, data["y"].size + 1))
    # The schedule is known here, so a visit that few attend is no doubt about the data.
    visits = tuple(map(str, np.unique(data["time"]))) if "time" in data else ()
    return clean(
        raw, _columns(visits=visits, horizon=horizon, **{role: role for role in _ROLES if role in data})
    )


def draw(study: SimulationStudy, scenario: Json, index: int) -> Draw:
    """The simulated trial of replicate `index` of this scenario, with its quantities.

    The seed depends on the scenario and the index alone, never on the chunk or the machine.
    """
    scenario_seed = int(digest(scenario)[:16], 16)
    return study.draw(scenario, np.random.default_rng([scenario_seed, index]))


def replicate(study: SimulationStudy, scenario: Json, index: int) -> list[list[float]]:
    """Draw and analyse one trial, and give each quantity's `FIELDS`, with NaN where its fit failed."""
    table, quantities = draw(study, scenario, index)
    fits = {
        chosen: analyse(table, chosen, seed=index)
        for chosen in {quantity.analysis for quantity in quantities}
    }
    pairs = {(quantity.analysis, quantity.variance) for quantity in quantities}
    rows = {(chosen, variance): fits[chosen].infer(variance).rows for chosen, variance in pairs}
    records = []
    for quantity in quantities:
        truth = quantity.truth
        wanted = (
            row
            for row in rows[quantity.analysis, quantity.variance]
            if quantity.term in ("", row.term) and quantity.measure in ("", row.measure)
        )
        row = next(wanted, None)
        if row and row.estimable and quantity.analysis.estimator.is_test:
            # A test covers a true null by not rejecting it.
            rejected = row.p_value <= 1 - quantity.analysis.confidence + _ROUNDING
            records.append([truth, nan, nan, nan if truth else not rejected, rejected, False])
            continue
        if row is None or not (isfinite(row.coefficient) and isfinite(row.p_value)):
            records.append([exp(truth) if quantity.as_ratio else truth, *[nan] * (len(FIELDS) - 1)])
            continue
        natural = {"attributable_risk": 1 - exp(truth), "risk_difference": truth}.get(row.measure, exp(truth))
        covered = row.conf_low <= natural <= row.conf_high if isfinite(row.conf_low) else nan
        values = [truth, row.coefficient, row.std_error]
        if quantity.as_ratio:
            values = [exp(truth), exp(row.coefficient), exp(row.coefficient) * row.std_error]
        cautioned = any(message.kind in _DOUBTS_OF_COVERAGE for message in row.messages)
        records.append([*values, covered, row.p_value < 1 - quantity.analysis.confidence, cautioned])
    return records


def run_chunk(study: SimulationStudy, start: int, stop: int) -> Array:
    """Run replicates `start` to `stop` − 1 of every scenario, giving replicates × quantities × `FIELDS`.

    The quantities are those of each scenario in turn.
    """
    return np.array(
        [
            [record for scenario in study.scenarios for record in replicate(study, scenario, index)]
            for index in range(start, stop)
        ]
    )
