"""SAS transport libraries. Each member is cut out and read as a file of its own."""

import re
from dataclasses import replace
from itertools import pairwise

from trialrisk.errors import InputError
from trialrisk.intake.formats.source import Source, best_part
from trialrisk.intake.formats.statistical import DataSet
from trialrisk.intake.raw import RawTable
from trialrisk.messages import Message

_RECORD = 80  # bytes in each record of the format
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")
_CUT = "the file is cut short or damaged. Export it again."


def _members(content: bytes) -> dict[str, bytes]:
    """Each member of a library by name, as the bytes of a transport file of its own."""
    starts = [found.start() for found in _MEMBER.finditer(content) if found.start() % _RECORD == 0]
    if not starts:
        compressed = content.startswith(b"**COMPRESSED**")
        raise InputError(
            "PROC CPORT wrote it, which only SAS reads. Export it with the XPORT engine."
            if compressed
            else _CUT
        )
    members = {}
    for start, end in pairwise([*starts, len(content)]):
        width = 32 if b"MEMBV8" in content[start : start + _RECORD] else 8
        name_at = start + 2 * _RECORD + 8
        name = content[name_at : name_at + width].decode("latin-1").strip(" \0")
        while name in members:
            name += "+"
        members[name] = content[:end] if start == starts[0] else content[: starts[0]] + content[start:end]
    return members


def _check_end(member: DataSet) -> None:
    """Refuse a member that is cut short. It states no number of rows, so only its padding shows that."""
    content, width = member.source.content, sum(member.about.variable_storage_width.values())
    end = content.find(b"HEADER RECORD*******OBS") + _RECORD + member.rows * width
    if content[end:].strip(b" \0"):
        raise InputError(_CUT)


def read(source: Source) -> RawTable:
    """One member of a transport file as a raw table. Of several, the plan names one or its columns decide."""
    if len(source.content) % _RECORD and not source.content.startswith(b"**COMPRESSED**"):
        raise InputError(_CUT)
    members, notes = _members(source.content), list[Message]()
    named = source.named_part(list(members), "member")
    data = {
        name: DataSet(replace(source, content=members[name]))
        for name in ([named] if named is not None else members)
    }
    if named is None:
        named = best_part({name: (source.hits(one.names),) for name, one in data.items()}, "member", notes)
    _check_end(data[named])
    table = data[named].table()
    return replace(table, notes=notes + table.notes)
