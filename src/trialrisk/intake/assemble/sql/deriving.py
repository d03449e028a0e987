"""From the plan's expressions to new columns of the records, one after another."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.assemble.sql import meaning, operands, population, public, syntax
from trialrisk.intake.assemble.sql.engine import Engine, Failed, Values, connect
from trialrisk.intake.assemble.sql.expression import Expression
from trialrisk.intake.assemble.sql.operands import Operand
from trialrisk.intake.assemble.sql.placeholders import placeholders_used
from trialrisk.intake.assemble.sql.unknowns import left_open_by_a_date, taken_by_else
from trialrisk.intake.assemble.sql.windows import check_windows
from trialrisk.intake.raw import LONG_NUMBER, Array, RawColumn, coded
from trialrisk.intake.values.codebook import Codebook, fold
from trialrisk.messages import Message, say
from trialrisk.plan import limits

_RESULTS = ("BOOLEAN", "BIGINT", "DOUBLE", "VARCHAR", "DATE", "TIMESTAMP")
_DIGITS = 12  # of a derived number, so that 0.1 + 0.2 and 0.3 are one level
_CHARACTERS_QUOTED = 120  # of an expression, in an error


def with_derived(records: Records, problems: Problems) -> Records:
    """The records with each column of `derive`. Raises `InputError` with the fault of every expression."""
    if len(records.spec.derive) > limits.EXPRESSIONS:
        raise InputError(*problems, f"derive: it has over {limits.EXPRESSIONS} expressions.")
    derived: dict[str, Values] = {}
    failed: set[str] = set()
    with closing(connect()) as connection:
        engine = Engine(connection)
        for name, typed in records.spec.derive.items():
            text, faults = typed.strip(), len(problems)
            if failed & {fold(token.strip('"')) for token in syntax.TOKEN.findall(text)}:
                failed.add(fold(name))  # its fault is that of an earlier one
                continue
            shortened = " ".join(text.split())
            if len(shortened) > _CHARACTERS_QUOTED:
                shortened = f"{shortened[:_CHARACTERS_QUOTED]}…"
            with problems.collect(f"derive.{name} ({shortened}): "):
                records = _with_column(engine, records, name, text, derived)
            if len(problems) > faults:
                failed.add(fold(name))
    if failed:  # any later stage would only miss these columns
        problems.raise_any()
    return records


def _with_column(
    engine: Engine, records: Records, name: str, text: str, derived: dict[str, Values]
) -> Records:
    """The records with one more column, which is also added to `derived` for the expressions after it."""
    if taken := records.names.find(name):
        raise InputError(f"there is already a column '{taken}'. Choose a new name.")

    def read(source: str, as_labels: bool) -> Operand:
        if source in derived and not as_labels:
            return operands.of_derived(records, source, derived[source])
        return operands.read(records, source, as_labels)

    expression = Expression.of(engine, records, text, read)
    rows = population.own_rows(expression)
    derived[name], notes = _computed(expression, rows, f"derive.{name}")
    records = _added(records, name, _as_raw(derived[name]))
    if population.is_about_people(expression):
        records = replace(records, lent=records.lent | {name})
    result = records.cells(name)
    summary = say(
        "derived",
        column=name,
        columns=expression.sources,
        expression=public.as_written(expression, text, result),
        values=public.tally(expression, result, rows),
        count=int((result.raw.coded()[0][rows] < 0).sum()),
    )
    return records.noting(*notes, summary)


def _computed(expression: Expression, rows: Array, key: str) -> tuple[Values, list[Message]]:
    """The value of an expression in every row, and what there is to say about it."""
    meaning.check_labels(expression)
    expression.prepare(rows)
    if expression.root["kind"] not in _RESULTS:
        raise InputError(
            "it must give numbers, dates, texts, or true and false. For the time between two moments, use "
            "DATE_SUB('day', first, second)."
        )
    notes = meaning.doubts(expression, key) + taken_by_else(expression, expression.root, rows, key)
    try:
        notes += check_windows(expression, rows, key)
        root, kind = expression.without_rounding_error(expression.root), expression.root["kind"]
        template = "finite(CAST(x AS DOUBLE))" if kind == "DOUBLE" else f"CAST(x AS {kind})"
        own = expression.engine.compute(expression.engine.compose(template, x=root))
        values, about_the_absent = population.in_every_row(expression, own, rows, key)
    except Failed as error:
        raise expression.explained(error, rows) from None
    if kind == "VARCHAR":
        values.data[np.ma.filled(values.data == "", False)] = np.ma.masked
    notes += placeholders_used(expression, own, rows, key)
    return values, notes + about_the_absent + left_open_by_a_date(expression, own, rows, key)


def _as_raw(values: Values) -> RawColumn:
    """A derived column as a file would hold it. True and false are 1 and 0, with those words as labels."""
    known, held = values.known, values.data.compressed()
    is_long = values.type == "BIGINT" and (np.abs(held) >= LONG_NUMBER).any()
    if values.type in ("BOOLEAN", "BIGINT", "DOUBLE") and not is_long:
        numbers = np.full(len(known), np.nan)
        numbers[known] = _rounded(held) if values.type == "DOUBLE" else held
        return RawColumn(
            numbers, value_labels={"0": "false", "1": "true"} if values.type == "BOOLEAN" else {}
        )
    if values.type in ("DATE", "TIMESTAMP"):
        held = held.astype("M8[D]" if values.type == "DATE" else "M8[s]").astype(str)
    codes = np.full(len(known), -1)
    codes[known], texts = coded(held.tolist())
    return RawColumn(codes, list(map(str, texts)), declared_text=values.type == "VARCHAR")


def _rounded(numbers: Array) -> Array:
    distinct, places = np.unique(numbers, return_inverse=True)
    rounded = [float(f"{value:.{_DIGITS}g}") if value % 1 else value + 0 for value in distinct.tolist()]
    return np.array(rounded, float)[places]


def _added(records: Records, name: str, column: RawColumn) -> Records:
    """The records with a derived column. Only the `missing` codes under its own name reach it."""
    codebook, own_missing = Codebook(records.spec), records.codebook.own_missing
    codebook.own_missing = own_missing if fold(name) in map(fold, own_missing) else own_missing | {name: ()}
    added = {name: column}
    return replace(
        records,
        codebook=codebook,
        table=records.table.with_columns(added),
        stored=records.stored.with_columns(added),
        unfiltered=records.unfiltered.with_columns(added),
    )
