"""The tutorial and the README's first example, followed as a reader would."""

import os
import re
import shutil
import subprocess

from helpers import BIN, ROOT, long, render


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


@long
def test_each_command_prints_what_the_tutorial_shows(tmp_path):
    environment, plan, ran = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}, tmp_path / "plan.yaml", []
    for kind, text in blocks("docs/tutorial.md"):
        if kind == "yaml":  # an indented block is added to the plan
            plan.write_text(plan.read_text() + text if text.startswith(" ") else text)
            continue
        for typed, *shown in (part.splitlines() for part in re.split(r"^\$ ", text, flags=re.M)[1:]):
            done = subprocess.run(
                typed, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True
            )
            printed = done.stdout + done.stderr
            assert bool(done.returncode) == any(line.startswith("error:") for line in shown), printed
            for line in shown:
                assert re.search(".*".join(map(re.escape, line.split("…"))), printed), (line, printed)
            ran.append((typed, printed))
    first_run, second_run = (printed for typed, printed in ran if typed.startswith("trialrisk run"))
    assert "fit/" in first_run and "fit/" not in second_run
    assert ran[-1][0].startswith("trialrisk verify")


def test_the_readmes_plan_gives_its_sentence(tmp_path):
    plan = next(text for kind, text in blocks("README.md") if kind == "yaml")
    (tmp_path / "plan.yaml").write_text(plan)
    shutil.copy(ROOT / "config/data/indomethacin.csv", tmp_path)
    sentence = re.search(r"^> (.+)", (ROOT / "README.md").read_text(), re.M)[1]
    render(tmp_path / "plan.yaml", tmp_path, leave_out=["figures", "tables", "render", "word"])
    assert sentence in (tmp_path / "reports/index.html").read_text()
