"""`trialrisk.fit` shows every key of the plan in its signature and its docstring, and no other."""

import doctest
import inspect
import re
import subprocess
import sys

import pandas as pd
import pytest

import trialrisk
from trialrisk.plan.methods import CORRELATIONS, IMPUTATIONS, METHODS, MULTIPLICITY, VARIANCES
from trialrisk.plan.model import Analysis, Columns, Outcomes, Study
from trialrisk.results.api import signature
from trialrisk.results.api.frames import DISPLAY_KEYS

KEYS = [*Columns.model_fields, *Analysis.model_fields, *Outcomes.model_fields, *DISPLAY_KEYS]
PARAMETERS = inspect.signature(trialrisk.fit).parameters
FRAME = pd.DataFrame({"y": [1, 1, 0, 0, 1, 0, 0, 0] * 10, "arm": [1, 1, 1, 1, 0, 0, 0, 0] * 10})
ROLES = {"outcome": "y", "exposure": "arm", "reference": 0}


def documented():
    """Each entry of the docstring's Parameters section, as (name, type, description)."""
    section = inspect.getdoc(trialrisk.fit).split("Parameters\n----------\n")[1].split("\nReturns\n")[0]
    return re.findall(r"^(\w+) : (.+)\n((?:    .+\n)+)", section, re.M)


def test_the_signature_holds_exactly_the_keys_of_the_plan():
    assert sorted(PARAMETERS) == sorted(["frame", "seed", *KEYS, "unknown"])
    assert set(DISPLAY_KEYS) <= Study.model_fields.keys()
    for key in KEYS:
        assert PARAMETERS[key].kind is inspect.Parameter.KEYWORD_ONLY, key
        assert PARAMETERS[key].default is None, key
        assert PARAMETERS[key].annotation.endswith("| None"), key


def test_the_docstring_describes_each_parameter_in_order():
    assert [name for name, _, _ in documented()] == [name for name in PARAMETERS if name != "unknown"]


def test_the_docstring_gives_the_defaults_and_choices_of_the_plan():
    entries = {name: (kind, words) for name, kind, words in documented()}
    for key, field in Analysis.model_fields.items():
        default = field.default[0] if isinstance(field.default, tuple) and field.default else field.default
        stated = "" if default in (None, ()) else repr(default).replace("'", '"')
        assert entries[key][0].partition(", default ")[2] == stated, key
    tables = {
        "method": METHODS,
        "correlation": CORRELATIONS,
        "variance": VARIANCES,
        "impute": IMPUTATIONS,
        "multiplicity": MULTIPLICITY,
    }
    for key, table in tables.items():
        assert set(re.findall(r'"(.+?)"', " ".join(entries[key]))) == set(table), key


def test_the_example_of_the_docstring_runs():
    (example,) = doctest.DocTestFinder().find(trialrisk.fit, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_every_argument_is_passed_on(monkeypatch):
    monkeypatch.setattr(signature, "fit_frame", lambda *arguments: arguments)
    keys = {key: object() for key in (*KEYS, "unknown", "keys")}
    assert trialrisk.fit("a frame", seed=7, **keys) == ("a frame", 7, keys)


def test_none_means_not_given_and_the_frame_may_be_named():
    result = trialrisk.fit(frame=FRAME, **dict.fromkeys([*KEYS, "not_a_key"]) | ROLES)
    pd.testing.assert_frame_equal(result.table, trialrisk.fit(FRAME, **ROLES).table)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (ROLES | {"clustr": "arm"}, "clustr: unknown key. Did you mean 'cluster'"),
        ({"exposure": "arm"}, "outcome: this key is required"),
        ({"outcome": "y"}, "exposure: this key is required"),
        (ROLES | {"seed": None}, "seed: give a whole number"),
    ],
)
def test_a_bad_call_is_an_input_error(keys, message):
    with pytest.raises(trialrisk.InputError, match=message):
        trialrisk.fit(FRAME, **keys)


def test_importing_the_package_stays_light():
    script = "import sys, trialrisk; assert not {'numpy', 'pandas', 'pydantic'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", script], check=True)
