"""The workflow as a module, with braces in its paths, and where it is asked for remote storage."""

import os
import shutil

import pytest
from helpers import ARMS, ROOT, command, contents, long, simulated, write_plan
from test_schedulers import ANSWERS, mocked

from trialrisk.errors import InputError
from trialrisk.pipeline.cache.folder import lock
from trialrisk.pipeline.planning import check_plan

STUDY = ARMS | {"analyses": {"a": {}}}
MODULE = """
module {name}:
    snakefile: "{root}/workflow/Snakefile"
    config: {{"plan": "{plan}"}}
    prefix: "{prefix}"

use rule * from {name} as {name}_*
"""
FITS = ["one/results/trial/fits/a.json", "two/results/trial/fits/a.json"]
SNAKEMAKE = ("snakemake", "--cores", "2", "--scheduler", "greedy")
PLAIN = (*SNAKEMAKE, "-s", ROOT / "Snakefile")
# The least that Snakemake takes for a storage plugin. It reaches nothing.
STORAGE = """
from snakemake_interface_storage_plugins.storage_object import StorageObjectRead, StorageObjectWrite
from snakemake_interface_storage_plugins.storage_provider import StorageProviderBase

class StorageProvider(StorageProviderBase):
    example_queries = classmethod(lambda cls: [])
    is_valid_query = classmethod(lambda cls, query: True)

class StorageObject(StorageObjectRead, StorageObjectWrite):
    pass

StorageProvider.__abstractmethods__ = StorageObject.__abstractmethods__ = frozenset()
"""


def write_modules(folder, *prefixes, plan="plan.yaml"):
    modules = [
        MODULE.format(name=f"m{place}", root=ROOT, plan=plan, prefix=prefix)
        for place, prefix in enumerate(prefixes)
    ]
    (folder / "Snakefile").write_text("".join(modules))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modules")
    write_plan(folder, simulated(6), STUDY, double_programming=False)
    write_modules(folder, "one", "two")
    command(*SNAKEMAKE, "one/manifest.json", "two/manifest.json", cwd=folder)
    return folder


@pytest.fixture
def changed(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "copy")
    return write_plan(folder, None, STUDY | {"adjust": ["x"]}, double_programming=False).parent


@long
@pytest.mark.parametrize(("prefix", "more"), [("one", ()), ("two", ()), ("one", ("--quiet", "all"))])
def test_each_module_respects_the_lock_of_its_folder(finished, changed, prefix, more):
    with lock(changed / prefix):
        said = command(*SNAKEMAKE, *FITS, *more, cwd=changed, status=1)
    assert f"Another run is already working in {changed / prefix}" in said
    assert contents(changed, "one/results", "two/results") == contents(finished, "one/results", "two/results")


@long
def test_a_module_holds_its_lock_and_restores_what_a_killed_job_lost(finished, changed):
    qsub = "for one in one two; do flock -n $one/.trialrisk/lock true || echo $one >> held; done; echo $$"
    path = mocked(changed, ANSWERS["pbs", "walltime"], qsub=qsub)
    cluster = ("--profile", ROOT / "workflow/profiles/pbs", "--retries", "0", "--keep-going")
    said = command(*SNAKEMAKE, *FITS, *cluster, cwd=changed, env=os.environ | {"PATH": path}, status=1)
    assert "walltime" in said and set((changed / "held").read_text().split()) == {"one", "two"}
    assert contents(changed, "one/results", "two/results") == contents(finished, "one/results", "two/results")


@pytest.fixture
def braced(tmp_path):
    """A plan with braces in its folder's name, its data's and its templates'."""
    folder = tmp_path / "{plan}"
    write_plan(folder, None, STUDY | {"data": "{data}}.csv"}, templates="{look", double_programming=False)
    simulated(6).to_csv(folder / "{data}}.csv", index=False)
    (folder / "{look").mkdir()
    (folder / "{look/style.css").write_text("body { color: rebeccapurple }")
    return tmp_path


@long
@pytest.mark.parametrize(
    ("words", "out"),
    [
        (("run", "{plan}/plan.yaml", "--out", "{out}", "--no-pdf"), "{out}"),
        ((*PLAIN, "--configfile", "{plan}/plan.yaml", "--directory", "{out}"), "{out}"),
        (SNAKEMAKE, "below"),
    ],
    ids=["command", "snakemake", "module"],
)
def test_braces_in_every_path(braced, words, out):
    write_modules(braced, "below", plan="{plan}/plan.yaml")
    command(*words, cwd=braced)
    assert "rebeccapurple" in (braced / out / "reports/trial/report.html").read_text()
    assert "Verified" in command("verify", out, "--rerun", cwd=braced)


@long
def test_braces_on_a_cluster(braced):
    path = mocked(braced, ANSWERS["pbs", "success"], qsub='for script; do :; done; sh "$script" >&2; echo $$')
    words = "run {plan}/plan.yaml --out {out} --profile pbs -- --retries 0 --until clean"
    command(*words.split(), cwd=braced, env=os.environ | {"PATH": path})
    assert (braced / "{out}/results/trial/table.parquet").exists()


@long
def test_a_brace_in_a_prefix_is_refused(tmp_path):
    write_plan(tmp_path, simulated(6), STUDY)
    write_modules(tmp_path, "out/{site}")
    assert "prefix 'out/{site}' has a brace" in command(*SNAKEMAKE, cwd=tmp_path, status=2)


@long
@pytest.mark.parametrize(
    "words",
    [("run", "plan.yaml", "--"), (*PLAIN, "--configfile", "plan.yaml"), SNAKEMAKE],
    ids=["command", "snakemake", "module"],
)
def test_remote_storage_is_refused(tmp_path, words):
    write_plan(tmp_path, simulated(6), STUDY)
    write_modules(tmp_path, "below")
    plugin = tmp_path / "plugins/snakemake_storage_plugin_mock"
    plugin.mkdir(parents=True)
    (plugin / "__init__.py").write_text(STORAGE)
    places = os.pathsep.join(filter(None, [str(plugin.parent), os.environ.get("PYTHONPATH")]))
    storage = ("--default-storage-provider", "mock", "--default-storage-prefix", "bucket")
    said = command(*words, *storage, cwd=tmp_path, env=os.environ | {"PYTHONPATH": places}, status=2)
    assert said.splitlines()[-1].startswith("error: trialrisk cannot use remote storage.")


@pytest.mark.parametrize("url", ["s3://bucket/trial.csv", "https://example.invalid/trial.csv?a=1"])
def test_a_url_as_data_is_refused(tmp_path, url):
    with pytest.raises(InputError, match="is a URL, and trialrisk reads only files"):
        check_plan(write_plan(tmp_path, None, STUDY | {"data": url}))


def test_a_url_as_the_output_folder_is_refused(tmp_path):
    said = command("run", "plan.yaml", "--out", "s3://bucket/run", cwd=tmp_path, status=2)
    assert "cannot write to remote storage" in said and not list(tmp_path.iterdir())
