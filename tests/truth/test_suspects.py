"""Where three or more choices meet to invite a bias, the result is right or gives the cause."""

import pytest
from helpers import long
from judging import judge
from running import run
from suspects import MORE_TRIALS, SUSPECTS


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=long) if name in MORE_TRIALS else name for name in SUSPECTS]
)
def test_a_suspect_finds_the_truth(name):
    verdict = judge(SUSPECTS[name], run(SUSPECTS[name], MORE_TRIALS.get(name)))
    assert not verdict.faults, "\n".join(verdict.faults)
    assert verdict.gave_a_number or verdict.excused
