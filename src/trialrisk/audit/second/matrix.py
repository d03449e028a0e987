"""The second program's own model matrix, built from the cleaned table with pandas and formulaic."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from trialrisk.intake.raw import Array
from trialrisk.intake.table import Table
from trialrisk.intake.trial.follow_up import ENDED_IN_EVENT
from trialrisk.intake.trial.missing_covariates import mark_missing
from trialrisk.plan.model import Analysis
from trialrisk.plan.terms import PREVIOUS_OUTCOME, Factor, Term

# Only these fixed fragments, around names that we make up, ever reach formulaic.
_FORMULAS = {
    "": "{0}", "C": "C({0})", "power": "I({0} ** {1})", "bs": "bs({0}, df={1})", "poly": "poly({0}, {1})",
    "log": "log({0})", "log2": "log2({0})", "log10": "log10({0})", "sqrt": "np.sqrt({0})",
    "center": "center({0})", "scale": "scale({0})",
}  # fmt: skip
_MOST_EXPANDED = 2_000_000  # people, where a spline needs a row for each
_RANK_TOLERANCE = 1e-9  # a unit column is collinear if no more than this is left of it after projection
_TINY = 1e-300  # keeps a divisor above zero
# When an arm's events count as concentrated in few clusters; see "Rare events" in docs/methods/variance.md.
_LEAST_CLUSTERS = 6  # its effective number of clusters is at least this,
_FEW_WITH_EVENTS = 15  # and the effective number with events is below this,
_SHARE_OF_CLUSTERS = 0.45  # below this share of its clusters,
_SHARE_OF_CHANCE = 0.7  # and below this share of the number for independent people
_OF_A_GROUP = "baseline of "


class Unchecked(Exception):
    """The second program cannot recompute this analysis; the message says why."""


@dataclass
class ModelMatrix:
    """The second program's rows and model matrix (rows × p). Indexing it gives a column of `people`."""

    people: pd.DataFrame  # y, count, weight, copies, cluster, person, visit, period, stratum, arm, group
    X: pd.DataFrame  # of full rank; columns are (term, group), as in the results
    baselines: int  # the first columns, which add up to 1
    effects: list[tuple[str, str]]
    counts: dict[str, int]
    separated: int
    most_df: dict[tuple[str, str, str], float]  # of the effects whose events sit in few clusters
    recoded: bool  # some column may have another origin than in the first program
    terms: Callable[[Sequence[str]], Array]  # the columns of further terms, on the same rows

    def __getitem__(self, name: str) -> Array:
        return self.people[name].to_numpy()


def _labels(table: Table, name: str) -> pd.Categorical:
    codes, levels = table[name].coded()
    return pd.Categorical.from_codes(codes, levels)


def as_frame(table: Table, columns: list[str], by: str | None) -> pd.DataFrame:
    """Every row of the table as a data frame, with NaN or −1 where a value is missing.

    The design's columns have fixed names, and `columns` are named v0, v1 and so on.
    """
    roles = table.roles
    frame = pd.DataFrame({"y": table[roles.outcome].values})
    frame["count"] = table[roles.trials].values if roles.trials else 1
    frame["sampling_weight"] = table[roles.sampling_weight].values if roles.sampling_weight else 1
    frame["cluster"] = np.arange(len(frame)) if table.cluster is None else table.cluster
    frame["person"] = np.arange(len(frame)) if table.person is None else table.person
    frame["visit"] = table[roles.time].values if roles.time else 0
    frame["period"] = table[roles.period].values if roles.period else frame["visit"]
    strata = pd.DataFrame({name: _labels(table, name) for name in roles.strata}, frame.index)
    frame["stratum"] = strata.groupby(list(strata), observed=True).ngroup() if roles.strata else 0
    continuous = table.design.continuous
    frame["arm"] = table[roles.exposure].numbers() if continuous else _labels(table, roles.exposure)
    frame["group"] = _labels(table, by) if by else ""
    for place, name in enumerate(columns):
        column = table[name]
        frame[f"v{place}"] = _labels(table, name) if column.categorical else column.values.astype(float)
    return frame


def is_complete(frame: pd.DataFrame) -> pd.Series:
    """Whether each row of an `as_frame` frame has every value, and stands for at least one person."""
    placed = (frame[["cluster", "person", "visit", "period", "stratum"]] >= 0).all(axis=1)
    return frame.notna().all(axis=1) & placed & (frame["count"] > 0) & (frame["sampling_weight"] > 0)


