"""The step `manifest`: the checksums and the provenance of everything. It closes a run."""

from pathlib import Path

from trialrisk import files, layout
from trialrisk.audit import environment
from trialrisk.audit.corrections import CORRECTIONS
from trialrisk.audit.withholding import with_marks
from trialrisk.errors import RunError
from trialrisk.files import Contents, Json
from trialrisk.pipeline.cache import receipts
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.records.cleaning import Checked


def job(work: Work, about: Json, copies: Contents, command: str, sources: dict[str, Path]) -> Job:
    """The job that comes after all those in `work`.

    `about` is what the manifest says of the plan. `copies` are kept beside the results, the plan's first.
    """
    return Job(
        name=f"manifest/simulations/{work.simulation}" if work.simulation else "manifest",
        sources=sources,
        inputs=list(work.makers),
        outputs=[*work.manifest_and_crate, next(iter(copies))],
        settings={"title": None, "software": environment.software(), "corrections": list(CORRECTIONS)}
        | about,
        function=run,
        context={"command": command, "copies": copies},
        closes_run=True,
    )


def _personal(work: Work, study: str) -> list[str]:
    """The plan's values that could name a participant, as the checks of a study's outcomes found them."""
    checks = (
        job for job in work.jobs.values() if job.step == "check" and job.subject.partition(".")[0] == study
    )
    return [value for job in checks for value in Checked.load(work.folder / job.outputs[0]).personal]


def run(work: Work, job: Job) -> Contents:
    """The copies, the RO-Crate and the manifest."""
    from trialrisk.audit.crate import manifest_and_crate

    copies: Contents = job.context["copies"]
    jobs, outputs, participant_level = {}, files.checksums(copies), []
    for name in work.needs(job.name):
        receipt = receipts.read(work.folder, name)
        if not work.jobs[name].sources_as(job.seen).items() <= receipt.inputs.items():
            raise RunError(f"The data changed after {name} had read it. Run the command again.")
        written = {
            path: checksum for path, checksum in receipt.outputs.items() if not path.startswith("logs/")
        }
        jobs[name] = {"needs": work.needs(name), "outputs": list(written)}
        outputs |= written
        if work.jobs[name].step == "clean":
            participant_level += [
                path.format(study=work.jobs[name].subject) for path in layout.PARTICIPANT_LEVEL
            ]
    data = job.settings["data"]
    studies = {
        name: with_marks(keys, _personal(work, name)) for name, keys in job.settings["studies"].items()
    }
    content = job.settings | {
        "data": {name: entry | {"sha256": job.seen[job.sources[name]]} for name, entry in data.items()},
        "studies": studies,
        "command": job.context["command"],
        **environment.machine(),
        "outputs": dict(sorted(outputs.items())),
        "participant_level": participant_level,
        "jobs": jobs,
    }
    manifest, crate = manifest_and_crate(content)
    # The manifest comes last: until it is in place, the earlier run is the last complete one.
    return copies | {job.outputs[1]: crate, job.outputs[0]: manifest}
