"""The battery of simulated trials whose truth is known. docs/testing.md describes it."""

from functools import cache

import pandas as pd
from choices import name_of
from covering import every_level, every_pair
from judging import faults_of_a_method, judge
from running import run
from suspects import MORE_TRIALS, SUSPECTS

from trialrisk.plan.methods import METHODS

# Two files of tests share the methods, and take about as long as each other.
FIRST_METHODS, OTHER_METHODS = list(METHODS)[:14], list(METHODS)[14:]
QUICK_SUSPECTS = [name for name in SUSPECTS if name not in MORE_TRIALS]


@cache
def covering_cases(thorough):
    """With the suspects, these hold every level; and if thorough, every pair of levels."""
    quick = every_level(already=[SUSPECTS[name] for name in QUICK_SUSPECTS])
    return {name_of(case): case for case in quick + (every_pair() if thorough else [])}


def faults_of(method, thorough):
    cases = {name: case for name, case in covering_cases(thorough).items() if case["method"] == method}
    return faults_of_a_method({name: judge(case, run(case)) for name, case in cases.items()})


def every_result(thorough=True):
    """Each case's name, its levels and its table of results, to store and compare after a change.

    The table's column `trial` numbers the case's simulated trials. A refused plan has `refusal` alone.
    """
    suspects = {name: SUSPECTS[name] for name in (SUSPECTS if thorough else QUICK_SUSPECTS)}
    for name, case in (suspects | covering_cases(thorough)).items():
        tables = [
            (pd.DataFrame({"refusal": [one.refusal]}) if one.refusal else one.table).assign(trial=number)
            for number, one in enumerate(run(case), 1)
        ]
        yield name, case, pd.concat(tables, ignore_index=True)