def covariates(table: Table, frame: pd.DataFrame, terms: list[Term], columns: list[str]) -> pd.DataFrame:
    """The model-matrix columns of these terms, by formulaic and without the intercept.

    `columns` gives the data's names for the frame's v0, v1 and so on.
    """
    if not terms:
        return pd.DataFrame(index=frame.index)
    from formulaic import model_matrix

    data, pieces = {}, []
    for term in terms:
        parts = []
        for factor in term:
            key = f"v{columns.index(factor.column)}"
            values, transform = frame[key], factor.transform
            if isinstance(values.dtype, pd.CategoricalDtype):
                if factor.column not in table.names or table.has_levels(factor):
                    values, transform = values.cat.codes.astype("category"), ""
                else:
                    as_written = values.astype(str).replace(table[factor.column].withheld())
                    key, values = f"n{key}", as_written.str.replace(",", ".").astype(float)
            data[key] = values
            parts.append(_FORMULAS[transform].format(key, factor.size))
        pieces.append(":".join(parts))
    formula = "1 + " + " + ".join(pieces)
    matrix = pd.DataFrame(model_matrix(formula, pd.DataFrame(data), context={})).iloc[:, 1:]

    def own_name(name: str) -> str:
        plain = re.fullmatch(r"n?v(\d+)(?:\[T\.(\d+)\])?", name)
        if not plain:
            return f"formula {name}"
        column = columns[int(plain[1])]
        return (
            column if plain[2] is None else f"{column}[{frame[f'v{plain[1]}'].cat.categories[int(plain[2])]}]"
        )

    return matrix.rename(columns=own_name)


def _has_two_values(column: pd.Series) -> bool:
    least, most = column.min(), column.max()
    return bool(least < most and ((column == least) | (column == most)).all())


def _uninformative(frame: pd.DataFrame, X: pd.DataFrame, factors: list[str], both_ways: bool) -> Array:
    """Rows in a level that has no events or, for a logit model, nothing else."""
    levels = [frame[name] for name in (*factors, "stratum")]
    levels += [X[name] for name in X if not name[0].startswith("stratum ") and _has_two_values(X[name])]
    if any(name[0].startswith(_OF_A_GROUP) for name in X):
        levels.append(frame.groupby(["period", "group"], observed=True).ngroup())
    if frame["arm"].dtype == "category":
        levels.append(frame.groupby(["arm", "group"], observed=True).ngroup())
    gone = np.zeros(len(frame), bool)
    while True:
        before = gone.sum()
        for level in levels:
            risk = frame["y"].mask(gone).groupby(level.to_numpy()).transform("mean")
            gone |= ((risk == 0) | (both_ways & (risk == 1))).to_numpy()
        if gone.sum() == before:
            return gone


def most_df(frame: pd.DataFrame, arms: pd.Series, symmetric: bool) -> float:
    """The limit on the degrees of freedom where few clusters hold an arm's rarer outcome.

    A `symmetric` measure is one that only changes its sign when the event is reversed.
    """
    applies, total, squares = False, 0.0, 0.0
    for _, arm in frame.loc[arms, ["arm", "cluster", "count", "y"]].groupby("arm", observed=True):
        sizes = arm["count"].groupby(arm["cluster"]).sum().astype(float)
        events = (arm["count"] * arm["y"]).groupby(arm["cluster"]).sum()
        scale = 1.0
        if events.sum() > sizes.sum() / 2:
            scale = 1.0 if symmetric else (sizes.sum() / events.sum() - 1) ** 2
            events = sizes - events
        if not events.any():
            continue
        risk = events.sum() / sizes.sum()
        with_events = events.sum() ** 2 / (events**2).sum()
        clusters = sizes.sum() ** 2 / (sizes**2).sum()
        by_chance = events.sum() ** 2 / (sizes * risk * (1 - risk) + (sizes * risk) ** 2).sum()
        few = min(_FEW_WITH_EVENTS, _SHARE_OF_CLUSTERS * clusters, _SHARE_OF_CHANCE * by_chance)
        applies |= round(clusters, 9) >= _LEAST_CLUSTERS and with_events < few
        variance = scale * max(1 / with_events - 1 / clusters, 0)
        total, squares = total + variance, squares + variance**2 / with_events
    return total**2 / squares if applies else np.inf


