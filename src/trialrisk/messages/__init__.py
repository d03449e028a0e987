"""Every warning, remark and reason, as data: a kind with its terms and counts. Each kind is worded once.

Each module here words one subject. Its `WARNINGS` put a result in doubt, or say why there is none. Its
`REMARKS` only inform.
"""

from collections.abc import Callable, Iterable
from string import Formatter
from typing import Any, NamedTuple

from trialrisk.errors import counted, listing
from trialrisk.messages import (
    analysis,
    cells,
    derived,
    file_signs,
    files,
    joins,
    keys,
    missing,
    mixed,
    pre_treatment,
    records,
    usual_methods,
)
from trialrisk.messages.privacy import PLAIN_FIELDS, Quoted, public_form

_SUBJECTS = (
    files, file_signs, cells, joins, derived, records, pre_treatment, keys, missing, analysis, usual_methods,
    mixed,
)  # fmt: skip
REMARKS = {kind: text for subject in _SUBJECTS for kind, text in subject.REMARKS.items()}
WORDING = {kind: text for subject in _SUBJECTS for kind, text in subject.WARNINGS.items()} | REMARKS
# What a message means where an earlier release stored it without this field.
_IN_OLDER_RECORDS = {"outcomes": "events", "risk": 1, "between": "strata"}


class _Wording(Formatter):
    """By a field's format: `#noun` counts, `term` and `terms` are model terms, `quoted` texts."""

    def __init__(self, name: Callable[[str], str]) -> None:
        self.name = name

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec.startswith("#"):
            return counted(value, format_spec[1:])
        if format_spec in ("terms", "quoted"):
            return listing([self.name(term) for term in value], quote=format_spec == "quoted")
        return self.name(value) if format_spec == "term" else format(value, format_spec)


class Message(NamedTuple):
    """Something to tell the user: its kind, and the values that the wording of that kind needs.

    Two values are never worded. `by_arm` counts the rows that a step of cleaning touched, and `place` names
    the part of the plan that the message is about, which then stands before it.
    """

    kind: str
    values: dict[str, Any]

    @property
    def is_warning(self) -> bool:
        """Whether it puts a result in doubt, and does not merely inform."""
        return self.kind not in REMARKS

    @property
    def by_arm(self) -> dict[str, int] | None:
        """How many rows of each arm it is about, where that was counted."""
        return self.values.get("by_arm")

    def about(self, place: str) -> "Message":
        """The same message, about a part of the plan such as `subjects`."""
        return Message(self.kind, self.values | {"place": place})

    def text(self, name: Callable[[str], str] = str) -> str:
        """The message in words. `name` gives a model term as the reader knows it."""
        words = _Wording(name).format(WORDING[self.kind], **_IN_OLDER_RECORDS | self.values)
        return f"{self.values['place']}: {words}" if "place" in self.values else words

    def public(self) -> "Message":
        """The same message without any value that could name a participant."""
        values = {field: public_form(value, field in PLAIN_FIELDS) for field, value in self.values.items()}
        return Message(self.kind, values)

    def stored(self) -> dict[str, Any]:
        """The public message as a JSON file holds it, with its words for whoever reads that file."""
        public = self.public()
        words = {"text": public.text(), "warn": self.is_warning, "by_arm": public.by_arm}
        return {"kind": self.kind, "values": public.values} | words

    def stored_in_full(self) -> dict[str, Any]:
        """The message as a participant-level file holds it, with the values that `stored` withholds."""
        stored = self.stored()
        texts = {field: value for field, value in self.values.items() if isinstance(value, str)}
        withheld = {field: str(text) for field, text in texts.items() if text != stored["values"][field]}
        return stored | {"text": self.text(), "withheld": withheld} if withheld else stored

    @classmethod
    def read(cls, stored: Any) -> "Message":
        """A message from any release's files. The first two stored cleaning notes as finished text."""
        if isinstance(stored, Message):
            return stored
        if isinstance(stored, str):
            return cls._as_stored("text", {"text": stored}, {})
        if isinstance(stored, list | tuple):
            if isinstance(stored[1], dict):
                return cls._as_stored(stored[0], stored[1], {})
            stored = dict(zip(("text", "warn", "by_arm", "only_as"), stored))
        if "kind" in stored:
            return cls._as_stored(stored["kind"], stored["values"], stored.get("withheld", {}))
        values = {key: value for key, value in stored.items() if key != "warn"}
        return cls._as_stored("text" if stored["warn"] else "remark", values, {})

    @classmethod
    def _as_stored(cls, kind: str, values: dict[str, Any], withheld: dict[str, str]) -> "Message":
        """What was stored is public already, so storing it again withholds no more."""
        texts = {field: value for field, value in values.items() if isinstance(value, str)}
        return cls(
            kind, values | {field: Quoted(withheld.get(field, text), text) for field, text in texts.items()}
        )


def say(kind: str, **values: Any) -> Message:
    """A message of this kind, with the values that its wording needs."""
    return Message(kind, values)


def distinct(messages: Iterable[Message]) -> list[Message]:
    """The messages in their order, without repeats."""
    found: list[Message] = []
    for message in messages:
        if message not in found:
            found.append(message)
    return found


class NotEstimable(Exception):
    """The data cannot support this analysis. It becomes a result with a reason, not a failure."""

    def __init__(self, kind: str, **values: Any) -> None:
        self.reason = Message(kind, values)

    @classmethod
    def of(cls, reason: Message) -> "NotEstimable":
        """The exception that carries this reason."""
        return cls(reason.kind, **reason.values)
