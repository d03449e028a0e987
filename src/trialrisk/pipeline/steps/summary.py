"""The step `summary`: a simulation's bias, error, coverage and power."""

from trialrisk import layout
from trialrisk.files import Contents, Json, as_csv
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.records.reports import Summary


def job(simulation: Json, chunks: list[Job], replicates: int, power: float | None) -> Job:
    """The job that summarises the first `replicates` of these chunks. `power` is that which is sought."""
    name = simulation["name"]
    return Job(
        name=f"summary/simulations/{name}",
        inputs=[chunk.outputs[0] for chunk in chunks],
        outputs=[layout.SUMMARY_RECORD.format(simulation=name), layout.SUMMARY.format(simulation=name)],
        settings=simulation | {"replicates": replicates, "power": power},
        function=run,
    )


def run(work: Work, job: Job) -> Contents:
    """The summary, as a record and as a CSV file."""
    import numpy as np

    from trialrisk.simulation.catalogue import study_named
    from trialrisk.simulation.summary import clusters_needed, summarise

    settings, chunks = job.settings, [np.load(work.folder / path, mmap_mode="r") for path in job.inputs]
    rows = summarise(study_named(settings["name"], settings["scenario"]), chunks, settings["replicates"])
    needed = list(clusters_needed(rows, settings["power"])) if settings["power"] else []
    names = [*max(rows, key=len)]  # a scenario with periods has more settings
    table = as_csv(names, ([row.get(name) for name in names] for row in rows))
    return dict(zip(job.outputs, (Summary.model_validate({"rows": rows, "needed": needed}).as_json(), table)))
