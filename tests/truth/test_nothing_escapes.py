"""The battery's cases hold every key of the plan, every listed value, and every pair of them."""

from itertools import product
from random import Random

import pytest
from choices import CANNOT_AFFECT_AN_ESTIMATE, CHOICES, case_with, is_allowed, listed_values, plan_of
from covering import every_pair, pairs_in
from helpers import long
from suspects import SUSPECTS
from truth_battery import QUICK_SUSPECTS, covering_cases, every_result

from trialrisk.plan.methods import IMPUTATIONS, METHODS, RANDOM_EFFECTS
from trialrisk.plan.model import Study

STEPS_OF_A_WALK = 200  # from each design and method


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
        given = [plan.get(key, values[0]) for plan in plans]
        assert all(value in given for value in values), key


def test_the_values_within_a_union_or_a_list_reach_a_plan(quick_cases):
    plans = [plan_of(case) for case in quick_cases]
    assert set(listed_values()["impute"]) == set(IMPUTATIONS)
    by_arm = Study.model_json_schema()["properties"]["impute"]["oneOf"][1]["additionalProperties"]["enum"]
    rules = [plan["impute"] for plan in plans if isinstance(plan.get("impute"), dict)]
    assert {rule for one in rules for rule in one.values()} == set(by_arm)
    assert {level for plan in plans for level in plan.get("random", ())} == set(RANDOM_EFFECTS)


def test_every_level_is_in_a_case(quick_cases):
    for choice, levels in CHOICES.items():
        assert {case[choice] for case in quick_cases} == set(levels), choice


def test_every_case_is_allowed(quick_cases):
    assert all(map(is_allowed, [*quick_cases, *SUSPECTS.values()]))


def test_the_results_can_be_stored_and_come_out_the_same():
    (name, case, table), (_, _, again) = (next(every_result(thorough=False)) for _ in range(2))
    assert SUSPECTS[name] == case
    assert table.estimate.notna().any() and table.equals(again)


def _walk(case, random):
    """Allowed cases of this one's method, each of which differs from the last in two choices at most."""
    choices = [choice for choice in CHOICES if choice != "method"]
    for _ in range(STEPS_OF_A_WALK):
        changes = {choice: random.choice(CHOICES[choice]) for choice in random.sample(choices, 2)}
        if is_allowed(case | changes):
            case = case | changes
            yield case


@long
def test_every_pair_that_a_plan_may_hold_is_in_a_case():
    """By random walks over the allowed plans, which know nothing of how the covering was made."""
    assert all(map(is_allowed, every_pair()))
    covered = set().union(*map(pairs_in, every_pair()))
    random, met = Random(0), set()
    for design, method in product(CHOICES["design"], METHODS):
        start = case_with({"design": design, "method": method})
        for case in _walk(start, random) if is_allowed(start) else ():
            met |= pairs_in(case)
    assert not met - covered, "See NEEDS in choices.py, and ENABLING in covering.py."
    assert len(met) > 0.95 * len(covered), "The walks are too short to show that the covering is complete."
