"""All that trialrisk uses of Snakemake beyond its documentation, on a small workflow of the test's own."""

import ast
import json
import re
from importlib import import_module
from pathlib import Path

import pytest
from helpers import ROOT, command

from trialrisk import files

SOURCE = files.PACKAGE / "pipeline/snakemake_internals.py"
NAMES = [
    "snakemake.io.IOFile",
    "snakemake.io.flag",
    "snakemake.logging.logger",
    "snakemake.path_modifier.PATH_MODIFIER_FLAG",
    "snakemake.settings.enums.RerunTrigger",
    "snakemake_interface_logger_plugins.common.LogEvent",
]
ATTRIBUTES = [
    "workflow.config_settings.config",
    "workflow.dag.forcefiles.update",
    "workflow.execution_settings.latency_wait",
    "workflow.is_main_process",
    "workflow.modifier.is_main_snakefile",
    "workflow.modifier.path_modifier.replace_prefix",
    "workflow.overwrite_configfiles",
    "workflow.persistence.params",
    "workflow.rerun_triggers",
    "workflow.rules",
    "workflow.scheduler._executor",
    "workflow.storage_settings.default_storage_provider",
    "rule.is_producer",
    "RerunTrigger.PARAMS",
    "LogEvent.JOB_STARTED",
    "logger.addHandler",
]
MAIN = """
from trialrisk.pipeline.snakemake_internals import Internals

module inner:
    snakefile: "inner.smk"
    config: {"main": Internals(workflow), "value": config["value"]}
    prefix: "below"

use rule * from inner
"""
MODULE = """
import json
from pathlib import Path
from types import SimpleNamespace
from trialrisk.pipeline import snakemake_internals as used

main, inner = config["main"], used.Internals(workflow)
said = {
    "is_module": [main.is_module, inner.is_module],
    "is_main_process": main.is_main_process,
    "config_files": [Path(path).name for path in main.config_files],
    "config_keys": sorted(main.config_keys),
    "prefix": [str(main.prefix), str(inner.prefix)],
}

def answer(**answers):
    said.update(answers)
    Path("said.json").write_text(json.dumps(said))

def exists(name):
    try:
        eval(name, vars(used) | {"workflow": workflow, "rule": next(iter(workflow.rules))})
    except AttributeError:
        return False
    return True

def inputs(wildcards):
    answer(is_made=[inner.is_made_by_a_rule(path) for path in ("below/made", "given")])
    answer(sees_a_change=[inner.sees_a_change("below/made", value) for value in ("one", "two")])
    if Path("force").exists():
        inner.force(["below/made"])
    return used.without_prefix("given")

used.before_the_first_job(lambda: answer(exists={name: exists(name) for name in ATTRIBUTES}))
used.before_the_first_job(lambda: answer(lines_before=Path("count").read_text().count("ran")))

rule made:
    input: inputs
    output: "made"
    params: value=config["value"]
    default_target: True
    shell: "cp {input} {output}; echo ran >> count"
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """What the workflow learnt in a first run, and in a second that forced its output."""
    folder = tmp_path_factory.mktemp("internals")
    texts = {"Snakefile": MAIN, "inner.smk": f"ATTRIBUTES = {ATTRIBUTES}\n{MODULE}", "some.yaml": "a: 1"}
    for name, text in (texts | {"given": "", "count": ""}).items():
        (folder / name).write_text(text)
    said = []
    for _ in range(2):
        words = "below/made --cores 1 --scheduler greedy --configfile some.yaml --config value=one"
        command("snakemake", *words.split(), cwd=folder)
        said.append(json.loads((folder / "said.json").read_text()))
        said[-1]["lines_after"] = (folder / "count").read_text().count("ran")
        (folder / "force").touch()
    return said


def test_these_lists_name_all_that_is_used():
    nodes = list(ast.walk(ast.parse(SOURCE.read_bytes())))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and "snakemake" in node.module]
    assert {f"{node.module}.{alias.name}" for node in imports for alias in node.names} == set(NAMES)
    chains = {ast.unparse(node).removeprefix("self.") for node in nodes if isinstance(node, ast.Attribute)}
    roots = ("workflow", "rule", *(name.rpartition(".")[2] for name in NAMES))
    used = {chain for chain in chains if "." in chain and chain.partition(".")[0] in roots}
    assert {one for one in used if not any(other.startswith(f"{one}.") for other in used)} == set(ATTRIBUTES)


def test_no_other_file_reaches_into_snakemake():
    reaching = re.compile(r"^ *(?:from|import) snakemake.*|\bworkflow\.\w+", re.MULTILINE)
    paths = [*files.PACKAGE.rglob("*.py"), ROOT / "workflow/Snakefile", *ROOT.glob("workflow/rules/*")]
    found = [line for path in paths if path != SOURCE for line in reaching.findall(Path(path).read_text())]
    assert found == ["from snakemake.io import ancient"]  # which is documented


@pytest.mark.parametrize("name", NAMES)
def test_snakemake_has_the_name(name):
    module, _, member = name.rpartition(".")
    assert hasattr(import_module(module), member)


@pytest.mark.parametrize("attribute", ATTRIBUTES)
def test_snakemake_has_the_attribute(runs, attribute):
    assert runs[0]["exists"][attribute]


@pytest.mark.parametrize(
    ("question", "first", "second"),
    [
        ("is_module", [False, True], [False, True]),
        ("is_main_process", True, True),
        ("config_files", ["some.yaml"], ["some.yaml"]),
        ("config_keys", ["value"], ["value"]),
        ("prefix", [".", "below"], [".", "below"]),
        ("is_made", [True, False], [True, False]),
        ("sees_a_change", [False, False], [False, True]),
        ("lines_before", 0, 1),
        ("lines_after", 1, 2),
    ],
)
def test_each_means_what_trialrisk_takes_it_to_mean(runs, question, first, second):
    assert [run[question] for run in runs] == [first, second]
