"""From a simulation's name to its jobs."""

import re
import shutil
from dataclasses import dataclass
from math import ceil
from pathlib import Path

from trialrisk.errors import InputError, suggest
from trialrisk.files import Json
from trialrisk.pipeline import receipts
from trialrisk.pipeline.work import Work, job_digest
from trialrisk.plan.load import load
from trialrisk.plan.scenario import BUNDLED, Scenario

_MOST_NEW_CHUNKS = 100
# Replicates in a chunk, and roughly the seconds that one replicate takes.
_CHUNKS = {
    "lin": (500, 0.005),
    "tchetgen": (250, 0.03),
    "cefalu": (125, 0.3),
    "shoukri": (100, 0.6),
    "coverage": (25, 4),
}


@dataclass
class Simulation:
    name: str
    scenario: Scenario | None = None

    def identity(self) -> Json:
        """What the replicates depend on."""
        scenario = self.scenario and self.scenario.model_dump(exclude={"title", "power"})
        return {"name": self.name, "scenario": scenario}


def find_simulation(name: str) -> Simulation:
    if name in BUNDLED:
        return Simulation(name)
    path = Path(name)
    if not path.is_file():
        raise InputError(
            f"'{name}' is neither a bundled simulation nor a scenario file. {suggest(name, BUNDLED)}"
        )
    scenario = load(Scenario, path)
    if problems := scenario.problems():
        raise InputError(*(f"{path}: {problem}" for problem in problems))
    stem = re.sub(r"[^A-Za-z0-9_-]+", "-", path.stem).strip("-_")[:50] or "scenario"
    return Simulation(f"{stem}-scenario" if stem.lower() in BUNDLED else stem, scenario)


def _settings(simulation: Simulation, start: int, stop: int) -> Json:
    return simulation.identity() | {"start": start, "stop": stop}


def _finished(simulation: Simulation, folder: Path) -> dict[int, int]:
    spans = {}
    for job in receipts.issued(folder):
        if found := re.fullmatch(rf"chunk/simulations/{simulation.name}/(\d+)-(\d+)", job):
            start, stop = int(found[1]), int(found[2])
            if receipts.read(folder, job)["digest"] == job_digest(
                job, _settings(simulation, start, stop), []
            ):
                spans[start] = stop
    return spans


def simulation_work(
    simulation: Simulation, folder: Path, replicates: int, chunk_size: int | None, pdf: bool
) -> Work:
    scenario, report = simulation.scenario, f"simulations/{simulation.name}"
    size, seconds = _CHUNKS.get(simulation.name, (125, 0.0))
    megabytes = 0.0
    if scenario:
        megabytes = 1e-4 * max(scenario.clusters) * max(scenario.cluster_size)
        seconds = scenario.count() * len(scenario.methods) * (0.005 + 0.02 * megabytes)
    finished = _finished(simulation, folder)
    size = max(chunk_size or size, ceil(replicates / _MOST_NEW_CHUNKS))
    spans, start = {}, 0
    while start < replicates:
        spans[start] = finished.get(start) or min(
            start + size, replicates, *(at for at in finished if at > start)
        )
        start = spans[start]
    work = Work(simulation.name)
    chunks = {
        begin: work.add(
            f"chunk/{report}/{begin}-{stop}",
            _settings(simulation, begin, stop),
            megabytes=megabytes,
            seconds=seconds * (stop - begin),
        )
        for begin, stop in (spans | {at: stop for at, stop in finished.items() if at >= start}).items()
    }
    settings = simulation.identity() | {"replicates": replicates, "power": scenario and scenario.power}
    summary = work.add(f"summary/{report}", settings, *(chunks[begin] for begin in spans))
    page = {
        "kind": "simulation",
        "name": simulation.name,
        "scenario": scenario and scenario.model_dump(),
        "templates": {},
    }
    work.add_report(report, page, summary, pdf and bool(shutil.which("pdflatex")))
    return work
