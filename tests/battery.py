"""The designs and analyses that every method is put through. All data is simulated."""

from collections.abc import Callable, Collection
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from helpers import THOROUGH, simulated

import trialrisk
from trialrisk.plan.analyses import column_conflicts, conflicts
from trialrisk.plan.design import Design
from trialrisk.plan.methods import CORRELATIONS, METHODS, VARIANCES
from trialrisk.plan.model import Analysis, Columns

ROLES = {"outcome": "y", "exposure": "arm", "reference": "a0"}
CLUSTERED, VISITS = {"cluster": "id"}, {"cluster": "id", "time": "visit"}
COHORT = {"cluster": "id", "participant": "person"}
RARE = "events in few clusters"
# Each design: its keys, and the arguments of `simulated`.
DESIGNS = {
    "independent": ({}, {"clusters": 70, "split": True}),
    "independent, three arms, by": ({"by": "sex"}, {"clusters": 130, "arms": 3, "split": True}),
    "clustered": (CLUSTERED, {"clusters": 24, "visits": 14}),
    "clustered, by": (CLUSTERED | {"by": "sex"}, {"clusters": 24, "visits": 20}),
    "three arms within clusters": (CLUSTERED, {"clusters": 16, "visits": 28, "arms": 3, "split": True}),
    "visits": (VISITS, {"clusters": 110, "gaps": 0.08}),
    "visits, three arms, by": (VISITS | {"by": "sex"}, {"clusters": 180, "arms": 3, "gaps": 0.08}),
    "strata": ({"strata": "block"}, {"clusters": 80, "split": True}),
    "clusters in strata": (CLUSTERED | {"strata": "block"}, {"clusters": 24, "visits": 16}),
    "matched pairs": (CLUSTERED | {"strata": "pair"}, {"clusters": 16, "visits": 24}),
    "stepped wedge": (CLUSTERED | {"period": "step"}, {"clusters": 15, "visits": 40}),
    "crossover in a cohort": (COHORT | {"period": "step", "strata": "block"}, {"clusters": 18, "visits": 32}),
    "visits within clusters": (COHORT | {"time": "step"}, {"clusters": 14, "visits": 40, "gaps": 0.08}),
    RARE: (CLUSTERED, {"clusters": 36, "visits": 20}),
}


class Case(NamedTuple):
    frame: pd.DataFrame
    keys: dict


@cache
def trial(design, seed):
    keys, shape = DESIGNS[design]
    frame = simulated(seed, **shape)
    frame["sex"] = np.random.default_rng(seed).choice(["f", "m"], len(frame))
    frame = frame.assign(
        block=frame.id // 2 % 3, pair=frame.id // 2, step=frame.visit % 4, person=frame.visit // 4
    )
    if design == RARE:
        frame["y"] *= frame.id < 12
    if "period" in keys:
        frame["arm"] = (
            (frame.id + frame.step) % 2 if "participant" in keys else (frame.step > frame.id % 3) * 1
        )
    if "time" in keys:
        owner = ["id", "person"] if "participant" in keys else "id"
        frame[["x", "site", "sex"]] = frame.groupby(owner)[["x", "site", "sex"]].transform("first")
    frame = frame.assign(arm="a" + frame.arm.astype(str), x=frame.x.round(1))
    random = np.random.default_rng([seed, 1])
    frame["took"] = frame.arm.where(random.random(len(frame)) < 0.8, "a0")
    frame["days"] = random.choice([3, 5, 8, 13, 13, 13], len(frame))
    frame["survey"] = random.choice([1, 1.5, 4], len(frame))
    return frame, ROLES | keys


def needed_by(method):
    """The keys about the data that this method cannot do without."""
    if METHODS[method].follows_up:
        return {"follow_up": "days", "horizon": 10}
    return {"received": "took"} if METHODS[method].among_compliers else {}


def is_allowed(keys):
    keys = {key: "a function" if callable(value) else value for key, value in keys.items()}
    columns = Columns(**{key: value for key, value in keys.items() if key in Columns.model_fields})
    analysis = Analysis(**{key: value for key, value in keys.items() if key in Analysis.model_fields})
    return not (column_conflicts(columns) or conflicts(Design.of(columns), analysis))


