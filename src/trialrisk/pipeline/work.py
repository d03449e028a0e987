"""The jobs of a run: what each reads and writes, and a digest of its settings and its code."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from trialrisk import files, layout
from trialrisk.audit.environment import source_digest, version_of
from trialrisk.files import Json

_SHARED = ("plan", "records", "messages", "errors.py", "files.py", "layout.py")
_READING = (*_SHARED, "intake", "pipeline/analysis_steps.py")
_READERS = (
    "python",
    "numpy",
    "pyarrow",
    "pyreadstat",
    "python-calamine",
    "rdata",
    "xlrd",
    "charset-normalizer",
)
_FITTING = ((*_READING, "estimators", "results"), ("python", "numpy", "scipy", "formulaic", "pandas"))
_SIMULATING = ((*_FITTING[0], "simulation", "pipeline/simulation_steps.py"), _FITTING[1])
_REPORTING = (
    (*_SHARED, "report", "__init__.py", "pipeline/report_steps.py"),
    ("jinja2", "matplotlib", "rtflite", "python-docx"),
)
# The source and the packages that each step's output depends on.
_CODE = {
    "clean": (_READING, _READERS),
    "check": ((*_FITTING[0], "pipeline/checking.py"), _READERS),
    **dict.fromkeys(("describe", "fit", "sensitivity", "reproduce", "collect", "published"), _FITTING),
    "second_program": ((*_READING, "audit"), ("statsmodels", *_FITTING[1])),
    **dict.fromkeys(("chunk", "summary"), _SIMULATING),
    **dict.fromkeys(("figures", "tables", "render", "word", "pdf", "index"), _REPORTING),
    "manifest": (("",), ()),
}


@dataclass
class Job:
    """Its name is its step followed by its rule's wildcards, as in `fit/awards/primary`."""

    name: str
    settings: Json
    reads: list[str]  # outputs of other jobs, relative to the run's folder
    writes: list[str]  # it may write more, whose names the data decides
    sources: dict[str, Path] = field(default_factory=dict)  # the user's own files
    context: dict[str, Any] = field(default_factory=dict)  # what it is told but its output does not depend on
    megabytes: float = 0  # of the arrays it works on
    seconds: float = 0  # a rough guess, for a scheduler's time limit

    @property
    def step(self) -> str:
        return self.name.partition("/")[0]

    @cached_property
    def digest(self) -> str:
        parts, packages = _CODE[self.step]
        return files.digest(
            [self.name, self.settings, *map(source_digest, parts), *map(version_of, packages)]
        )


@dataclass
class Work:
    """Jobs by name, each after those that it needs."""

    folder: Path
    owner: str  # the plan's path from the folder, or the simulation's name
    simulation: str = ""
    inputs: list[Path] = field(default_factory=list)  # never to be changed or removed
    jobs: dict[str, Job] = field(default_factory=dict)
    makers: dict[str, str] = field(default_factory=dict)  # the job that writes each file

    def add(self, job: Job) -> list[str]:
        self.jobs[job.name] = job
        self.makers |= dict.fromkeys(job.writes, job.name)
        return job.writes

    def needs(self, name: str) -> list[str]:
        return list(dict.fromkeys(self.makers[path] for path in self.jobs[name].reads))

    @property
    def manifest_and_crate(self) -> tuple[str, str]:
        if not self.simulation:
            return layout.MANIFEST, layout.CRATE
        manifest, crate = layout.SIMULATION_MANIFEST, layout.SIMULATION_CRATE
        return manifest.format(simulation=self.simulation), crate.format(simulation=self.simulation)

    def add_report(self, report: str, page: Json, source: str, pdf: bool) -> None:
        """Figures and tables do not show the title, so a new one draws nothing again."""

        def named(*patterns: str) -> list[str]:
            return [pattern.format(report=report) for pattern in patterns]

        untitled = page | {"title": "", "source": None}
        figures = self.add(
            Job(f"figures/{report}", untitled | {"templates": {}}, [source], named(layout.FIGURE_LIST))
        )
        self.add(Job(f"tables/{report}", untitled, [source], named(layout.TABLE_LIST)))
        self.add(Job(f"render/{report}", page, [source, *figures], named(layout.HTML, layout.TEX)))
        self.add(Job(f"word/{report}", page | {"templates": {}}, [source, *figures], named(layout.WORD)))
        if pdf:
            self.add(Job(f"pdf/{report}", {}, [*named(layout.TEX), *figures], named(layout.TEX_LOG)))

    def add_manifest(
        self, settings: Json, copies: files.Contents, command: str, sources: dict[str, Path]
    ) -> None:
        """The job that closes a run. The first of `copies` is that of the plan."""
        name = f"manifest/simulations/{self.simulation}" if self.simulation else "manifest"
        writes = [*self.manifest_and_crate, next(iter(copies))]
        self.add(
            Job(name, settings, list(self.makers), writes, sources, {"command": command, "copies": copies})
        )
