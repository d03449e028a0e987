"""The run's provenance as an RO-Crate."""

import hashlib
import json
from pathlib import Path
from urllib.parse import quote

from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

from trialrisk import files, layout
from trialrisk.audit.stored import crate_digest
from trialrisk.files import Json

# RO-Crate requires a date, and a run's outputs must not depend on the clock.
_DATE = "1970-01-01"


def _crate(manifest: Json, present: dict[str, str]) -> Json:
    """The RO-Crate metadata of a run: its files, its data, and each job with its inputs and outputs.

    `present` are the files beside the crate, with any checksums. An output that is not among them is named as
    withheld, and not as a file.
    """
    crate = ROCrate()
    crate.name = manifest["title"]
    crate.description = (
        "A trial reanalysis by trialrisk. The date is a placeholder; the files in logs/ have the times."
    )
    crate.datePublished = _DATE

    def entity(identifier: str, kind: str, **properties: object) -> ContextEntity:
        return crate.add(ContextEntity(crate, identifier, {"@type": kind, **properties}))

    crate.license = entity("#licence", "CreativeWork", name="Not stated", description="Ask the run's owner.")
    software = manifest["software"]
    tool = entity("#trialrisk", "SoftwareApplication", name="trialrisk", version=software["version"])
    tool["url"] = f"pkg:generic/trialrisk@{software['version']}"  # RO-Crate requires one
    tool["identifier"] = software["commit"] or software["source_sha256"]
    outputs = {}
    for path, checksum in (manifest["outputs"] | present).items():
        about = {"name": Path(path).name} | ({"sha256": checksum} if checksum else {})
        outputs[path] = (
            crate.add_file(path, path, properties=about)
            if path in present
            else entity(f"#withheld/{path}", "CreativeWork", **about)
        )
    data = {
        study: entity(
            f"#data-{quote(study)}", "CreativeWork", name=Path(found["path"]).name, sha256=found["sha256"]
        )
        for study, found in manifest["data"].items()
    }
    actions = []
    for name, job in manifest["jobs"].items():
        inputs = [outputs[path] for need in job["needs"] for path in manifest["jobs"][need]["outputs"]]
        if name.startswith(("clean/", "check/")):
            read = [
                found
                for part, found in data.items()
                if name.split("/")[1].partition(".")[0] == part.split("/")[0]
            ]
            inputs = [outputs[layout.PLAN_COPY], *read]
        action = entity(f"#{name}", "CreateAction", name=name)
        action["instrument"], action["object"] = tool, inputs
        action["result"] = [outputs[path] for path in job["outputs"]]
        actions.append(action)
    crate.root_dataset["mentions"] = actions
    return json.loads(json.dumps(crate.metadata.generate(), sort_keys=True))


def crate_of_archive(manifest: Json, members: dict[str, str]) -> bytes:
    """The content of an archive's crate, given the checksums of the files that were packed."""
    return json.dumps(_crate(manifest, members), indent=1).encode() + b"\n"


def manifest_and_crate(manifest: Json) -> tuple[str, str]:
    """The texts of a run's manifest and of its crate.

    Each holds a checksum of the other, so that a change to either one shows.
    """
    crate = _crate(manifest, manifest["outputs"] | {layout.MANIFEST: ""})
    text = files.as_json(manifest | {"crate_digest": crate_digest(crate)})
    entry = next(entity for entity in crate["@graph"] if entity["@id"] == layout.MANIFEST)
    entry["sha256"] = hashlib.sha256(text.encode()).hexdigest()
    return text, json.dumps(crate, indent=1) + "\n"
