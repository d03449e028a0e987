"""The baseline characteristics, counted and averaged again with pandas."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from statsmodels.stats.weightstats import DescrStatsW

from trialrisk.audit.second.interface import Comparison
from trialrisk.intake.table import Table
from trialrisk.intake.trial.allocation import sequence_of_clusters
from trialrisk.records.description import OTHER_LEVELS, Baseline, Characteristic, Description


def _rows(table: Table, stored: Baseline) -> pd.DataFrame:
    """Each row's group, cluster, person and count, with the columns described as v0, v1 and so on."""
    design, arms, people = table.design, table.arms(), table.people()
    frame = pd.DataFrame(
        {"group": arms[0] if arms else 0, "count": 1 if people is None else people}, range(len(table))
    )
    frame["cluster"] = frame.index if table.cluster is None else table.cluster
    frame["person"] = table.owner if design.follows_people and not design.counted else frame.index
    if stored.sequences:
        frame["group"] = frame["cluster"].map(pd.Series(sequence_of_clusters(table))).fillna(-1)
    for place, one in enumerate(stored.columns):
        column = table.at_baseline(one.name)
        frame[f"v{place}"] = column.values if one.moments else pd.Categorical.from_codes(*column.coded())
    return frame[frame["group"] >= 0]


def _of_moments(
    name: str, stored: tuple[float, float], values: pd.Series, count: pd.Series
) -> Iterator[Comparison]:
    known = values.notna()
    summary = DescrStatsW(values[known], count[known], ddof=1)
    if count[known].sum() > 1:
        size = float(np.abs(values[known]).max()) or 1
        yield Comparison(f"mean of {name}", stored[0], summary.mean, size)
        yield Comparison(f"standard deviation of {name}", stored[1], summary.std, size)


def _of_column(one: Characteristic, group: int, values: pd.Series, count: pd.Series) -> Iterator[Comparison]:
    yield Comparison(f"number missing {one.name}", one.missing[group], count[values.isna()].sum(), 1)
    if one.moments:
        yield from _of_moments(one.name, one.moments[group], values, count)
    known = values.notna() & (count > 0)
    if one.quartiles and known.any():
        again = DescrStatsW(values[known], count[known]).quantile([0.25, 0.5, 0.75], return_pandas=False)
        for stored, found in zip(one.quartiles[group], again):
            yield Comparison(f"quartile of {one.name}", stored, found, float(values.max()) or 1)
    for level, counts in one.levels.items():
        has_it = values.notna() & ~values.isin(list(one.levels)) if level == OTHER_LEVELS else values == level
        yield Comparison(f"count of a level of {one.name}", counts[group], count[has_it].sum(), 1)


def _of_table(table: Table, stored: Baseline, unit: str) -> Iterator[Comparison]:
    rows = _rows(table, stored)
    for group, n in enumerate(stored.n):
        own = rows[(rows["group"] == group) & (rows[unit] >= 0)]
        units = own.groupby(unit).first()
        count = units["count"] if unit == "person" else pd.Series(1, units.index)
        yield Comparison(f"number of each {unit}", n, count.sum(), 1)
        for place, one in enumerate(stored.columns):
            yield from _of_column(one, group, units[f"v{place}"], count)
        if stored.size:
            sizes = (
                own[own["person"] >= 0]
                .drop_duplicates(["cluster", "person"])
                .groupby("cluster")["count"]
                .sum()
            )
            yield from _of_moments(
                "cluster size", stored.size[group], sizes.reindex(units.index, fill_value=0), count
            )


def baseline_comparisons(table: Table, description: Description) -> Iterator[Comparison]:
    """Each number of the baseline tables, beside the same number found again."""
    yield from _of_table(table, description.baseline, "person")
    if description.of_clusters:
        yield from _of_table(table, description.of_clusters, "cluster")
