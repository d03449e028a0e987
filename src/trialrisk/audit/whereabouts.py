"""Where a run's plan is, now that the output folder may have been moved or copied.

A manifest gives the plan's path from the folder and nothing absolute, so that it is the same anywhere. Each
receipt also has the `place` of the folder at the time, and the two together say where the plan was.
"""

import os
from contextlib import suppress
from pathlib import Path

from trialrisk import files, layout
from trialrisk.errors import InputError
from trialrisk.files import Json


def place_of_run(folder: Path, manifest: Json) -> str:
    """Where the folder was when it got this manifest of a plan, or "" if that is not known."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, InputError):
        receipt = files.read_json(folder / layout.RECEIPT.format(job="manifest"))
        if receipt["owner"] == manifest["plan"]["path"]:
            return str(receipt["place"])
    return ""


def is_a_copy(folder: Path, place: str) -> bool:
    """Whether the folder that was at this place is still there, and is not this one."""
    return os.path.isdir(Path(place, layout.EARLIER).parent) and Path(place).resolve() != folder.resolve()


def plan_left_behind(folder: Path, path: str, place: str) -> Path | None:
    """The plan that had this path from the folder at its former place, if it is still there.

    A plan inside the folder goes wherever the folder goes.
    """
    is_inside = not path.startswith("..")
    if not place or (is_inside and (os.path.isfile(folder / path) or is_a_copy(folder, place))):
        return None
    former = Path(os.path.normpath(Path(place, path)))  # neither had a link in it, and `place` may be gone
    return former if os.path.isfile(former) else None