def independent(X: Array) -> list[int]:
    """The positions of the columns of X that the columns before them do not span."""
    R = np.asarray(np.linalg.qr(X / np.maximum(np.linalg.norm(X, axis=0), _TINY), mode="r"))
    basis, kept = np.empty((len(R), 0)), []
    for place, column in enumerate(R.T):
        for _ in range(2):  # Gram-Schmidt, repeated to remove rounding error
            column = column - basis @ (basis.T @ column)
        if np.linalg.norm(column) > _RANK_TOLERANCE:
            basis = np.column_stack([basis, column / np.linalg.norm(column)])
            kept.append(place)
    return kept


class Builder:
    """An analysis's terms, and its model matrix on any rows."""

    def __init__(self, table: Table, analysis: Analysis) -> None:
        self.marked = mark_missing(table, analysis)
        table = self.marked.table
        self.table, self.analysis, roles = table, analysis, table.roles
        self.by = table.parser().column(analysis.by) if analysis.by else None
        by_visit = analysis.baseline == "time" or (analysis.estimator.is_test and not roles.period)
        self.times = [
            name for name in dict.fromkeys((roles.period, roles.time if by_visit else None)) if name
        ]
        self.built_in = [
            name for name in dict.fromkeys((*self.times, self.by)) if name and name not in roles.strata
        ]
        others = (*(analysis.propensity or ()), *analysis.weight, *(analysis.dropout or ()))
        self.adjust = self.parsed([*analysis.adjust, *analysis.modifiers])
        named = (factor.column for term in (*self.adjust, *self.parsed(others, False)) for factor in term)
        further = [roles.received] if analysis.estimator.among_compliers else []
        further += [roles.follow_up, ENDED_IN_EVENT] if analysis.estimator.follows_up else []
        self.columns = [name for name in dict.fromkeys((*named, *further)) if name and name in table.names]

    def column(self, frame: pd.DataFrame, name: str | None) -> pd.Series:
        """One of the data's columns that the analysis uses, from a frame of its rows."""
        return frame[f"v{self.columns.index(name or '')}"]

    def parsed(self, texts: Sequence[str], with_built_in: bool = True) -> list[Term]:
        """The terms that these texts name, by default after factors for periods, visits and subgroups."""
        terms = self.marked.with_markers(
            self.table.steadied(self.table.parser(PREVIOUS_OUTCOME).terms(texts))
        )
        if not with_built_in:
            return terms
        repeats = [
            (Factor(name, kind),) for name in (*self.built_in, *self.table.roles.strata) for kind in ("", "C")
        ]
        return [(Factor(name, "C"),) for name in self.built_in] + [
            term for term in terms if term not in repeats
        ]

    def _people(self) -> tuple[pd.DataFrame, dict[str, int]]:
        table, analysis = self.table, self.analysis
        frame = as_frame(table, self.columns, self.by)
        frame = frame[is_complete(frame)]
        counts = {"n": int(frame["count"].sum()), "events": int(frame["y"].sum())}
        counts["clusters"] = frame["cluster"].nunique() if table.design.clustered else counts["n"]
        if table.design.counted:
            halves = (
                frame.assign(count=frame["y"], y=1.0),
                frame.assign(count=frame["count"] - frame["y"], y=0.0),
            )
            frame = pd.concat(halves).query("count > 0").sort_index(kind="stable").reset_index(drop=True)
        if any(factor.transform == "bs" for term in self.adjust for factor in term):
            if counts["n"] > _MOST_EXPANDED:
                raise Unchecked("Its spline would need one row for each person, and there are too many.")
            frame = frame.loc[frame.index.repeat(frame["count"])].assign(count=1)
        elif analysis.working_correlation.by_period and table.person is None:
            alike = ["cluster", *frame.columns.drop(["cluster", "count", "person"])]
            frame = frame.groupby(alike, observed=True, as_index=False)["count"].sum()
        frame = frame.reset_index(drop=True)
        if not table.design.people_within:
            frame["person"] = frame.index
        if not table.design.clustered:
            frame["cluster"] = frame.index
        return frame, counts

    def exposures(self, frame: pd.DataFrame) -> dict[str, pd.Series]:
        """Each effect's column, by term: an indicator of each arm but the reference, or the dose."""
        roles = self.table.roles
        if self.table.design.continuous:
            return {roles.exposure: frame["arm"]}
        levels = [level for level in frame["arm"].cat.categories if level != roles.reference]
        return {f"{roles.exposure}[{level}]": frame["arm"] == level for level in levels}

    def matrix(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, int]:
        """The model matrix on these rows, and how many of its first columns are baselines."""
        matrix = {("(Intercept)", ""): np.ones(len(frame))}
        for time in self.times[:1]:
            names = self.table[time].levels or []
            matrix = {
                (f"{time}[{names[code]}]", ""): frame["period"] == code for code in np.unique(frame["period"])
            }
        baselines = len(matrix)
        matrix |= {
            (f"stratum {code}", ""): frame["stratum"] == code for code in np.unique(frame["stratum"])[1:]
        }
        modifiers = covariates(self.table, frame, self.parsed(self.analysis.modifiers, False), self.columns)
        for term, values in self.exposures(frame).items():
            matrix |= {(term, group): values * (frame["group"] == group) for group in frame["group"].unique()}
            matrix |= {(f"{term}:{name}", ""): values * modifiers[name] for name in modifiers}
        made = covariates(self.table, frame, self.adjust, self.columns)
        matrix |= {(name, ""): made[name] for name in made if (name, "") not in matrix}
        matrix |= self._baselines_of_groups(frame)
        return pd.DataFrame(matrix, dtype=float), baselines

    def _baselines_of_groups(self, frame: pd.DataFrame) -> dict[tuple[str, str], pd.Series]:
        """With `by`, a column for each later period or visit within each later level."""
        columns = {}
        for time in self.times:
            if self.by in (None, time):
                continue
            codes = frame["period" if time == self.times[0] else "visit"]
            for group in frame["group"].sort_values().unique()[1:]:
                for code in np.unique(codes)[1:]:
                    columns[f"{_OF_A_GROUP}{time} {code}", group] = (codes == code) & (
                        frame["group"] == group
                    )
        return columns

    def limits_on_df(self, frame: pd.DataFrame) -> dict[tuple[str, str, str], float]:
        """Each effect's cap on its degrees of freedom (see `most_df`), by term, group and measure."""
        design = self.table.design
        if design.continuous or not design.clustered:
            return {}
        unexposed = frame["arm"] == self.table.roles.reference
        return {
            (term, group, measure): most_df(
                frame,
                (values | unexposed) & (frame["group"] == group),
                symmetric=measure in ("odds_ratio", "risk_difference"),
            )
            for term, values in self.exposures(frame).items()
            for group in frame["group"].unique()
            for measure in self.analysis.measures
        }

    def build(self, link: str = "log") -> ModelMatrix:
        """The analysis's complete rows and its model matrix of full rank.

        With a link, the rows that it would fit at exactly 0 or 1 are left out.
        """
        frame, counts = self._people()
        frame["weight"] = frame["count"].astype(float)
        frame["copies"] = 1.0 if self.table.design.clustered else frame["weight"]
        frame["weight"] *= frame["sampling_weight"] / frame["sampling_weight"].mean()
        if self.analysis.weighting == "cluster":
            size = "count" if self.table.design.people_are_clusters else "weight"
            frame["weight"] /= frame.groupby(["cluster", "group"], observed=True)[size].transform("sum")
        X, baselines = self.matrix(frame)
        plain = [term[0] for term in self.adjust if len(term) == 1 and self.table.has_levels(term[0])]
        factors = [f"v{self.columns.index(factor.column)}" for factor in plain]
        gone = _uninformative(frame, X, factors, link == "logit") if link else np.zeros(len(frame), bool)
        if gone.all():
            raise Unchecked("Every row is fitted at exactly 0 or 1.")
        kept = independent(X[~gone].to_numpy())
        exposures = self.exposures(frame)

        def terms(texts: Sequence[str]) -> Array:
            return covariates(self.table, frame, self.parsed(texts, False), self.columns)[~gone].to_numpy(
                float
            )

        return ModelMatrix(
            frame[~gone],
            X[~gone].iloc[:, kept],
            sum(place < baselines for place in kept),
            [name for name in X.columns[kept] if name[0] in exposures],
            counts,
            int(frame["count"][gone].sum()),
            self.limits_on_df(frame),
            len(kept) < X.shape[1] or any("formula " in name for name, _ in X),
            terms,
        )
