"""A plan with its files, and each outcome of its studies. The steps of a study are declared from these."""

from dataclasses import dataclass, field
from functools import cached_property
from io import BytesIO, TextIOWrapper
from pathlib import Path
from typing import TypeVar

from trialrisk import layout
from trialrisk.plan.analyses import analyses_of
from trialrisk.plan.model import Analysis, Plan, Study
from trialrisk.plan.outcomes import studies_by_outcome
from trialrisk.records.cleaning import Checked

T = TypeVar("T")
_ARRAYS_PER_FILE_SIZE = 4  # a guess, for data that has not been read yet


@dataclass
class CheckedPlan:
    """A plan as it was read, where its files are, and what checking it against them found."""

    path: Path
    text: bytes
    plan: Plan
    # These two go by the study's name followed by the part of its input.
    written: dict[str, str] = field(default_factory=dict)  # each path as the plan gives it
    data: dict[str, Path] = field(default_factory=dict)
    template_files: dict[str, bytes] = field(default_factory=dict)
    # These two go by `StudyOutcome.name`, and are filled as the data is checked.
    findings: dict[str, Checked] = field(default_factory=dict)
    cleaned: dict[str, object] = field(default_factory=dict)  # so that the data is read only once

    @property
    def templates(self) -> dict[str, str]:
        """The text of each of the user's templates, by name."""
        return {
            name: TextIOWrapper(BytesIO(content), encoding="utf-8-sig", errors="replace").read()
            for name, content in self.template_files.items()
        }

    def outcomes_of(self, study: str, folder: Path = Path()) -> list["StudyOutcome"]:
        """Each outcome of a study, for a run in this folder."""
        by_outcome = studies_by_outcome(self.plan.studies[study])
        return [
            StudyOutcome(f"{study}.{outcome}" if outcome else study, keys, self, folder)
            for outcome, keys in by_outcome.items()
        ]


def parts_of(study: str, by_name: dict[str, T]) -> dict[str, T]:
    """The entries that belong to a study, by the part of its input."""
    return {
        name.removeprefix(study): value for name, value in by_name.items() if name.partition("/")[0] == study
    }


@dataclass
class StudyOutcome:
    """One outcome of a study. It has its own jobs, and its own folder of results."""

    name: str  # the study's, followed by a stop and the outcome's where there are several
    study: Study  # with the outcome's keys in the place of the study's
    checked: CheckedPlan
    folder: Path

    @property
    def whole_study(self) -> Study:
        """The study as the plan gives it, with all its outcomes."""
        return self.checked.plan.studies[self.name.partition(".")[0]]

    @property
    def seed(self) -> int:
        """The plan's seed."""
        return self.checked.plan.seed

    @cached_property
    def analyses(self) -> dict[str, Analysis]:
        """Its analyses by name, with the primary one first."""
        return analyses_of(self.study)

    @property
    def primary(self) -> Analysis:
        """The first of its analyses."""
        return next(iter(self.analyses.values()))

    @cached_property
    def sources(self) -> dict[str, Path]:
        """The user's files that it reads, by part."""
        return parts_of(self.name.partition(".")[0], self.checked.data)

    def path(self, pattern: str, analysis: str = "") -> str:
        """One of its files, by that file's pattern in `layout`."""
        return pattern.format(study=self.name, analysis=analysis)

    @cached_property
    def _size(self) -> Checked:
        if found := self.checked.findings.get(self.name):
            return found
        if (stored := self.folder / self.path(layout.CHECKED)).is_file():
            return Checked.load(stored)
        on_disk = sum(path.stat().st_size for path in self.sources.values() if path.is_file()) / 1e6
        guess = _ARRAYS_PER_FILE_SIZE * on_disk
        return Checked(megabytes=guess, file_megabytes=guess)

    @property
    def megabytes(self) -> float:
        """The size of the arrays of its widest model."""
        return self._size.megabytes

    @property
    def file_megabytes(self) -> float:
        """The size of its data as it is read."""
        return self._size.file_megabytes