def _own_keys(method, random):
    """A value for each of the method's options that has a choice of them."""
    choices = {
        "correlation": list(CORRELATIONS),
        "iterate": (False, True),
        "sampling": ("fixed", "population"),
        "degree": (None, 2),
        "dropout": (None, ["site", "previous_outcome", "x"]),
        "propensity": (None, ["site"]),
        "continuity": (False, True),
        "limits": ("central", "fisher"),
    }
    keys = {key: random.integers(len(choices[key])) for key in METHODS[method].options if key in choices}
    keys = {key: choices[key][place] for key, place in keys.items()}
    if "weight" in METHODS[method].options:
        keys["weight"] = _weight
    return keys


def _shared_keys(random):
    """Now and then, a margin, an imputation or sampling weights."""
    choices = [{}, {}, {}, {"margin": {"risk_ratio": 1.4}}, {"impute": "non-event"}, {"impute": "event"}]
    choices += [{"sampling_weight": "survey"}] * 2
    choices += [
        {"impute": name, "imputations": 3, "auxiliary": ["sex"]} for name in ("multiple", "reference")
    ]
    return choices[random.integers(len(choices))]


def _weight(X, beta):
    """A weight of the user's own. It has to follow a change of coding, as one that is linear in X does."""
    return X


def _takes_design(method, variance, keys):
    """Whether a plan may hold them together, with no other key but one that the method needs."""
    needed = {"weight": _weight} if METHODS[method].takes("weight") else {}
    return is_allowed(keys | needed | needed_by(method) | {"method": method, "variance": variance})


def every_case(method, variance, designs=DESIGNS, adjusted=True):
    """One analysis for each design that the method and the variance can take."""
    for number, design in enumerate(designs):
        seed = 100 * list(METHODS).index(method) + 10 * METHODS[method].variances.index(variance) + number
        random = np.random.default_rng(seed)
        frame, keys = trial(design, seed)
        keys = {key: value for key, value in keys.items() if key != "by" or METHODS[method].takes(key)}
        shares_clusters = "cluster" in keys and DESIGNS[design][1].get("split")
        if not _takes_design(method, variance, keys) or (
            shares_clusters and METHODS[method].for_few_clusters
        ):
            continue
        keys |= {"method": method, "variance": variance, "replicates": 20} | needed_by(method)
        for attempt in range(200):
            chosen = keys | _own_keys(method, random)
            chosen["adjust"] = (
                ["x", "site"] if adjusted and attempt < 10 and METHODS[method].takes("adjust") else []
            )
            chosen |= _shared_keys(random) if adjusted and attempt < 5 else {}
            if chosen.get("impute") == "reference" and "period" in keys:
                chosen["impute"] = "multiple"  # the last period of a stepped wedge has no reference to copy
            if is_allowed(chosen):
                break
        else:
            pytest.fail(f"No choice of options is allowed with {keys}")
        lost = random.random(len(frame)) < 0.1 * ("impute" in chosen)
        yield Case(frame.assign(y=frame.y.mask(lost)), chosen)


# The only reasons for which these trials may have no estimate or P, and on how many designs of a method.
EXCUSES = "plug-in risk reaches|(?:inside|lies on) the boundary|replicates had no estimate"
MOST_EXCUSED = 3


def _is_complete(table):
    return (
        len(table) > 0
        and table.estimate.notna().all()
        and table.query("measure not in ('risk', 'uptake')").p_value.notna().all()
    )


def put_through(check, method, variance, designs=DESIGNS, adjusted=True):
    """The cases on which `check` had numbers to check. It fails if there are none.

    `check` returns the rows that it checked, or None where the case did not lend itself.
    A quick run takes a few designs for each method and variance, from a start that moves round.
    """
    names, place = list(designs), METHODS[method].variances.index(variance)
    start = 0 if THOROUGH else (list(METHODS).index(method) + 3 * place) % len(names)
    enough = len(names) if THOROUGH else 1 if place else 3
    found, excused = [], 0
    for case in every_case(method, variance, names[start:] + names[:start], adjusted):
        table = check(*case)
        if table is None:
            continue
        if _is_complete(table):
            found.append(case)
        elif excused < MOST_EXCUSED and table.message.str.contains(EXCUSES).any():
            excused += 1
        else:
            pytest.fail(f"Nothing to check with {case.keys}: {set(table.message)}")
        if len(found) == enough:
            break
    if not found:
        pytest.fail(f"Nothing to check in any design of {method} with the {variance} variance")
    return found


def cases(method, variance, designs=DESIGNS):
    """Analyses that have an estimate, of which there is at least one."""
    return put_through(effects, method, variance, designs)


