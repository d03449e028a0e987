"""The step `chunk`: a range of a simulation's replicates, over every scenario."""

import io

from trialrisk import layout
from trialrisk.files import Contents, Json
from trialrisk.pipeline.jobs import Job, Work


def job(simulation: Json, start: int, stop: int, megabytes: float = 0, seconds_each: float = 0) -> Job:
    """The job that runs these replicates. `simulation` holds its name and its scenario."""
    name, span = simulation["name"], f"{start}-{stop}"
    return Job(
        name=f"chunk/simulations/{name}/{span}",
        inputs=[],
        outputs=[layout.CHUNK.format(simulation=name, chunk=span)],
        settings=simulation | {"start": start, "stop": stop},
        function=run,
        megabytes=megabytes,
        seconds=seconds_each * (stop - start),
    )


def run(work: Work, job: Job) -> Contents:
    """The results of each replicate, as an array."""
    import numpy as np

    from trialrisk.simulation.catalogue import study_named
    from trialrisk.simulation.study import run_chunk

    study, stream = study_named(job.settings["name"], job.settings["scenario"]), io.BytesIO()
    np.save(stream, run_chunk(study, job.settings["start"], job.settings["stop"]))
    return {job.outputs[0]: stream.getvalue()}
