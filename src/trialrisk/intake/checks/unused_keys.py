"""Keys about the data that have no effect, each with a warning."""

from collections.abc import Iterable
from contextlib import suppress

from trialrisk.errors import InputError
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.codebook import fold
from trialrisk.intake.values.matching import Matcher, no_match
from trialrisk.messages import Message, say
from trialrisk.plan.model import Label, OneRecord


def _stored(records: Records, name: str) -> Cells:
    """A column as stored and before `where`, since a code for rows that it leaves out is no slip."""
    cells = records.codebook.cells(records.unfiltered, name)
    cells.read_as_stored()
    return cells


def _recoded(records: Records, name: str) -> Matcher:
    cells = _stored(records, name)
    cells.apply_recode()
    return cells.matcher()


def _derived_from(records: Records, used: list[str]) -> list[str]:
    """The columns from which any of these are derived, directly or through other derived ones."""
    found: list[str] = []
    for note in reversed(records.notes):
        if note.kind == "derived" and fold(note.values["column"]) in map(fold, (*used, *found)):
            found += note.values["columns"]
    return found


def unused_data_keys(records: Records, analysed: list[str]) -> list[Message]:
    """A warning for each key about the data that has no effect. `analysed` are the columns that are used."""
    spec, codebook, find = records.spec, records.codebook, records.names.find
    about_cells = spec.recode or spec.missing or spec.categorical or spec.decimal
    if not (about_cells or spec.fill or spec.wide or spec.derive):
        return []
    filters = [*spec.where, *(spec.subjects.where if spec.subjects else ()), *codebook.ids]
    if isinstance(spec.records, OneRecord):
        filters.append(spec.records.column)
    analysed = [*analysed, *_derived_from(records, [*analysed, *filters])]
    sources = [source for name, visits in spec.wide.items() if name in analysed for source in visits.values()]
    analysed += filter(None, map(find, sources))
    read = {*map(fold, analysed), *map(fold, filters)}
    found = []
    keys: dict[str, Iterable[str]] = {
        "recode": spec.recode,
        "missing": spec.missing if isinstance(spec.missing, dict) else (),
        "categorical": spec.categorical,
        "fill": spec.fill,
        "wide": spec.wide,
        "derive": spec.derive,
    }
    for key, names in keys.items():
        found += [say("column-unused", key=key, column=name) for name in names if fold(name) not in read]
    for key, values in (("recode", spec.recode), ("missing", codebook.own_missing)):
        for typed, codes in values.items():
            if fold(typed) in read and (name := find(typed)):
                matcher = _stored(records, name).matcher() if key == "recode" else _recoded(records, name)
                untouched = [code for code in codes if not matcher.find(code, every_spelling=True)]
                found += [no_match(key, code, f"column '{name}'", [matcher]) for code in untouched]
    if codebook.shared_missing:
        matchers = {name: _recoded(records, name) for name in analysed}
        for code in codebook.shared_missing:
            reached = [
                matcher for name, matcher in matchers.items() if code in codebook.missing(records.table, name)
            ]
            if not any(matcher.find(code, every_spelling=True) for matcher in reached):
                found.append(no_match("missing", code, "the columns analysed", reached))
    if spec.decimal and all(records.table.column(name).texts is None for name in analysed):
        found.append(say("stored-as-numbers"))
    return found


def resolve_labels(
    records: Records, labels: dict[str, Label], analysed: list[str]
) -> tuple[dict[str, Label], list[Message]]:
    """The plan's labels under the names that columns and levels have in the results, and the warnings."""
    resolved, warnings = {}, []
    for typed, label in labels.items():
        name = records.names.need(typed)
        if name not in analysed:
            warnings.append(say("column-unused", key="labels", column=typed))
        levels: dict[str, str] = {}
        with suppress(InputError):  # a column that cannot be read is refused where it is used
            if label.levels and name in analysed:
                cells = records.cells(name)
                cells.declared = True
                cells.read()
                cells.as_levels()
                matcher, whole_file = cells.matcher(), _recoded(records, name)
                for value, text in label.levels.items():
                    levels |= dict.fromkeys(matcher.find(value), text)
                    if not matcher.find(value) and not whole_file.find(value):
                        warnings.append(no_match("labels", value, f"column '{name}'", [matcher]))
        resolved[name] = Label(label=label.label, levels=label.levels | levels)
    return resolved, warnings
