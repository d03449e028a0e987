"""The files that must stay in step, and the package as a user installs it."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib

import pytest
import yaml
from helpers import LITTERS, ROOT, long, need
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from trialrisk.plan.methods import METHODS, VARIANCES
from trialrisk.plan.model import Plan, Study
from trialrisk.plan.scenario import Scenario

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_conda_and_the_lock_file_follow_pyproject():
    python, *_, through_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert python.replace("python=", ">=") == PROJECT["requires-python"]
    assert through_pip == {"pip": ["--requirement requirements.lock", "--editable ."]}
    lock = (ROOT / "requirements.lock").read_text()
    locked = dict(re.findall(r"^(\S+)==(\S+)", lock, re.M)[::-1])
    for wanted in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]):
        assert locked[canonicalize_name(wanted.name)] in wanted.specifier
    assert "://" not in lock


def test_the_schema_is_current():
    assert json.loads((ROOT / "workflow/plan.schema.json").read_text()) == Plan.model_json_schema(), (
        "make schema"
    )


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("methods", [*METHODS, *VARIANCES]),
        ("choosing", METHODS),
        ("plan", [*Plan.model_fields, *Study.model_fields]),
        ("simulation", Scenario.model_fields),
    ],
)
def test_the_docs_name_everything(page, names):
    text = (ROOT / f"docs/{page}.md").read_text()
    assert [name for name in names if f"`{name}`" not in text] == []


def test_links_in_the_docs():
    links = 0
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
        assert [target for target in targets if not (page.parent / target).exists()] == [], page
        links += len(targets)
    assert links


def test_each_word_of_the_filter_in_make_lowest_names_a_test():
    """pytest says nothing of a word that matches no test, so long as another does."""
    line = re.search(r'.*lowest/bin/pytest (.*) -k "(.*)"', (ROOT / "Makefile").read_text())
    paths = [ROOT / word for word in line[1].split() if word.startswith("tests/")]
    names = [name for path in paths for name in (path.name, *re.findall(r"def (test_\w+)", path.read_text()))]
    words = set(re.findall(r"\w+", line[2])) - {"and", "or", "not"}
    assert words and [word for word in words if not any(word in name for name in names)] == []


@pytest.mark.parametrize("source", ["wheel", "git"])
@long
def test_installed_outside_the_checkout(tmp_path, source):
    def run(*words):
        return subprocess.run(words, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout

    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)
        package = next(tmp_path.glob("dist/*.whl"))
    else:
        need("git")
        left_out = shutil.ignore_patterns(".*", "__pycache__", "tests", "reports", "logs", "*.parquet")
        git = "git", "-C", shutil.copytree(ROOT, tmp_path / "repository", ignore=left_out)
        run(*git, "init")
        run(*git, "add", ".")
        run(*git, "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "Copy")
        package = f"git+{git[-1].as_uri()}"
    # A new environment that borrows our libraries, but not the link to the checkout, which is a .pth file.
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    (next(tmp_path.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    run(
        "env/bin/python",
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
        package,
    )
    run("env/bin/trialrisk", "example", "example")
    script = (
        "import pandas, trialrisk; data = pandas.read_csv('example/data/litters.csv');"
        f"print(trialrisk.__file__, trialrisk.fit(data, **{LITTERS}))"
    )
    said = run("env/bin/python", "-c", script)
    assert said.startswith(str(tmp_path / "env")) and "diet[treated]" in said
    if source == "git":
        assert "No problems" in run("env/bin/trialrisk", "check", "example/config.yaml")
        return
    plan = yaml.safe_load((tmp_path / "example/config.yaml").read_text())
    litters = plan["studies"]["litters"] | {"analyses": {"primary": {"method": "attributable-risk"}}}
    (tmp_path / "example/config.yaml").write_text(yaml.safe_dump({"studies": {"litters": litters}}))
    assert "was 39.4%" in run("env/bin/trialrisk", "run", "example/config.yaml", "--no-pdf")
