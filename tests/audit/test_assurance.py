"""No stale result and no false "Verified": through links, with files saved mid-run, and after a move."""

import hashlib
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import ARMS, ROOT, command, contents, first_always, long, run_steps, simulated, write_plan

from trialrisk import files
from trialrisk.audit import compare
from trialrisk.audit.archive import pack
from trialrisk.audit.crate import manifest_and_crate
from trialrisk.audit.stored import StoredRun, open_run, run_before
from trialrisk.errors import InputError, RunError
from trialrisk.pipeline import planning, simulating
from trialrisk.pipeline.cache import receipts
from trialrisk.pipeline.running import make

TRIAL = simulated(3)
OTHER = TRIAL.assign(y=TRIAL.y.where(TRIAL.index >= 40, TRIAL.arm))
STUDY = ARMS | {"analyses": {"primary": {}}}
NOT_NEEDED = ("figures", "tables", "render", "word", "index")
STYLE = b"\xef\xbb\xbfh1 { color: teal }\r\n"  # as Notepad saves it


def write(folder, frame=None, name="trial", templates=None, **keys):
    top = {"templates": templates} if templates else {}
    return write_plan(folder, frame, STUDY | keys, name, double_programming=False, **top)


def work_for(plan, out, check=True):
    checked = planning.check_plan(plan) if check else planning.read_plan(plan)[0]
    return planning.plan_work(checked, out, False, "test")


def run(plan, out):
    """The stale jobs in this process, but for those that render."""
    work = work_for(plan, out)
    work.jobs = {name: job for name, job in work.jobs.items() if job.step not in NOT_NEEDED}
    work.jobs["manifest"].inputs = [
        path for path in work.jobs["manifest"].inputs if work.makers[path] in work.jobs
    ]
    for name in receipts.stale(work):
        make(work, name)
    return out


def faults(folder, plan=None):
    with open_run(folder, plan) as stored:
        return stored.faults()


def ratio_in(folder):
    return pd.read_csv(folder / "reports/trial/results.csv").query("measure == 'risk_ratio'").estimate.item()


def ratio_of(frame):
    risks = frame.groupby("arm").y.mean()
    return pytest.approx(risks[1] / risks[0])


def rewrite_manifest(folder, change):
    """Change a manifest and keep its crate in step, as a run that had recorded this would."""
    manifest = files.read_json(folder / "manifest.json")
    change(manifest)
    text, crate = manifest_and_crate(manifest)
    (folder / "manifest.json").write_text(text)
    (folder / "ro-crate-metadata.json").write_text(crate)


# Links


@pytest.fixture
def linked(tmp_path):
    """`home/plans` and `home/out` are links. An old copy of the data is where `plans/..` seems to lead."""
    write(tmp_path / "store/deep/plans", data="../d.csv", templates="../mine")
    for name in ("store/deep/mine", "scratch/user/out", "home"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "store/deep/mine/style.css").write_bytes(STYLE)
    (tmp_path / "home/plans").symlink_to(tmp_path / "store/deep/plans")
    (tmp_path / "home/out").symlink_to("../scratch/user/out")
    for name in ("home/d.csv", "store/deep/d.csv"):
        TRIAL.to_csv(tmp_path / name, index=False)
    return tmp_path / "home"


@pytest.mark.parametrize(
    "path", ["plans/../d.csv", "out/../../../home/plans/../d.csv", "../home/plans/plan.yaml"]
)
def test_a_shortened_path_and_a_checksum_are_of_the_file_that_is_read(linked, monkeypatch, path):
    monkeypatch.chdir(linked)
    Path("d.csv").write_text("old")
    assert files.sha256(path) == hashlib.sha256(Path(path).read_bytes()).hexdigest()
    for given in (Path(path), linked / path):
        assert os.path.samefile(os.path.normpath(files.without_steps_back(given)), path)


def test_a_run_through_links_sees_new_data_and_can_be_audited(linked):
    plan, out = linked / "plans/plan.yaml", linked / "out"
    work = work_for(plan, out)
    run_steps(work, NOT_NEEDED)
    assert not receipts.stale(work) and not faults(out)
    OTHER.to_csv(linked / "plans/../d.csv", index=False)
    assert "clean/trial" in receipts.stale(work)
    assert faults(out) == ["changed: ../../../store/deep/plans/../d.csv"]
    assert ratio_in(run(plan, out)) == ratio_of(OTHER) != ratio_in(run_before(out))
    assert "content of ../d.csv changed" in command("diff", out)
    with open_run(out) as stored:
        pack(stored, linked / "run.zip", with_data=True)
    assert not faults(linked / "run.zip")


