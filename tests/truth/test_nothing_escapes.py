"""The battery's cases hold every key of the plan, every listed value, and every pair of them."""

from random import Random

import pytest
from choices import CANNOT_AFFECT_AN_ESTIMATE, CHOICES, DEFAULTS, is_allowed, listed_values, plan_of
from covering import every_pair, pairs_in
from helpers import long
from suspects import SUSPECTS
from truth_battery import QUICK_SUSPECTS, covering_cases, every_result

from trialrisk.plan.model import Study

STEPS_OF_THE_WALK = 60_000


@pytest.fixture(scope="module")
def quick_cases():
    return [*covering_cases(False).values(), *(SUSPECTS[name] for name in QUICK_SUSPECTS)]


def test_every_key_is_used_or_cannot_affect_an_estimate(quick_cases):
    used = {key for case in quick_cases for key in plan_of(case)}
    assert used | set(CANNOT_AFFECT_AN_ESTIMATE) == set(Study.model_fields), "See EXAMPLES in choices.py."
    assert not used & set(CANNOT_AFFECT_AN_ESTIMATE)


def test_every_listed_value_reaches_a_plan(quick_cases):
    plans = [plan_of(case) for case in quick_cases]
    for key, values in listed_values().items():
        assert {plan.get(key, values[0]) for plan in plans} == set(values), key


def test_every_level_is_in_a_case(quick_cases):
    for choice, levels in CHOICES.items():
        assert {case[choice] for case in quick_cases} == set(levels), choice


def test_every_case_is_allowed(quick_cases):
    assert all(map(is_allowed, [*quick_cases, *SUSPECTS.values()]))


def test_the_results_can_be_stored_and_come_out_the_same():
    (name, case, table), (_, _, again) = (next(every_result(thorough=False)) for _ in range(2))
    assert SUSPECTS[name] == case
    assert table.estimate.notna().any() and table.equals(again)


@long
def test_every_pair_that_a_plan_may_hold_is_in_a_case():
    """By a random walk over the allowed plans, which knows nothing of how the covering was made."""
    assert all(map(is_allowed, every_pair()))
    covered = set().union(*map(pairs_in, every_pair()))
    random, case, met = Random(0), DEFAULTS, set()
    for _ in range(STEPS_OF_THE_WALK):
        changes = {choice: random.choice(CHOICES[choice]) for choice in random.sample(list(CHOICES), 2)}
        if is_allowed(case | changes):
            case = case | changes
            met |= pairs_in(case)
    assert not met - covered, "See NEEDS in choices.py, and ENABLING in covering.py."
    assert len(met) > 0.95 * len(covered), "The walk is too short to show that the covering is complete."
