"""A run of the released version, which had none of the corrections, against the same plan today."""

import shutil
import zipfile

import pytest
from helpers import ROOT, command, run_steps

from trialrisk.audit import compare
from trialrisk.audit.corrections import CORRECTIONS
from trialrisk.audit.stored import open_run
from trialrisk.pipeline.planning import check_plan, plan_work

# The results of each release on simulated data. Each analysis is named after its correction.
RELEASED = ROOT / "tests/stored/corrected/uncorrected.zip"  # commit f71f637
SECOND_RELEASE = ROOT / "tests/stored/corrected/uncorrected-0.2.0.zip"  # commit a7d2471
# Corrections of how a file is read, which tests/intake checks on files of each kind.
OF_READING = {
    "value-matching", "merged-cells", "quotation-mark", "subjects-keys", "filtered-dropouts",
    "order-of-dates",
}  # fmt: skip


def run_again(archive, folder):
    with open_run(archive) as stored:
        work = plan_work(check_plan(stored.plan(), data=stored.data()), folder, False, "test")
        return run_steps(work, ["figures", "tables", "render", "word"])


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return run_again(RELEASED, tmp_path_factory.mktemp("today"))


def corrections_shown(archive, folder):
    with open_run(archive) as old, open_run(folder) as new:
        moves = list(compare.moved(old, new))
        backwards = list(compare.moved(new, old))
    assert sorted(move.corrections for move in backwards) == sorted(move.corrections for move in moves)
    shown = set()
    for move in moves:
        analysis = move.text.split()[0].split("/")[1]
        assert analysis in move.corrections or move.corrections == ["warnings"], move
        shown.add(analysis)
    return shown


def test_each_difference_has_its_correction(today, tmp_path):
    shown = corrections_shown(RELEASED, today)
    shown |= corrections_shown(SECOND_RELEASE, run_again(SECOND_RELEASE, tmp_path))
    assert shown == CORRECTIONS.keys() - OF_READING - {"few-clusters"}


def test_diff_names_them_and_no_change_of_plan(today):
    said = command("diff", RELEASED, today)
    assert "[correction: centred-update]" in said and "'update: published' gives the paper's step" in said
    assert "studies." not in said and "No correction explains" not in said


def test_a_difference_that_no_correction_can_make_names_none(today, tmp_path):
    folder = shutil.copytree(today, tmp_path / "forged")
    table = folder / "reports/protective/results.csv"
    table.write_text(table.read_text().replace("-0.86666", "-0.5"))
    said = command("diff", RELEASED, folder)
    assert "[correction: attributable-interval]" not in said and "No correction explains" in said


def test_the_papers_step_can_be_had_back(tmp_path):
    with open_run(RELEASED) as stored, zipfile.ZipFile(RELEASED) as archive:
        plan = archive.read("results/plan.yaml").decode()
        (tmp_path / "plan.yaml").write_text(plan.replace("breslow-lee", "breslow-lee, update: published"))
        work = plan_work(
            check_plan(tmp_path / "plan.yaml", data=stored.data()), tmp_path / "run", False, "test"
        )
        with open_run(run_steps(work, ["figures", "tables", "render", "word"])) as again:
            moved = [move.text for move in compare.moved(stored, again) if move.corrections != ["warnings"]]
    assert moved and not [text for text in moved if "/centred-update" in text]
    assert "centred-update,breslow-lee" in (tmp_path / "run/reports/sites/results.csv").read_text()


def test_the_upgrade_note_lists_them():
    note = (ROOT / "docs/upgrading.md").read_text()
    assert [name for name in CORRECTIONS if f"`{name}`" not in note] == []