def test_a_linked_plan_goes_with_the_data_beside_the_link(tmp_path):
    shared = write(tmp_path / "shared", TRIAL)
    site = tmp_path / "site"
    site.mkdir()
    (site / "current.yaml").symlink_to(shared)
    (site / "trial.csv").symlink_to(shared.with_name("new.csv"))
    OTHER.to_csv(site / "trial.csv", index=False)
    out = run(site / "current.yaml", tmp_path / "out")
    assert ratio_in(out) == ratio_of(OTHER) and not faults(out)
    (site / "trial.csv").unlink()
    (site / "trial.csv").symlink_to(shared.with_name("trial.csv"))
    assert faults(out) == ["changed: ../site/trial.csv"]


def test_a_drafted_plan_names_the_link_and_not_todays_target(linked):
    (linked / "latest.csv").symlink_to("d.csv")
    command("init", "latest.csv", "--out", "plans/new.yaml", cwd=linked)
    assert "../../../home/latest.csv" in (linked / "plans/new.yaml").read_text()


def test_a_linked_template_is_refused_as_a_link(linked):
    (linked / "plans/../mine/table.html.j2").symlink_to("style.css")
    with pytest.raises(InputError, match=r"is a link\. Put a copy"):
        planning.check_plan(linked / "plans/plan.yaml")


@long
@pytest.mark.parametrize("way", ["trialrisk", "snakemake", "module"])
def test_each_way_to_run_follows_links(linked, way):
    (linked / "Snakefile").write_text(
        f"module reanalysis:\n    snakefile: '{ROOT}/workflow/Snakefile'\n"
        "    config: {'plan': 'plans/plan.yaml'}\n    prefix: 'out'\n\n"
        "use rule * from reanalysis as reanalysis_*\n"
    )
    plain = ("-s", ROOT / "Snakefile", "--configfile", "plans/plan.yaml", "--directory", "out")
    words = {
        "trialrisk": ("run", "plans/plan.yaml", "--out", "out", "--no-pdf"),
        "snakemake": ("snakemake", "--cores", "1", *plain),
        "module": ("snakemake", "--cores", "1", "reanalysis_all"),
    }[way]
    command(*words, cwd=linked)
    OTHER.to_csv(linked / "plans/../d.csv", index=False)
    command(*words, cwd=linked)
    assert ratio_in(linked / "out") == ratio_of(OTHER)
    (linked / "d.csv").unlink()
    assert "Nothing to" in command(*words, cwd=linked)
    assert "The rerun agrees" in command("verify", "out", "--rerun", cwd=linked)


# Files that are saved during a run


def test_a_plan_saved_during_the_check_is_not_the_one_recorded(tmp_path):
    plan = write(tmp_path, TRIAL)
    used, checked = plan.read_bytes(), planning.check_plan(plan)
    write(tmp_path, adjust=["x"])
    run_steps(planning.plan_work(checked, tmp_path, False, "test"), NOT_NEEDED)
    assert files.read_json(tmp_path / "manifest.json")["plan"]["sha256"] == hashlib.sha256(used).hexdigest()
    assert (tmp_path / "results/plan.yaml").read_bytes() == used
    assert faults(tmp_path) == ["changed: plan.yaml"]


def test_a_plan_saved_as_it_is_parsed_is_not_the_one_copied(tmp_path, monkeypatch):
    plan, parse = write(tmp_path, TRIAL), planning.load_leniently
    used = plan.read_bytes()
    monkeypatch.setattr(planning, "load_leniently", lambda *given: (parse(*given), plan.write_text(""))[0])
    assert planning.read_plan(plan)[0].text == used


def test_a_scenario_saved_after_it_was_read_is_not_the_one_copied(tmp_path):
    path = Path(shutil.copy(min(ROOT.glob("config/scenarios/*.yaml")), tmp_path))
    used, simulation = path.read_bytes(), simulating.find_simulation(str(path))
    path.write_text("")
    *_, closing = simulating.simulation_work(simulation, tmp_path, 2, None, False, "test").jobs.values()
    assert list(closing.context["copies"].values()) == [used]
    assert closing.settings["plan"]["sha256"] == hashlib.sha256(used).hexdigest()


def with_subjects(folder, **keys):
    folder.mkdir(exist_ok=True)
    TRIAL[["id", "arm"]].drop_duplicates().to_csv(folder / "subjects.csv", index=False)
    return write(
        folder,
        TRIAL.drop(columns="arm"),
        cluster="id",
        subjects={"data": "subjects.csv", "key": "id"},
        **keys,
    )


