"""What cleaning learns about a study."""

from dataclasses import dataclass
from typing import NamedTuple

from trialrisk.messages import Message
from trialrisk.plan.design import Allocation, Design
from trialrisk.plan.model import Label
from trialrisk.records.storage import Record


class Note(NamedTuple):
    """One line of the cleaning log."""

    text: str
    warn: bool = False
    by_arm: dict[str, int] | None = None
    only_as: str = ""  # "number" or "slope", for a doubt about a column that is used so


class Derivation(NamedTuple):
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
    rare_visit: str = ""  # why the schedule that was guessed would make nearly everyone a dropout
    participant: tuple[str, ...] = ()
    period: str | None = None
    periods_ordered: bool = True
    strata: tuple[str, ...] = ()
    arms: tuple[str, ...] = ()  # but the reference, where the plan gives their order
    better: str | None = None
    allocation: Allocation = Allocation()
    doubts: tuple[Message, ...] = ()  # that the plan has left out a part of the design

    @property
    def occasion(self) -> str | None:
        """The visit serves as the period where there is none."""
        return self.period or self.time


class Cleaning(Record):
    log: list[Note]
    set_aside: dict[str, int]


class Source(NamedTuple):
    name: str
    sha256: str


class Checked(Record):
    """A study whose plan and data agree."""

    files: list[Source] = []
    rows: int = 0
    megabytes: float = 0
    file_megabytes: float = 0
    notes: list[Note] = []
    design: Design = Design()
    idle: list[str] = []
    labels: dict[str, Label] = {}
