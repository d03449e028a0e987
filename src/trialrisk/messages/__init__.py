"""What an analysis has to say, as data: a kind with its terms and counts. Each kind is worded once."""

from collections.abc import Callable
from string import Formatter
from typing import Any, NamedTuple

from trialrisk.errors import counted, listing
from trialrisk.messages import analysis, missing

# A field's format says what it is: `#noun` counts, `term` and `terms` name model terms, `quoted` lists texts.
WORDING = analysis.WORDING | missing.WORDING
# These inform, and make no result doubtful.
REMARKS = analysis.REMARKS | missing.REMARKS
DOUBTS_COVERAGE = analysis.DOUBTS_COVERAGE
# What a message means where an earlier release stored it without this field.
_IN_OLDER_RECORDS = {"outcomes": "events", "risk": 1, "between": "strata"}


class _Wording(Formatter):
    def __init__(self, name: Callable[[str], str]) -> None:
        self.name = name

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec.startswith("#"):
            return counted(value, format_spec[1:])
        if format_spec in ("terms", "quoted"):
            return listing([self.name(term) for term in value], quote=format_spec == "quoted")
        return self.name(value) if format_spec == "term" else format(value, format_spec)


class Message(NamedTuple):
    kind: str
    values: dict[str, Any]

    def text(self, name: Callable[[str], str] = str) -> str:
        """`name` gives a model term as the reader knows it."""
        return _Wording(name).format(WORDING[self.kind], **_IN_OLDER_RECORDS | self.values)


def say(kind: str, **values: Any) -> Message:
    return Message(kind, values)


def distinct(messages: list[Message]) -> list[Message]:
    return [one for place, one in enumerate(messages) if one not in messages[:place]]


class NotEstimable(Exception):
    """The data cannot support this analysis. It becomes a result with a reason, not a failure."""

    def __init__(self, kind: str, **values: Any) -> None:
        self.reason = Message(kind, values)

    @classmethod
    def of(cls, reason: Message) -> "NotEstimable":
        return cls(reason.kind, **reason.values)
