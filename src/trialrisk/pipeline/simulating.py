"""From a simulation's name to its jobs."""

import re
from dataclasses import dataclass
from math import ceil
from pathlib import Path

from trialrisk import files, layout
from trialrisk.errors import InputError, suggest
from trialrisk.files import Json
from trialrisk.pipeline.cache import receipts
from trialrisk.pipeline.jobs import Work
from trialrisk.pipeline.planning import add_report
from trialrisk.pipeline.reports import Report
from trialrisk.pipeline.steps import chunk, manifest, summary
from trialrisk.plan.load import parse_yaml, read_plan_file, validate
from trialrisk.plan.scenario import BUNDLED, Scenario

_MOST_NEW_CHUNKS = 100
# Replicates in a chunk, and roughly the seconds that one replicate takes.
_CHUNKS = {
    "lin": (500, 0.005),
    "tchetgen": (250, 0.03),
    "cefalu": (125, 0.3),
    "shoukri": (100, 0.6),
    "coverage": (25, 6),
}


@dataclass
class Simulation:
    """A bundled simulation, or one that a scenario file describes."""

    name: str
    text: bytes  # of the scenario file, as it was parsed
    scenario: Scenario | None = None
    path: Path | None = None  # of the scenario

    def identity(self) -> Json:
        """What the replicates depend on."""
        scenario = self.scenario and self.scenario.model_dump(exclude={"title", "power"})
        return {"name": self.name, "scenario": scenario}


def find_simulation(name: str) -> Simulation:
    """The bundled simulation with this name, or that of the scenario file at this path."""
    if name in BUNDLED:
        return Simulation(name, f"# The bundled simulation '{name}'.\n".encode())
    path = Path(name)
    if not path.is_file():
        raise InputError(
            f"'{name}' is neither a bundled simulation nor a scenario file. {suggest(name, BUNDLED)}"
        )
    text = read_plan_file(path)
    scenario = validate(Scenario, parse_yaml(text, path), f"{path}: ")
    if problems := scenario.problems():
        raise InputError(*(f"{path}: {problem}" for problem in problems))
    stem = re.sub(r"[^A-Za-z0-9_-]+", "-", path.stem).strip("-_")[:50] or "scenario"
    return Simulation(f"{stem}-scenario" if stem.lower() in BUNDLED else stem, text, scenario, path)


def _finished(simulation: Simulation, folder: Path) -> dict[int, int]:
    spans = {}
    for job in receipts.issued(folder):
        if found := re.fullmatch(rf"chunk/simulations/{simulation.name}/(\d+)-(\d+)", job):
            start, stop = int(found[1]), int(found[2])
            if receipts.read(folder, job).digest == chunk.job(simulation.identity(), start, stop).digest:
                spans[start] = stop
    return spans


def simulation_work(
    simulation: Simulation, folder: Path, replicates: int, chunk_size: int | None, pdf: bool, command: str
) -> Work:
    """Every job of a simulation. The chunks that the folder already holds keep their bounds."""
    scenario, report = simulation.scenario, f"simulations/{simulation.name}"
    size, seconds = _CHUNKS.get(simulation.name, (125, 0.0))
    megabytes = 0.0
    if scenario:
        megabytes = 1e-4 * max(scenario.clusters) * max(scenario.cluster_size) * scenario.periods
        seconds = scenario.count() * len(scenario.methods) * (0.005 + 0.02 * megabytes)
    finished = _finished(simulation, folder)
    size = max(chunk_size or size, ceil(replicates / _MOST_NEW_CHUNKS))
    spans, start = {}, 0
    while start < replicates:
        spans[start] = finished.get(start) or min(
            start + size, replicates, *(at for at in finished if at > start)
        )
        start = spans[start]
    name, identity = simulation.name, simulation.identity()
    work = Work(folder, report, name, [simulation.path] if simulation.path else [])
    # Chunks beyond the replicates that are asked for stay, in case more are asked for again.
    beyond = {at: stop for at, stop in finished.items() if at >= start}
    chunks = [chunk.job(identity, at, stop, megabytes, seconds) for at, stop in (spans | beyond).items()]
    summarising = summary.job(
        identity, chunks[: len(spans)], replicates, scenario.power if scenario else None
    )
    work.add(*chunks, summarising)
    page = {
        "kind": "simulation",
        "name": name,
        "title": scenario and scenario.title,
        "scenario": scenario and scenario.model_dump(exclude={"title"}),
        "templates": {},
    }
    add_report(work, Report(report, page, summarising.outputs[0]), pdf)
    copy = layout.SCENARIO_COPY.format(simulation=name)
    about = {
        "title": page["title"] or f"The simulation '{name}'",
        "simulation": {"name": name, "bundled": not scenario, "replicates": replicates},
        "plan": {"path": copy, "sha256": files.sha256_of(simulation.text)},
        "data": {},
        "seeds": {"plan": scenario and scenario.seed},
        "studies": {},
    }
    work.add(manifest.job(work, about, {copy: simulation.text}, command, {}))
    return work
