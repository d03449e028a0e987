"""The manifest, verify, archive and diff."""

import hashlib
import json
import re
import shutil
import zipfile

import pandas as pd
import pytest
from helpers import ARMS, ROOT, command, contents, long, render, run_steps, simulated, write_plan
from rocrate.rocrate import ROCrate

import trialrisk
from trialrisk import files
from trialrisk.audit import compare
from trialrisk.audit.archive import pack
from trialrisk.audit.crate import manifest_and_crate
from trialrisk.audit.stored import open_run
from trialrisk.pipeline.planning import check_plan, plan_work
from trialrisk.records.description import Description
from trialrisk.records.fits import FitRecord
from trialrisk.records.reports import Collected, Page
from trialrisk.records.sensitivity import SensitivityRecord
from trialrisk.report.content.study import study_report

TRIAL = simulated(7).assign(id=lambda frame: "patient-" + frame.id.astype(str))
STUDY = ARMS | {"cluster": "id", "analyses": {"primary": {}}}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audit")
    command("run", write_plan(folder, TRIAL, STUDY, seed=8).name, "--no-pdf", cwd=folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "moved")


def manifest_of(folder):
    return json.loads((folder / "manifest.json").read_text())


def test_the_manifest_covers_every_output(finished):
    manifest = manifest_of(finished)
    found = contents(finished, "results", "reports")
    assert manifest["outputs"] == {
        name: hashlib.sha256(content).hexdigest() for name, content in found.items()
    }
    assert (
        manifest["data"]["trial"]["sha256"]
        == hashlib.sha256((finished / "trial.csv").read_bytes()).hexdigest()
    )
    assert manifest["command"] == "trialrisk run plan.yaml --no-pdf" and manifest["seeds"] == {"plan": 8}
    assert manifest["software"]["version"] == trialrisk.__version__ and "numpy" in manifest["packages"]
    assert bool(manifest["software"]["commit"]) == (ROOT / ".git").exists()


def test_reports_hold_no_participant_and_no_path(finished):
    for name, content in contents(finished, "reports").items():
        assert b"patient-" not in content and str(finished).encode() not in content, name


def test_the_crate_links_a_fit_to_its_input(finished):
    crate = ROCrate(finished)
    action = crate.get("#fit/trial/primary")
    assert "results/trial/table.parquet" in [entity.id for entity in action["object"]]
    assert [entity.id for entity in action["result"]] == ["results/trial/fits/primary.json"]
    assert {(finished / entity.id).is_file() for entity in crate.data_entities} == {True}
    assert all(key in crate.root_dataset for key in ("name", "description", "datePublished", "license"))


@pytest.mark.parametrize("fault", ["changed", "lost"])
@pytest.mark.parametrize(
    "name",
    [
        "plan.yaml",
        "trial.csv",
        "reports/trial/results.csv",
        "results/trial/table.parquet",
        "manifest.json",
        "ro-crate-metadata.json",
    ],
)
def test_verify_names_the_file(folder, name, fault):
    if fault == "lost":
        (folder / name).unlink()
    else:
        (folder / name).write_bytes((folder / name).read_bytes().replace(b"a", b"b", 1))
    assert f"{fault}: {name}" in command("verify", folder, status=1)


def test_a_rerun_is_byte_identical(folder):
    said = command("verify", folder, "--rerun")
    assert re.search(r"\b([1-9]\d+) of its \1 files are byte-identical", said)


@long
def test_a_rerun_finds_a_forgery_that_checksums_miss(folder, monkeypatch):
    name = "reports/trial/results.csv"
    estimate = (folder / name).read_text().splitlines()[1].split(",")[6]
    (folder / name).write_text((folder / name).read_text().replace(estimate, "0.5"))
    monkeypatch.chdir(folder)
    manifest = files.read_json("manifest.json")
    manifest["outputs"][name] = files.sha256(name)
    for path, text in zip(("manifest.json", "ro-crate-metadata.json"), manifest_and_crate(manifest)):
        files.write(path, text)
    said = command("verify", "--rerun", status=1)
    assert "Verified" in said and "estimate 0.5 ->" in said


@pytest.mark.parametrize("with_data", [False, True])
def test_an_archive_verifies_elsewhere(folder, tmp_path, with_data):
    packed = tmp_path / "run.zip"
    command("archive", folder, "--out", packed, *["--with-data"] * with_data)
    shutil.rmtree(folder)
    assert "Verified" in command("verify", packed)
    with zipfile.ZipFile(packed) as archive:
        assert {"requirements.lock", "results/plan.yaml", "manifest.json"} < set(archive.namelist())
        assert any(b"patient-" in archive.read(name) for name in archive.namelist()) == with_data
        assert any(name.endswith(".parquet") for name in archive.namelist()) == with_data
        archive.extractall(tmp_path / "unpacked")
    (tmp_path / "unpacked/reports/index.html").write_text("")
    with open_run(tmp_path / "unpacked") as run:
        assert run.faults() == ["changed: reports/index.html"]


