"""The analyses that the key `subgroups` adds: the primary analysis, within the levels of each column."""

import re
from collections.abc import Collection
from itertools import count
from typing import NamedTuple

from trialrisk.plan.methods import METHOD_FOR_MEASURE, METHODS
from trialrisk.plan.model import Analysis

_LONGEST_NAME = 40  # letters of a column's name that go into that of its analysis
_TEST_OF_TABLES = "mantel-haenszel"  # it has the standard errors that a test of interaction needs


class SubgroupNames(NamedTuple):
    """The analyses behind one column of the table of subgroups. The two are the same for most methods."""

    effects: str
    interaction: str


def _as_method(analysis: Analysis, method: str, **keys: object) -> Analysis:
    """The analysis by another method, with those of its keys that the method takes."""
    row = METHODS[method]
    kept = {key: value for key, value in analysis if row.takes(key)} | {"method": method}
    if analysis.variance not in row.variances:
        kept.pop("variance", None)
    kept["measure"] = analysis.main_measure if analysis.main_measure in row.measures[1:] else None
    return Analysis(**kept | keys)


def _within_levels(primary: Analysis, column: str) -> Analysis:
    """The primary analysis by this column or, where its method cannot do that, modified Poisson."""
    method, keys = primary.estimator, {"by": column, "margin": None, "modifiers": ()}
    if method.takes("by") and not primary.weight:
        return primary.model_copy(update=keys)
    if method.summarises_clusters:
        keys["weighting"] = "cluster"
    return _as_method(primary, METHOD_FOR_MEASURE["risk_ratio"], **keys)


def subgroup_analyses(
    primary: Analysis, columns: tuple[str, ...], taken: Collection[str]
) -> tuple[dict[str, Analysis], dict[str, SubgroupNames]]:
    """The further analyses, under names that are not `taken`, and which of them belong to each column."""
    analyses, names = dict[str, Analysis](), {}

    def add(wanted: str, analysis: Analysis) -> str:
        used = {name.casefold() for name in (*taken, *analyses)}
        candidates = (wanted if number == 1 else f"{wanted}-{number}" for number in count(1))
        name = next(name for name in candidates if name.casefold() not in used)
        analyses[name] = analysis
        return name

    for column in dict.fromkeys(columns):
        stem = f"subgroups-{re.sub('[^A-Za-z0-9_]+', '-', column)[:_LONGEST_NAME]}"
        within = _within_levels(primary, column)
        effects = interaction = add(stem, within)
        if not within.estimator.has_errors:
            interaction = add(f"{stem}-test", _as_method(within, _TEST_OF_TABLES))
        names[column] = SubgroupNames(effects, interaction)
    return analyses, names