NUMBERS = ["estimate", "conf_low", "conf_high", "std_error", "df", "p_value", "n", "clusters", "events"]
NULLS = {"risk_ratio": 1, "odds_ratio": 1, "risk_difference": 0, "attributable_risk": 0}


def effects(frame, keys, names=None):
    """The exposure's rows in a fixed order, with `names` turning new level names back into the old."""
    table = trialrisk.fit(frame, **keys).table
    table = table[table.term.str.startswith("arm")]
    for new, old in (names or {}).items():
        table = table.replace({"term": {f"arm[{new}]": f"arm[{old}]"}, "group": {new: old}})
    return table.sort_values(["measure", "term", "group"]).reset_index(drop=True)


def assert_same(one, other, keys):
    assert one[["term", "group", "status"]].equals(other[["term", "group", "status"]]), keys
    np.testing.assert_allclose(one[NUMBERS], other[NUMBERS], rtol=5e-6, atol=1e-8, err_msg=str(keys))


def respelling(frame, keys):
    """Row order; the names of clusters, arms and levels; a covariate's origin, unit and reference level."""
    random = np.random.default_rng([len(frame), int(frame.y.sum())])
    names = {"z": "a0", "m": "a1", "b": "a2", "woman": "f", "man": "m"}
    changed = frame.assign(
        id=[f"c{label}" for label in random.permutation(frame.id.max() + 1)[frame.id]],
        arm=frame.arm.map({"a0": "z", "a1": "m", "a2": "b"}),
        took=frame.took.map({"a0": "z", "a1": "m", "a2": "b"}),
        survey=frame.survey * 1000,
        sex=frame.sex.map({"f": "woman", "m": "man"}),
        site=frame.site.map({"a": "y", "b": "x", "c": "w"}),
        block=frame.block.map({0: "north", 1: "east", 2: "west"}),
        pair=random.permutation(frame.pair.max() + 1)[frame.pair],
        person=random.permutation(frame.person.max() + 1)[frame.person],
        x=(frame.x + random.choice([273.15, -2000])) * random.choice([1e-9, 1e-3, -7, 1e9]),
    ).sample(frac=1, random_state=random)
    table = effects(frame, keys)
    assert_same(table, effects(changed, keys | {"reference": "z"}, names), keys)
    return table


def counts(frame, keys):
    frame = frame.assign(x=frame.x.round())
    cells = [
        "arm",
        "x",
        "site",
        "sex",
        *(keys[key] for key in ("cluster", "period", "strata", "sampling_weight", "received") if key in keys),
    ]
    if "follow_up" in keys:  # each row has one time and one outcome
        counted = frame.groupby([*cells, "days", "y"]).size().rename("n").reset_index()
        assert_same(table := effects(frame, keys), effects(counted, keys | {"frequency": "n"}), keys)
        return table
    counted = frame.groupby([*cells, frame.y.isna().rename("lost")]).y.agg(y="sum", n="size").reset_index()
    counted["y"] = counted.y.mask(counted.lost)
    table = effects(frame, keys)
    assert_same(table, effects(counted, keys | {"trials": "n"}), keys)
    return table


def clusters_of_one(frame, keys):
    table = effects(frame, keys)
    assert_same(table, effects(frame.assign(alone=frame.index), keys | {"cluster": "alone"}), keys)
    return table


MIRRORS = {"risk_difference": np.negative, "odds_ratio": np.reciprocal}


def swap(frame, keys):
    """The other reference arm inverts a two-arm ratio, or negates a difference, with its limits."""
    keys = keys | ({"impute": "multiple"} if keys.get("impute") == "reference" else {})
    one, other = (effects(frame, keys | {"reference": arm}) for arm in ("a0", "a1"))
    measure = METHODS[keys["method"]].measure
    one, other = (table[table.measure == measure] for table in (one, other))
    inverted = MIRRORS.get(measure, np.reciprocal)(other[["estimate", "conf_high", "conf_low"]].to_numpy())
    # Without covariates the seeded resamples go by the arms' codes, so the limits differ by chance.
    shown = 1 if keys["variance"] == "bootstrap" and not keys["adjust"] else 3
    numbers = one[["estimate", "conf_low", "conf_high"]].to_numpy()
    np.testing.assert_allclose(numbers[:, :shown], inverted[:, :shown], 5e-6, err_msg=str(keys))
    return one


