"""The jobs of a run. A job is one step, for one study, analysis or report."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from trialrisk import files, layout
from trialrisk.files import Contents, Json
from trialrisk.pipeline.code_digest import code_digest


@dataclass(kw_only=True)
class Job:
    """All that is known of a job before it runs. Its step's module makes it."""

    name: str  # the step, followed by its rule's wildcards, as in `fit/awards/primary`
    inputs: list[str]  # outputs of other jobs, relative to the run's folder
    outputs: list[str]  # it may write more, whose names the data decides
    settings: Json
    function: Callable[["Work", "Job"], Contents]
    sources: dict[str, Path] = field(default_factory=dict)  # the user's own files
    context: dict[str, Any] = field(default_factory=dict)  # what it is told but its output does not depend on
    megabytes: float = 0  # of the arrays that it works on
    seconds: float = 0  # a rough guess, for a scheduler's time limit
    preload: tuple[str, ...] = ()  # slow modules that it will need, beyond those that its step names
    closes_run: bool = False
    # The checksums of `sources` when they were last taken. As the job starts, they are those of its receipt.
    seen: dict[Path, str] = field(default_factory=dict, init=False)

    @property
    def step(self) -> str:
        """The name of its step, which is also that of the step's module."""
        return self.name.partition("/")[0]

    @property
    def subject(self) -> str:
        """Its name without the step: the study or the report, with any analysis."""
        return self.name.partition("/")[2]

    @cached_property
    def digest(self) -> str:
        """A digest of its settings and of its step's code."""
        return files.digest([self.name, self.settings, code_digest(self.function.__module__)])

    def source_checksums(self) -> dict[str, str]:
        """The checksum that each of the user's files has now. It is empty for one that is not there."""
        self.seen = {path: files.checksum(path) for path in self.sources.values()}
        return self.sources_as(self.seen)

    def sources_as(self, checksums: dict[Path, str]) -> dict[str, str]:
        """The checksums of its sources, picked from these and named as in a receipt."""
        return {f"source{part}": checksums[path] for part, path in self.sources.items()}

    def began_with(self, checksums: list[str]) -> bool:
        """Whether these are the checksums that its sources had as it started, in their order."""
        return checksums == [self.seen[path] for path in self.sources.values()]

    def reading(self) -> files.Reading:
        """The way for its step to read its sources, which refuses any bytes but those that it began with."""
        return files.Reading(dict(self.seen))

    def digest_with_data(self) -> str:
        """A short digest of its settings, its code and the user's files, by which Snakemake sees a change."""
        return files.digest([self.digest, self.source_checksums()])[:16]


@dataclass
class Work:
    """The jobs of one run by name, each after those that it needs."""

    folder: Path
    owner: str  # the plan's path from the folder, or the simulation's name
    simulation: str = ""
    inputs: list[Path] = field(default_factory=list)  # never to be changed or removed
    jobs: dict[str, Job] = field(default_factory=dict)
    makers: dict[str, str] = field(default_factory=dict)  # the job that writes each file

    def add(self, *jobs: Job) -> None:
        """Add jobs, after those that make their inputs."""
        for job in jobs:
            self.jobs[job.name] = job
            self.makers |= dict.fromkeys(job.outputs, job.name)

    def needs(self, name: str) -> list[str]:
        """The names of the jobs that make this job's inputs."""
        return list(dict.fromkeys(self.makers[path] for path in self.jobs[name].inputs))

    @property
    def manifest_and_crate(self) -> tuple[str, str]:
        """The two files that close the run."""
        if not self.simulation:
            return layout.MANIFEST, layout.CRATE
        manifest, crate = layout.SIMULATION_MANIFEST, layout.SIMULATION_CRATE
        return manifest.format(simulation=self.simulation), crate.format(simulation=self.simulation)
