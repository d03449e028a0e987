"""A file in `join` that lends nothing that is used."""

from pathlib import PurePath

from trialrisk.intake.assemble.join import second_name
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.formats.with_joins import waiting
from trialrisk.intake.raw import RawTable
from trialrisk.intake.values.codebook import fold
from trialrisk.messages import Message, say
from trialrisk.plan.model import OneRecord


def unused_joins(raw: RawTable, records: Records, analysed: list[str]) -> list[Message]:
    """A warning for each joined file none of whose columns is read. `raw` is the data before any join."""
    spec = records.spec
    if not spec.join:
        return []
    read = [*analysed, *spec.where, *records.codebook.ids]
    read += [source for given in spec.wide.values() for source in given.values()]
    read += [name for note in records.notes if note.kind == "derived" for name in note.values["columns"]]
    if isinstance(spec.records, OneRecord):
        read.append(spec.records.column)
    used, found = set(map(fold, read)), []
    for number, (join, table) in enumerate(zip(spec.join, waiting(raw)), 1):
        lent = [*table.names, *(second_name(name, number) for name in table.names)]
        if not used.intersection(map(fold, lent)).difference(map(fold, join.key)):
            found.append(say("join-unused", name=PurePath(join.data).name).about(f"join.{number}"))
    return found
