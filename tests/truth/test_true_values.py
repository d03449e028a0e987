"""Each result estimates what the report says it does, or gives the cause. All data is simulated."""

import pytest
from helpers import THOROUGH, long
from judging import faults_of_a_method, judge
from running import run
from suspects import MORE_TRIALS, SUSPECTS
from truth_battery import covering_cases

from trialrisk.plan.methods import METHODS


@pytest.mark.parametrize("method", METHODS)
def test_a_method_finds_the_truth(method):
    cases = {name: case for name, case in covering_cases(THOROUGH).items() if case["method"] == method}
    faults = faults_of_a_method({name: judge(case, run(case)) for name, case in cases.items()})
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=long) if name in MORE_TRIALS else name for name in SUSPECTS]
)
def test_a_suspect_finds_the_truth(name):
    verdict = judge(SUSPECTS[name], run(SUSPECTS[name], MORE_TRIALS.get(name)))
    assert not verdict.faults, "\n".join(verdict.faults)
    assert verdict.gave_a_number or verdict.excused
