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
_DOUBTS_OF_COVERAGE = {"small-strata", "many-terms", "one-cluster-dominates", "sparse"}
_ROLES = ("cluster", "time", "participant", "period", "strata")
FIELDS = ("truth", "estimate", "std_error", "covered", "rejected", "cautioned")


class Quantity(NamedTuple):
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
    scenarios: list[Json]
    draw: Callable[[Json, Generator], Draw]


@cache
def analysis(method: str, **keys: Any) -> Analysis:
    return Analysis(method=method, **keys)


@cache
def _columns(**keys: Any) -> Columns:
    return Columns(outcome="y", exposure="arm", reference="0", **keys)


def table_of(data: dict[str, Array]) -> Table:
    """Columns `y` and `arm`, and one for each other role that the design has."""
    raw = RawTable(list(data), lambda name: RawColumn(data[name].ravel()), np.arange(1, data["y"].size + 1))
    # The schedule is known here, so a visit that few attend is no doubt about the data.
    visits = tuple(map(str, np.unique(data["time"]))) if "time" in data else ()
    return clean(raw, _columns(visits=visits, **{role: role for role in _ROLES if role in data}))


def draw(study: SimulationStudy, scenario: Json, index: int) -> Draw:
    """The seed depends on the scenario and the index alone, never on the chunk or the machine."""
    return study.draw(scenario, np.random.default_rng([int(digest(scenario)[:16], 16), index]))


def replicate(study: SimulationStudy, scenario: Json, index: int) -> list[list[float]]:
    table, quantities = draw(study, scenario, index)
    fits = {
        chosen: analyse(table, chosen, seed=index)
        for chosen in {quantity.analysis for quantity in quantities}
    }
    rows = {key: fits[key[0]].infer(key[1]).rows for key in {(q.analysis, q.variance) for q in quantities}}
    records = []
    for quantity in quantities:
        truth = quantity.truth
        wanted = (
            row
            for row in rows[quantity.analysis, quantity.variance]
            if quantity.term in ("", row.term) and quantity.measure in ("", row.measure)
        )
        row = next(wanted, None)
        if (
            row and row.estimable and quantity.analysis.estimator.is_test
        ):  # it covers a true null by not rejecting it
            rejected = row.p_value <= 1 - quantity.analysis.confidence + 1e-12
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
    """By replicate, then by each scenario's quantities in turn, then by field."""
    return np.array(
        [
            [record for scenario in study.scenarios for record in replicate(study, scenario, index)]
            for index in range(start, stop)
        ]
    )
