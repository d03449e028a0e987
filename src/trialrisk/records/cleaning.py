"""What cleaning learns about a study."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from trialrisk import files
from trialrisk.messages import Message
from trialrisk.plan.design import Allocation, Design
from trialrisk.plan.model import Label
from trialrisk.records.storage import Record

StoredMessage = Annotated[Message, BeforeValidator(Message.read)]


def _read_if_any(stored: object) -> Message | None:
    return Message.read(stored) if stored else None


class Derivation(NamedTuple):
    """A value or range of values in a column, what cleaning made of it, and in how many rows."""

    column: str
    value: str
    became: str
    rows: int


@dataclass
class Roles:
    """Columns by their names in the data, and what cleaning learnt about them."""

    outcome: str
    exposure: str
    event: str = "1"
    reference: str | None = None
    trials: str | None = None
    cluster: tuple[str, ...] = ()
    time: str | None = None
    visits_ordered: bool = True
    frequency: bool = False  # `trials` counts people who all have the row's one outcome
    # Why the schedule that was guessed would make nearly everyone a dropout.
    rare_visit: Annotated[Message | None, BeforeValidator(_read_if_any)] = None
    participant: tuple[str, ...] = ()
    period: str | None = None
    periods_ordered: bool = True
    strata: tuple[str, ...] = ()
    arms: tuple[str, ...] = ()  # but the reference, where the plan gives their order
    better: str | None = None
    allocation: Allocation = Allocation()
    doubts: tuple[StoredMessage, ...] = ()  # that the plan has left out a part of the design
    pre_treatment: str | None = None  # the column whose visits or periods before treatment were taken out
    arm_codes: tuple[str, ...] = ()  # the file's code for each level of the exposure, where it has labels
    sampling_weight: str | None = None
    received: str | None = None  # typed with the levels of the exposure
    follow_up: str | None = None
    horizon: float | None = None

    def changed(self, **fields: Any) -> "Roles":
        """The same roles with other values in these fields. It is quicker than `dataclasses.replace`."""
        return Roles(**vars(self) | fields) if fields else self

    @property
    def occasion(self) -> str | None:
        """The column of periods, or of visits where there are no periods; None with neither."""
        return self.period or self.time


class Cleaning(Record):
    """The cleaning log, and the number of rows set aside for each reason."""

    log: list[StoredMessage]
    set_aside: dict[str, int]


class InputFile(NamedTuple):
    """A data file's name and checksum."""

    name: str
    sha256: str


class Checked(Record):
    """What checking found of a study whose plan and data agree: its files, size, design and warnings.

    Its own file is participant-level, and holds what the reports withhold.
    """

    files: list[InputFile] = []
    rows: int = 0
    megabytes: float = 0
    file_megabytes: float = 0
    notes: list[StoredMessage] = []
    design: Design = Design()
    idle: list[StoredMessage] = []  # the warnings about the plan, such as keys that have no effect
    labels: dict[str, Label] = {}
    population: str = ""  # in words
    withholds: bool = False  # whether the reports lack anything that its own file has
    stand_ins: dict[str, dict[str, str]] = {}  # by column, the level that each stands for
    personal: list[str] = []  # the plan's values that could name a participant

    def as_json(self) -> str:
        """The text of its own file, with every message in full."""
        in_full = {key: [note.stored_in_full() for note in getattr(self, key)] for key in ("notes", "idle")}
        return files.as_json(dict(self) | in_full)

    def in_full(self, warning: str) -> str:
        """A warning of the report, with the values that it withholds, for the terminal."""
        withholding = (note for note in self.notes if note.public().text() != note.text())
        alike = [note for note in withholding if warning.endswith(note.public().text())]
        if not alike:
            return warning
        start = warning.removesuffix(alike[0].public().text())
        return start + " ".join(dict.fromkeys(note.text() for note in alike))

    def stored(self) -> dict[str, Any]:
        """What another record holds of it, which names no participant."""
        return dict(self) | {"stand_ins": {}, "personal": []}