def test_a_changed_run_is_not_packed(folder):
    (folder / "reports/index.html").write_text("")
    assert "not packed" in command("archive", cwd=folder, status=1)


def test_diff(finished, tmp_path):
    assert command("diff", finished, finished) == "No estimate moved.\nNothing changed upstream.\n"
    plan = write_plan(tmp_path, TRIAL[4:], STUDY | {"analyses": {"primary": {"variance": "robust"}}}, seed=8)
    said = command(
        "diff",
        finished,
        render(plan, tmp_path, leave_out=["figures", "tables", "render", "word"], manifest=True),
    )
    assert "trial/primary arm[1] risk_ratio: estimate" in said
    assert "content of trial.csv changed" in said and "primary.variance: small-sample -> robust" in said


def test_a_newer_format_is_refused(folder):
    (folder / "manifest.json").write_text(json.dumps(manifest_of(folder) | {"format_version": 99}))
    assert "newer trialrisk" in command("verify", folder, status=2)


@pytest.mark.parametrize("archive", sorted((ROOT / "tests/stored").glob("*.zip")), ids=lambda path: path.stem)
def test_archives_of_every_format_still_open(archive, tmp_path):
    """Each is a run on simulated data. Its plan must still run and give its results."""
    with open_run(archive) as stored:
        assert not stored.faults()
        work = plan_work(check_plan(stored.plan(), data=stored.data()), tmp_path, False, "test")
        with open_run(run_steps(work, ["figures", "tables", "render", "word"])) as again:
            moves = compare.moved(stored, again, compare.RERUN_TOLERANCE)
            assert not [move for move in moves if move.moves_a_number]
            for run in (stored, again):
                assert pd.read_csv(run.folder / "reports/trial/results.csv").estimate.notna().any()


@long
def test_a_simulation_verifies_beside_a_plan(folder):
    command("simulate", "lin", "--replicates", "4", "--no-pdf", cwd=folder)
    said = command("verify", "--rerun", cwd=folder)
    assert said.count("Verified") == said.count("The rerun agrees") == 2
    command("archive", "manifests/lin.json", cwd=folder)
    assert "Verified" in command("verify", "trialrisk-archive.zip", cwd=folder)
    (folder / "reports/simulations/lin/summary.csv").write_text("")
    assert "changed: reports/simulations/lin/summary.csv" in command("verify", cwd=folder, status=1)


def test_the_records_of_format_1_load_whole_and_give_a_report():
    with open_run(ROOT / "tests/stored/format-1.zip") as stored:
        results = stored.folder / "results/trial"
        for name, record in (
            ("fits/primary", FitRecord),
            ("description", Description),
            ("sensitivity", SensitivityRecord),
        ):
            assert (
                files.read_json(results / f"{name}.json").keys()
                <= record.load(results / f"{name}.json").model_fields_set
            )
        report = study_report(Collected.load(results / "collected.json"), Page(kind="study"))
    assert (
        "was 2.26 (95% CI 0.41 to 12.44" in report.lead
        and "concentrated in few clusters" in report.warnings[0]
    )


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("reports/more.html", "added: reports/more.html"),
        ("reports/index.html", "twice in the archive"),
        (8, "is encrypted"),
        (10, "Deflate64"),
    ],
)
def test_an_archive_that_was_altered(folder, change, words):
    packed = folder / "run.zip"
    with open_run(folder) as run:
        pack(run, packed, with_data=False)
    if isinstance(change, str):
        with zipfile.ZipFile(packed, "a") as archive:
            archive.writestr(change, (folder / "reports/index.html").read_bytes())
    else:  # the flags, or the method, of a member in the directory
        content = bytearray(packed.read_bytes())
        content[content.rindex(b"PK\x01\x02") + change] = 9
        packed.write_bytes(content)
    assert words in command("verify", packed, status=1)


@pytest.mark.parametrize("with_data", [False, True])
def test_an_archives_crate_describes_what_is_in_it(folder, with_data):
    with open_run(folder) as run:
        pack(run, folder / "run.zip", with_data)
    with zipfile.ZipFile(folder / "run.zip") as archive:
        graph = json.loads(archive.read("ro-crate-metadata.json"))["@graph"]
        described = {entity["@id"] for entity in graph if entity["@type"] == "File"}
        assert described == set(archive.namelist()) - {"ro-crate-metadata.json"}
