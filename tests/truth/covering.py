"""The battery's cases: a seeded greedy covering of every pair of levels that a plan may hold together."""

from collections import Counter
from functools import cache
from itertools import combinations, product
from random import Random

from choices import CHOICES, DEFAULTS, case_with, is_allowed

LEVELS = [(choice, level) for choice, levels in CHOICES.items() for level in levels]
# These multiply the number of fits, so a case has one only where it covers a new pair.
COSTLY = {("variance", "bootstrap"), ("variance", "published"), ("variance", "profile"), ("outcomes", "two")}
COSTLY |= {("impute", "multiple"), ("impute", "reference")}
# Some pairs are allowed only beside a third level.
ENABLING = ({}, {"impute": "multiple"}, {"trials": "counts"})
PLAINNESS = 0.8  # from 0 to 1, how strongly a default is preferred where no level covers a new pair
LEVELS_TRIED = 8  # beside the first, in each case of the quick battery


def pairs_in(case):
    return set(combinations(((choice, case[choice]) for choice in CHOICES), 2))


def _allowed_with(chosen, settings):
    """The plainest allowed cases with these levels, one for each design and method in `settings`."""
    cases = (
        case_with({"design": design, "method": method} | enabling | chosen)
        for enabling, (design, method) in product(ENABLING, settings)
    )
    return filter(is_allowed, cases)


@cache
def _settings_of(choice, level):
    """The designs and methods that allow this level."""
    options = {"design": CHOICES["design"], "method": CHOICES["method"]} | {choice: [level]}
    found = _allowed_with({choice: level}, product(options["design"], options["method"]))
    return frozenset((case["design"], case["method"]) for case in found)


def _plain_case(pair, uncovered, random):
    """An allowed case with this pair, or None. It prefers a design and method that have not yet met."""
    settings = sorted(_settings_of(*pair[0]) & _settings_of(*pair[1]))
    random.shuffle(settings)
    settings.sort(key=lambda setting: tuple(zip(("design", "method"), setting)) not in uncovered)
    return next(_allowed_with(dict(pair), settings), None)


def _enrich(case, fixed, uncovered, random):
    """Change one choice at a time, to the allowed level that covers the most new pairs."""
    order = list(CHOICES)

    def merit(choice, level):
        place, new = order.index(choice), (choice, level)
        gained = sum(((other, case[other]), new) in uncovered for other in order[:place])
        gained += sum((new, (other, case[other])) in uncovered for other in order[place + 1 :])
        return gained, new not in COSTLY, random.random() + PLAINNESS * (level == DEFAULTS[choice])

    free = [choice for choice in order if choice not in (*fixed, "design", "method")]
    for choice in random.sample(free, len(free)):
        ranked = sorted(CHOICES[choice], key=lambda level: merit(choice, level), reverse=True)
        case = next(filter(_is_worth_running, (case | {choice: level} for level in ranked)), case)
    return case


def _is_worth_running(case):
    has_nothing_to_impute = case["impute"] != "none" and case["loss"] == "none"
    return not has_nothing_to_impute and is_allowed(case)


def _without_the_needless(cases):
    """Later cases may hold every pair of an earlier one."""
    holders, kept = Counter(pair for case in cases for pair in pairs_in(case)), []
    for case in cases:
        pairs = pairs_in(case)
        if any(holders[pair] == 1 for pair in pairs):
            kept.append(case)
        else:
            holders.subtract(pairs)
    return kept


@cache
def every_pair(seed=1):
    random = Random(seed)
    pairs = [(one, other) for one, other in combinations(LEVELS, 2) if one[0] != other[0]]
    random.shuffle(pairs)
    # The pairs of the choices with the most levels set the number of cases, so they go first.
    pairs.sort(key=lambda pair: -len(CHOICES[pair[0][0]]) * len(CHOICES[pair[1][0]]))
    uncovered, cases = set(pairs), []
    for pair in pairs:
        if pair in uncovered and (plain := _plain_case(pair, uncovered, random)):
            cases.append(_enrich(plain, dict(pair), uncovered, random))
            uncovered -= pairs_in(cases[-1])
    return _without_the_needless(cases)


def every_level(already, seed=1):
    """A few cases, one at least for each method, so that each level occurs in these or in `already`."""
    random, cases = Random(seed), []
    used = {level for case in already for level in case.items() if level[0] != "method"}
    unused = [level for level in LEVELS if level not in used]
    unused.sort(key=lambda level: level[0] != "method")
    while unused:
        chosen = dict([unused.pop(0)])
        settings = list(product(CHOICES["design"], CHOICES["method"]))
        random.shuffle(settings)
        settings.sort(key=lambda setting: ("design", setting[0]) not in unused)
        case = next(_allowed_with(chosen, settings))
        for choice, level in random.sample(unused, min(len(unused), LEVELS_TRIED)):
            trying = {"design": case["design"], "method": case["method"]} | chosen | {choice: level}
            if choice not in chosen and is_allowed(case_with(trying)):
                chosen, case = trying, case_with(trying)
        cases.append(case)
        unused = [level for level in unused if level not in case.items()]
    return cases
