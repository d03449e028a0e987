"""Each result estimates what the report says it does, or gives the cause. All data is simulated."""

import pytest
from helpers import THOROUGH
from truth_battery import FIRST_METHODS, faults_of


@pytest.mark.parametrize("method", FIRST_METHODS)
def test_a_method_finds_the_truth(method):
    faults = faults_of(method, THOROUGH)
    assert not faults, "\n".join(faults)
