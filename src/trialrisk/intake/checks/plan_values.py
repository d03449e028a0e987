"""The values in a plan that could name a participant, such as an id in `where`."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from trialrisk.errors import InputError
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.raw import Names, RawTable
from trialrisk.intake.values.matching import Matcher, shows
from trialrisk.plan.model import Except, Filter, Label, Range


def personal_values(
    records: Records, subjects: RawTable | None, labels: dict[str, Label], analysed: list[str]
) -> list[str]:
    """The plan's values that a report may not show. `analysed` are the columns that are used."""
    spec, table = records.spec, records.unfiltered
    named: list[tuple[str | None, Iterable[str]]] = [
        *_conditions(spec.where),
        *((name, (*changes, *changes.values())) for name, changes in spec.recode.items()),
        *records.codebook.own_missing.items(),
        *((name, label.levels) for name, label in labels.items()),
        (spec.time, spec.visits),
        (spec.period, spec.periods),
        (spec.time or spec.period, spec.pre_treatment or ()),
        (spec.outcome, spec.non_event),
        (spec.outcome, spec.event if isinstance(spec.event, tuple) else ()),
    ]
    found = [value for name, values in named for value in _withheld(records, table, [name], values)]
    found += _withheld(records, table, analysed, records.codebook.shared_missing)
    if spec.subjects and subjects:
        for name, values in _conditions(spec.subjects.where):
            found += _withheld(records, subjects, [name], values)
    expressions = (note.values["expression"] for note in records.notes if note.kind == "derived")
    found += [str(text) for text in expressions if text.stored() != text]
    return sorted(set(found))


def _conditions(where: Filter) -> Iterator[tuple[str, tuple[str, ...]]]:
    for name, condition in where.items():
        if not isinstance(condition, Range):
            yield name, condition.values if isinstance(condition, Except) else condition


def _withheld(
    records: Records, table: RawTable, columns: Iterable[str | None], values: Iterable[str]
) -> list[str]:
    """Those of the values that may not be shown, as these columns hold them after `recode` or before it."""
    if not (values := list(filter(None, values))):
        return []
    readings: list[Matcher] = []
    for typed in filter(None, columns):
        with suppress(InputError):  # a column that cannot be read is refused where it is used
            cells = records.codebook.cells(table, Names(table.names).need(typed))
            cells.read_as_stored()
            readings.append(cells.matcher())
            if cells.recode:
                cells.apply_recode()
                readings.append(cells.matcher())
    return [value for value in values if not (readings and shows(value, readings))]