def reversed_event(frame, keys):
    """A risk difference changes its sign and an odds ratio inverts. Drawn imputations are left out."""
    measures = sorted(MIRRORS.keys() & METHODS[keys["method"]].measures)
    keys = {key: value for key, value in keys.items() if key not in ("imputations", "auxiliary", "margin")}
    # The bootstrap orders clusters by their outcomes, so its draws agree only to Monte Carlo error.
    compared = slice(1 if VARIANCES[keys["variance"]].resamples else None)
    frame, tables = frame.assign(y=frame.y.mask(frame.index % 23 == 0)), []
    for measure, (impute, opposite) in product(measures, [("none", "none"), ("non-event", "event")]):
        one = effects(frame, keys | {"impute": impute, "measure": measure})
        other = effects(frame, keys | {"impute": opposite, "measure": measure, "event": 0})
        one, other = (table[table.measure == measure] for table in (one, other))
        mirrored = MIRRORS[measure](other[["estimate", "conf_high", "conf_low"]].to_numpy())
        np.testing.assert_allclose(
            one[["estimate", "conf_low", "conf_high", "std_error", "df", "p_value"]].iloc[:, compared],
            np.column_stack([mirrored, other[["std_error", "df", "p_value"]]])[:, compared],
            rtol=5e-6,
            atol=1e-8,
            err_msg=str(keys | {"impute": impute}),
        )
        tables.append(one)
    return pd.concat(tables)


def crude_ratio(frame, keys):
    """With no covariates and independence."""
    keys = keys | {"correlation": "independence", "by": None, "propensity": None}
    table, measure = effects(frame, keys), METHODS[keys["method"]].measure
    table = table[table.measure == measure]
    risks = frame.groupby("arm").y.mean().to_numpy()
    scaled = risks / (1 - risks) if measure == "odds_ratio" else risks
    crude = risks[1:] - risks[0] if measure == "risk_difference" else scaled[1:] / scaled[0]
    if table.estimate.notna().any():
        assert table.estimate.to_numpy() == pytest.approx(crude, rel=1e-7), keys
    return table


def interval_and_p_value(frame, keys):
    """A limit crosses the null exactly where the level crosses P."""
    table = effects(frame, keys).query("measure in @NULLS")
    if not _is_complete(table):
        return table
    covered = (table.conf_low <= table.measure.map(NULLS)) & (table.measure.map(NULLS) <= table.conf_high)
    assert covered.equals(table.p_value >= 0.05), keys
    places = table.index[table.p_value.between(1e-6, 0.49)]
    if places.empty:
        return None  # no level that a plan may ask for crosses P
    for factor in (0.999, 1.001):
        row = effects(frame, keys | {"confidence": 1 - table.p_value[places[0]] * factor}).loc[places[0]]
        assert (row.conf_low <= NULLS[row.measure] <= row.conf_high) == (factor < 1), keys
    return table


class Property(NamedTuple):
    check: Callable
    designs: Collection[str] = tuple(DESIGNS)
    adjusted: bool = True
    suits: Callable = lambda method, variance: True  # from the method's row, and never from a result

    def applies(self, method, variance):
        return self.check.__name__ not in METHODS[method].exempt and self.suits(method, variance)

    def run(self, method, variance):
        return put_through(self.check, method, variance, self.designs, self.adjusted)


def designs_without(*absent):
    return [name for name, (keys, _) in DESIGNS.items() if not keys.keys() & set(absent)]


def takes_clusters(method, variance):
    return _takes_design(method, variance, ROLES | CLUSTERED)


def _takes_clusters_or_none(method, variance):
    return all(_takes_design(method, variance, ROLES | keys) for keys in ({}, CLUSTERED))


def _can_be_reversed(method, _):
    """With times of follow-up, the other value of the outcome is censoring, and not another event."""
    return not (MIRRORS.keys().isdisjoint(METHODS[method].measures) or METHODS[method].follows_up)


PROPERTIES = {
    one.check.__name__: one
    for one in (
        Property(respelling),
        Property(
            counts,
            designs_without("time", "participant"),
            suits=lambda method, _: not METHODS[method].full_schedule,
        ),
        Property(clusters_of_one, designs_without("cluster", "strata"), suits=_takes_clusters_or_none),
        Property(swap, [name for name in DESIGNS if "three" not in name]),
        Property(reversed_event, suits=_can_be_reversed),
        Property(crude_ratio, designs_without("period", "strata"), adjusted=False),
        Property(interval_and_p_value, suits=lambda method, _: not METHODS[method].is_test),
    )
}
