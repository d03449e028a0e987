"""The methods that test_true_values.py leaves, in a file of their own so that another worker runs them."""

import pytest
from helpers import THOROUGH
from truth_battery import OTHER_METHODS, faults_of


@pytest.mark.parametrize("method", OTHER_METHODS)
def test_a_method_finds_the_truth(method):
    faults = faults_of(method, THOROUGH)
    assert not faults, "\n".join(faults)