def swap_during_reading(monkeypatch, path):
    """Have a file hold a blank line more while it is read, and be as it was before and after."""
    read, usual = Path.read_bytes, path.read_bytes()

    def swapped(self):
        if self != path:
            return read(self)
        path.write_bytes(usual + b"\n")
        content = read(self)
        path.write_bytes(usual)
        return content

    monkeypatch.setattr(Path, "read_bytes", swapped)
    return hashlib.sha256(usual + b"\n").hexdigest()


@pytest.mark.parametrize("name", ["trial.csv", "subjects.csv"])
def test_no_step_publishes_from_other_bytes_than_its_receipt_names(tmp_path, monkeypatch, name):
    plan = with_subjects(tmp_path)
    checksum = swap_during_reading(monkeypatch, tmp_path / name)
    assert {file.name: file.sha256 for file in planning.check_plan(plan).findings["trial"].files}[
        name
    ] == checksum
    for check in (True, False):
        for job in ("check/trial", "clean/trial"):
            with pytest.raises(RunError, match=f"{name} changed while"):
                make(work_for(plan, tmp_path, check), job)
    assert not (tmp_path / "results").exists()


def test_a_catalogue_is_hashed_as_it_is_read(tmp_path, monkeypatch):
    for name in ("trial.sas7bdat", "formats.sas7bcat"):
        (tmp_path / name).write_bytes(b"never parsed")
    work = work_for(write(tmp_path, data="trial.sas7bdat"), tmp_path, check=False)
    swap_during_reading(monkeypatch, tmp_path / "formats.sas7bcat")
    with pytest.raises(RunError, match=r"formats\.sas7bcat changed while"):
        make(work, "clean/trial")


def test_data_saved_just_before_the_manifest_is_not_recorded(tmp_path, monkeypatch):
    work = work_for(write(tmp_path, TRIAL), tmp_path)
    run_steps(work, NOT_NEEDED)
    before, is_current = (tmp_path / "manifest.json").read_bytes(), receipts.is_current

    def saved_after_the_last_look(work, name):
        answer = is_current(work, name)
        if name == work.needs("manifest")[-1]:
            OTHER.to_csv(tmp_path / "trial.csv", index=False)
        return answer

    monkeypatch.setattr(receipts, "is_current", saved_after_the_last_look)
    with pytest.raises(RunError, match="The data changed after"):
        make(work, "manifest")
    assert (tmp_path / "manifest.json").read_bytes() == before


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = tmp_path_factory.mktemp("finished")
    (project / "mine").mkdir()
    (project / "mine/style.css").write_bytes(STYLE)
    run(write(project, TRIAL, templates="mine"), project / "out")
    return project


@pytest.fixture
def project(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "project")


def test_data_saved_as_it_is_packed_gives_no_archive(project, monkeypatch):
    verify = StoredRun.faults
    monkeypatch.setattr(
        StoredRun, "faults", lambda run: (verify(run), write(project, OTHER, templates="mine"))[0]
    )
    with open_run(project / "out") as stored, pytest.raises(RunError, match=r"trial\.csv changed while"):
        pack(stored, project / "run.zip", with_data=True)
    assert not list(project.glob("*run.zip*"))


@pytest.mark.parametrize("as_archive", [False, True])
def test_a_manifest_of_another_plan_than_the_one_copied_fails(project, as_archive):
    """Earlier releases wrote such a manifest when the plan was saved during the check."""
    newer = hashlib.sha256(write(project, templates="mine", adjust=["x"]).read_bytes()).hexdigest()
    rewrite_manifest(project / "out", lambda manifest: manifest["plan"].update(sha256=newer))
    if as_archive:
        files.write_json(project / "out/archive.json", {"with_data": False, "files": {}})
    assert "changed: results/plan.yaml" in faults(project / "out")


def test_no_correction_explains_what_a_changed_file_of_subjects_moved(tmp_path):
    plan = with_subjects(tmp_path, analyses={"primary": {"method": "breslow-lee", "adjust": ["x"]}})
    old = run(plan, tmp_path / "old")
    rewrite_manifest(old, lambda manifest: manifest.update(corrections=[]))
    subjects = pd.read_csv(tmp_path / "subjects.csv")
    subjects.assign(arm=subjects.arm.where(subjects.id > 5, 1)).to_csv(tmp_path / "subjects.csv", index=False)
    with open_run(old) as before, open_run(run(plan, tmp_path / "new")) as after:
        moves = list(compare.moved(before, after))
    assert moves and not any(move.corrections for move in moves)


# Templates


@pytest.mark.parametrize(
    ("name", "content", "fault", "difference"),
    [
        ("style.css", b"h1 {}", "changed", "changed"),
        ("style.css", None, "lost", "removed"),
        ("table.html.j2", b"", "added", "added"),
    ],
)
def test_verify_and_diff_name_a_template(project, finished, name, content, fault, difference):
    out, path = project / "out", project / "mine" / name
    (project / "mine/.style.css.swp").write_text("an editor's file")
    assert not faults(out)
    path.unlink() if content is None else path.write_bytes(content)
    assert faults(out) == [f"{fault}: ../mine/{name}"]
    assert not faults(run(project / "plan.yaml", out))
    with open_run(finished / "out") as before, open_run(out) as after:
        assert f"template {name}: {difference}" in compare.upstream(before, after)


