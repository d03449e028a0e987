"""What a user asked for, in a form that a job on another machine can turn into the same work."""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from trialrisk.pipeline import planning, simulating
from trialrisk.pipeline.jobs import Work
from trialrisk.plan.scenario import BUNDLED


@dataclass
class Request:
    """A run of a plan, or with `replicates` of a simulation."""

    source: str  # the plan, the scenario file, or the name of a bundled simulation
    pdf: bool
    command: str
    folder: str = "."
    replicates: int = 0
    chunk_size: int | None = None
    # To repeat a stored run: where its files are now, and the name that its simulation had.
    data: dict[str, str] = field(default_factory=dict)
    templates: str | None = None
    name: str | None = None

    def encoded(self) -> str:
        """The request as text that is safe in any shell and any scheduler's environment."""
        return json.dumps(asdict(self)).encode().hex()

    @classmethod
    def decoded(cls, text: str) -> "Request":
        """The request that `encoded` gave this text for."""
        return cls(**json.loads(bytes.fromhex(text)))

    def from_its_folder(self) -> "Request":
        """The same request, for a process that works in the output folder."""
        is_bundled = self.replicates and self.source in BUNDLED
        return replace(
            self, source=self.source if is_bundled else str(Path(self.source).absolute()), folder="."
        )

    def work(self, check_data: bool = False) -> Work:
        """The jobs that were asked for. The data is read only to check it."""
        source, folder = Path(self.source), Path(self.folder)
        if self.replicates:
            simulation = simulating.find_simulation(self.source)
            simulation = replace(simulation, name=self.name or simulation.name)
            return simulating.simulation_work(
                simulation, folder, self.replicates, self.chunk_size, self.pdf, self.command
            )
        data = {part: Path(path) for part, path in self.data.items()}
        templates = Path(self.templates) if self.templates else None
        if check_data:
            plan = planning.check_plan(source, folder, data, templates)
        else:
            plan, problems = planning.read_plan(source, data, templates)
            problems.raise_any()
        return planning.plan_work(plan, folder, self.pdf, self.command)
