"""Which plan made a file of the output folder. A plan goes by its path from where the folder is now."""

import os

from trialrisk import files
from trialrisk.audit.whereabouts import is_a_copy, place_of_run, plan_left_behind
from trialrisk.files import Json
from trialrisk.pipeline.cache import receipts
from trialrisk.pipeline.jobs import Work


def _path_now(work: Work, path: str, place: str) -> str:
    """The present path of the plan that had this path when the folder was at this place."""
    plan = plan_left_behind(work.folder, path, place)
    was_copied_too = path == work.owner and is_a_copy(work.folder, place)
    return files.path_from(work.folder, plan) if plan and not was_copied_too else path


def _has_the_same_inputs(work: Work, manifest: Json) -> bool:
    """Whether the work's plan and data are, byte for byte, those of this manifest."""
    closing = work.jobs["manifest"]
    recorded = {name: entry["sha256"] for name, entry in manifest["data"].items()}
    return bool(
        manifest["plan"]["sha256"] == closing.settings["plan"]["sha256"]
        and recorded == {name: files.checksum(path) for name, path in closing.sources.items()}
    )


def owner_of_run(work: Work, manifest: Json) -> str:
    """The plan whose run this manifest closed."""
    recorded = manifest["plan"]["path"]
    if work.simulation:
        return str(recorded)
    owner = _path_now(work, recorded, place_of_run(work.folder, manifest))
    may_have_moved = recorded == work.owner or not os.path.isfile(work.folder / owner)
    if owner != work.owner and may_have_moved and _has_the_same_inputs(work, manifest):
        return work.owner
    return owner


def owner_of_job(work: Work, job: str, manifest: Json | None) -> str:
    """The plan or the simulation that a job's files belong to, given the last manifest. "" if unknown."""
    receipt = receipts.read(work.folder, job)
    if "/simulations/" in job:
        return receipt.owner
    if manifest and not work.simulation:
        # A job that stayed current keeps its receipt, however often the plan's path has changed since.
        listed = manifest.get("jobs", {}).get(job, {}).get("outputs")
        is_of_the_run = listed and all(
            receipt.outputs.get(name) == manifest["outputs"][name] for name in listed
        )
        if is_of_the_run or not receipt.owner:
            return owner_of_run(work, manifest)
    return receipt.owner and _path_now(work, receipt.owner, receipt.place)