def test_the_manifest_and_the_archive_have_the_templates_own_bytes(project):
    recorded = json.loads((project / "out/manifest.json").read_text())["templates"]
    assert recorded == {"path": "mine", "sha256": {"style.css": hashlib.sha256(STYLE).hexdigest()}}
    with open_run(project / "out") as stored:
        pack(stored, project / "run.zip", with_data=False)
    shutil.rmtree(project / "mine")
    with open_run(project / "run.zip", project / "plan.yaml") as stored:
        assert not stored.faults() and stored.inside("results/templates/style.css").read_bytes() == STYLE


def test_a_manifest_from_before_templates_were_listed_verifies(project):
    rewrite_manifest(project / "out", lambda manifest: manifest.pop("templates"))
    assert not faults(project / "out")


def test_a_run_with_an_empty_folder_of_templates_can_be_repeated(project):
    checked = planning.check_plan(project / "plan.yaml", templates=project / "no-copies")
    assert checked.templates == {}


# Moved folders


def studies_in(out):
    return {Path(name).parts[1] for name in contents(out, "results", "reports") if name.count("/") > 1}


def moved(out, target, how="move"):
    target.parent.mkdir(parents=True, exist_ok=True)
    (shutil.copytree if how == "copy" else shutil.move)(out, target)
    if how == "move and link":
        out.symlink_to(target)
        return out
    return target


@pytest.mark.parametrize("how", first_always("move and link", "move", "copy"))
def test_a_moved_folder_knows_its_plan(tmp_path, capsys, how):
    plan = write(tmp_path / "project", OTHER)
    run(plan, plan.parent / "out")
    run(write(plan.parent, TRIAL), plan.parent / "out")
    out = moved(plan.parent / "out", tmp_path / "scratch/user/out", how)
    assert not faults(out)
    if how == "move":
        run(plan, out)
    run(write(plan.parent, name="renamed"), out)
    assert studies_in(out) == {"renamed"} and "warning" not in capsys.readouterr().out
    assert list(out.glob(".trialrisk/earlier/*/")) == [run_before(out)]
    assert ratio_in(run_before(out)) == ratio_of(TRIAL)


def test_a_copied_project_knows_its_own_plan(project, capsys):
    assert studies_in(run(write(project, name="renamed"), project / "out")) == {"renamed"}
    assert "warning" not in capsys.readouterr().out


def test_a_folder_knows_a_plan_that_moved_unchanged(tmp_path, capsys):
    out = run(write(tmp_path / "draft", TRIAL), tmp_path / "out")
    final = (tmp_path / "draft").rename(tmp_path / "final")
    assert "--plan" in command("verify", out, status=1) and not faults(out, final / "plan.yaml")
    run(final / "plan.yaml", out)  # the fits are current, so their receipts keep the plan's old path
    assert studies_in(run(write(final, name="renamed"), out)) == {"renamed"}
    assert "warning" not in capsys.readouterr().out


@pytest.mark.parametrize("target", first_always("second/out", "scratch/user/out"))
def test_a_moved_folder_keeps_its_studies_from_another_plan(tmp_path, capsys, target):
    """From `second/out`, the other plan has the very path that the folder's own plan had."""
    first, second = write(tmp_path / "first", TRIAL), write(tmp_path / "second", OTHER, name="other")
    out = moved(run(first, tmp_path / "first/out"), tmp_path / target)
    run(second, out)
    assert "first/plan.yaml. A copy of it" in capsys.readouterr().out
    assert studies_in(run(write(second.parent, name="another"), out)) == {"trial", "another"}
    assert len(list(out.glob(".trialrisk/earlier/*/"))) == 2
    assert studies_in(run(write(first.parent, name="renamed"), out)) == {"renamed", "another"}


def test_verify_names_the_files_that_it_checked_after_a_link_is_changed(tmp_path):
    write(tmp_path / "cut1", TRIAL)
    write(tmp_path / "cut2", OTHER)
    link = tmp_path / "current"
    link.symlink_to("cut1")
    out = run(link / "plan.yaml", tmp_path / "out")
    link.unlink()
    link.symlink_to("cut2")
    assert f"data: {tmp_path.resolve() / 'cut1/trial.csv'}" in command("verify", out)
    assert any("trial.csv" in fault for fault in faults(out, link / "plan.yaml"))
