"""The work of `trialrisk.fit`: from a data frame and the plan's keys to a `Result`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from trialrisk.errors import InputError, Problems, suggest
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.checks.unused_joins import unused_joins
from trialrisk.intake.checks.unused_keys import unused_data_keys
from trialrisk.intake.clean import assemble, table_of
from trialrisk.intake.formats.frames import from_frame
from trialrisk.intake.formats.with_joins import with_joins
from trialrisk.intake.raw import Array, RawColumn, RawTable
from trialrisk.messages import Message, say
from trialrisk.plan.analyses import column_conflicts, conflicts, method_of, unused_in, unused_uptake
from trialrisk.plan.design import Design
from trialrisk.plan.load import validate
from trialrisk.plan.model import Analysis, Columns, File, Outcomes
from trialrisk.plan.outcomes import for_outcome, outcome_columns
from trialrisk.results.api.result import Part, Result
from trialrisk.results.inference.multiplicity import Analysed, adjust, order_unstated
from trialrisk.results.inference.pooling import analyse
from trialrisk.results.inference.rows import with_warnings
from trialrisk.results.matrices.sample import Sample

_COLUMN_KEYS, _ANALYSIS_KEYS = frozenset(Columns.model_fields), frozenset(Analysis.model_fields)
_OUTCOMES_KEYS = tuple(Outcomes.model_fields)
_KEYS = _COLUMN_KEYS.union(_ANALYSIS_KEYS, _OUTCOMES_KEYS)
_ONE_OUTCOME = Outcomes.model_construct()  # the defaults, which need no validation
DISPLAY_KEYS = ("title", "source", "labels", "estimand")  # they shape a report, and no result


def _with_weight_columns(raw: RawTable, weight: Any) -> tuple[RawTable, list[str]]:
    """The table with each column of a one-step weight array added, and those columns' names."""
    values = np.asarray(weight, float)
    if values.shape[:1] != raw.rows.shape or values.ndim > 2:
        raise InputError(f"weight: an array needs one row for each of the frame's {len(raw.rows):,} rows.")
    added = {
        f"weight {place}": RawColumn(part) for place, part in enumerate(values.reshape(len(values), -1).T, 1)
    }
    return raw.with_columns(added), list(added)


def _further_frame(place: str, keys: Any) -> tuple[RawTable, dict[str, Any]]:
    """The frame of `subjects` or of one `join` as a raw table, and its keys as a plan would give them."""
    if not isinstance(keys, dict) or not isinstance(keys.get("data"), pd.DataFrame):
        raise InputError(f'{place}: give {{"data": a data frame, "key": its column of ids}}.')
    if of_files := sorted(keys.keys() & File.model_fields.keys() - {"data"}):
        raise InputError(f"{place}: '{of_files[0]}' applies to a file, not to a data frame. Remove it.")
    return from_frame(keys["data"]), keys | {"data": "the data frame"}


def fit_frame(frame: pd.DataFrame, seed: int, keys: dict[str, Any]) -> Result:
    """Check the keys, then clean the frame and run the analysis for each outcome.

    A key whose value is None counts as not given. `fit` in signature.py describes the keys.
    """
    raw, problems = from_frame(frame), Problems()
    keys = {key: value for key, value in keys.items() if value is not None and key not in DISPLAY_KEYS}
    for key in keys.keys() - _KEYS:
        problems.append(f"{key}: unknown key. {suggest(key, sorted(_KEYS))}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        problems.append("seed: give a whole number from 0 up.")
    problems.raise_any()
    function: Callable[[Array, Array], Array] | None = None
    if callable(keys.get("weight")):
        function = keys.pop("weight")
    elif isinstance(keys.get("weight"), np.ndarray | pd.DataFrame | pd.Series):
        raw, keys["weight"] = _with_weight_columns(raw, keys["weight"])

    if "subjects" in keys:
        raw.subjects, keys["subjects"] = _further_frame("subjects", keys["subjects"])
    if "join" in keys:
        given = keys["join"] if isinstance(keys["join"], list | tuple) else [keys["join"]]
        joins = [_further_frame(f"join.{number}", one) for number, one in enumerate(given, 1)]
        raw, keys["join"] = with_joins(raw, tuple(table for table, _ in joins)), [own for _, own in joins]

    of_outcomes = {key: keys.pop(key) for key in _OUTCOMES_KEYS if key in keys}
    several = validate(Outcomes, of_outcomes) if of_outcomes else _ONE_OUTCOME
    keys_by_outcome = {name: for_outcome(keys, one) for name, one in several.outcomes.items()} or {"": keys}
    parts, notes, tested = [], list[Message](), []
    for name, own in keys_by_outcome.items():
        columns = validate(Columns, {key: value for key, value in own.items() if key in _COLUMN_KEYS})
        analysis = validate(Analysis, {key: value for key, value in own.items() if key in _ANALYSIS_KEYS})
        if analysis.measure and "method" not in own:
            analysis = analysis.model_copy(update={"method": method_of(own)})
        stated = analysis.model_copy(update={"weight": ("a function",)}) if function else analysis
        Problems(column_conflicts(columns) + conflicts(Design.of(columns), stated)).raise_any()
        records = assemble(raw, columns, problems)
        table = table_of(records, problems)
        problems.raise_any()
        fitted = analyse(table, analysis, seed, function)
        inference = fitted.infer()
        if unordered := tuple(order_unstated(fitted.sample, several.multiplicity)):
            inference.rows = [with_warnings(row, unordered) for row in inference.rows]
        parts.append(Part(name or table.roles.outcome, inference, fitted.sample.counts()))
        tested.append([Analysed(analysis.method, analysis, inference.rows)])
        notes += _notes(raw, records, fitted.sample, outcome_columns(several.outcomes))
    if several.multiplicity:
        adjust(tested, several.multiplicity)
    return Result(parts, analysis, list(dict.fromkeys(note.text() for note in notes)))


def _notes(raw: RawTable, records: Records, sample: Sample, of_other_outcomes: list[str]) -> list[Message]:
    """The cleaning log, the warnings about keys with no effect, and the counts of rows set aside."""
    factors = sample.terms.named()
    analysed = sample.table.role_columns() + [factor.column for factor in factors]
    analysed += filter(None, map(records.names.find, of_other_outcomes))
    return [
        *sample.table.log(factors),
        *unused_data_keys(records, analysed),
        *unused_joins(raw, records, analysed),
        *unused_in(sample.analysis),
        *unused_uptake(records.spec, [sample.analysis]),
        *(say("rows-set-aside", count=int(rows.sum()), reason=why) for why, rows in sample.set_aside.items()),
    ]
