"""What a reader is given: a file's bytes, and the plan's words that help to settle each guess."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath

from trialrisk.errors import InputError, listing, suggest
from trialrisk.intake.raw import tidy
from trialrisk.messages import Message, say
from trialrisk.plan.model import File


@dataclass
class Source:
    """A file's name and bytes, with the plan's keys, column names and values that help to read it."""

    name: str
    content: bytes
    keys: File
    columns: Sequence[str] = ()  # that the plan names
    values: Sequence[str] = ()
    catalogue: bytes | None = None  # of SAS formats

    @property
    def suffix(self) -> str:
        """The file's last extension, with its dot and in lower case."""
        return PurePath(self.name).suffix.lower()

    def hits(self, names: Sequence[str]) -> int:
        """How many of the plan's columns are among these names."""
        return len(
            {tidy(name).casefold() for name in self.columns} & {tidy(name).casefold() for name in names}
        )

    def named_part(self, parts: Sequence[str], noun: str) -> str | None:
        """The sheet, member or object that the plan names, or the only one."""
        sheet = self.keys.sheet
        if sheet is None:
            return parts[0] if len(parts) == 1 else None
        alike = [part for part in parts if part.casefold() == sheet.casefold()]
        if sheet not in parts and len(alike) != 1:
            raise InputError(f"sheet: there is no {noun} '{sheet}'. {suggest(sheet, parts)}")
        return sheet if sheet in parts else alike[0]


def best_part(evidence: dict[str, tuple[int, ...]], noun: str, notes: list[Message]) -> str:
    """The sheet, member or object with the most evidence of holding the data. A tie is refused."""
    best, *rivals = [name for name, found in evidence.items() if found == max(evidence.values())]
    if rivals:
        raise InputError(f"the {noun}s {listing([best, *rivals])} could each hold the data. Set 'sheet'.")
    notes.append(say("part-taken", noun=noun, name=best))
    return best
