"""The steps of a simulation."""

import numpy as np

from trialrisk import files, layout
from trialrisk.pipeline.work import Job
from trialrisk.simulation.catalogue import study_named
from trialrisk.simulation.study import run_chunk
from trialrisk.simulation.summary import clusters_needed, summarise


def chunk(job: Job, _: str, simulation: str, span: str) -> None:
    study = study_named(simulation, job.settings["scenario"])
    records = run_chunk(study, job.settings["start"], job.settings["stop"])
    with files.atomically(layout.CHUNK.format(simulation=simulation, chunk=span)) as stream:
        np.save(stream, records)


def summary(job: Job, _: str, simulation: str) -> None:
    paths = (layout.CHUNK.format(simulation=simulation, chunk=need.rsplit("/")[-1]) for need in job.needs)
    chunks = [np.load(path, mmap_mode="r") for path in paths]
    rows = summarise(study_named(simulation, job.settings["scenario"]), chunks, job.settings["replicates"])
    files.write_csv(
        layout.SUMMARY.format(simulation=simulation), list(rows[0]), (list(row.values()) for row in rows)
    )
    needed = list(clusters_needed(rows, job.settings["power"])) if job.settings["power"] else []
    files.write_json(layout.SUMMARY_RECORD.format(simulation=simulation), {"rows": rows, "needed": needed})
