"""Kaplan-Meier risks and the log-rank test, from tables of who was at risk at each time."""

import numpy as np
import pandas as pd
from scipy import stats

from trialrisk.audit.second.correlations import DenseIndependence
from trialrisk.audit.second.interface import Recomputation, StoredFit, Value
from trialrisk.audit.second.variance import errors_of, sandwich
from trialrisk.intake.raw import Array
from trialrisk.intake.trial.follow_up import ENDED_IN_EVENT

_LEAST_VARIANCE = 1e-10  # the working variance of an arm whose risk is 0 or 1, as in the first program


def _life_table(people: pd.DataFrame, event: str) -> pd.DataFrame:
    """At each time, the weight of the events and of those at risk, in all and among the exposed."""
    weight = people["weight"]
    parts = {
        "events": weight * people[event],
        "at_risk": weight,
        "exposed": weight * people.get("exposed", 0),
    }
    table = pd.DataFrame(parts).groupby(people["time"]).sum()
    table[["at_risk", "exposed"]] = table[["at_risk", "exposed"]][::-1].cumsum()
    return table


def _risk(people: pd.DataFrame) -> tuple[float, float, Array]:
    """One arm's risk at the horizon, Greenwood's variance of it, and each person's influence on it."""
    table = _life_table(people, "y")
    left = (table["at_risk"] - table["events"]).clip(lower=0)
    survival, increments = (left / table["at_risk"]).prod(), table["events"] / (table["at_risk"] * left)
    if survival < _LEAST_VARIANCE:
        return 1, 0, np.zeros(len(people))
    at_own_time = people["y"] / people["time"].map(left) - people["time"].map(increments.cumsum())
    return 1 - survival, survival**2 * increments.sum(), survival * at_own_time.to_numpy()


def _log_rank(people: pd.DataFrame, is_plain: bool) -> Value:
    """The log-rank test within strata or, with clusters or weights, the robust test over them all."""
    score = variance = 0.0
    for _, stratum in people.groupby("stratum") if is_plain else [(0, people)]:
        table = _life_table(stratum, "ended")
        share, hazard = table["exposed"] / table["at_risk"], table["events"] / table["at_risk"]
        score += (stratum["weight"] * stratum["ended"]) @ stratum["exposed"] - table["events"] @ share
        if is_plain:
            ties = (table["at_risk"] - table["events"]) / (table["at_risk"] - 1)
            variance += (table["events"] * share * (1 - share) * ties).sum()
            continue
        time, exposed = stratum["time"], stratum["exposed"]
        observed = stratum["ended"] * (exposed - time.map(share))
        expected = exposed * time.map(hazard.cumsum()) - time.map((hazard * share).cumsum())
        parts = (observed - expected) * stratum["weight"] / np.sqrt(stratum["copies"])
        variance += (parts.groupby(stratum["cluster"]).sum() ** 2).sum()
    statistic = score**2 / np.float64(variance)
    return Value(statistic, p_value=stats.chi2.sf(statistic, 1))


def kaplan_meier(given: StoredFit) -> Recomputation:
    """Each arm's risk at the horizon (Kaplan and Meier 1958), their ratio and difference, and the test."""
    built, roles, rule = given.build("", plain=False), given.table.roles, given.analysis.variance_rule
    time, ended = (given.builder.column(built.people, name) for name in (roles.follow_up, ENDED_IN_EVENT))
    people = built.people.assign(time=time, ended=ended)
    plain = DenseIndependence(people)
    is_plain = built.counts["n"] == built.counts["clusters"] and people["sampling_weight"].nunique() == 1
    cells = people.groupby(["arm", "group"], observed=True).indices
    risks, greenwood = np.empty((2, len(cells)))
    D, solved = np.zeros((len(people), len(cells))), np.zeros((len(people), len(cells) + 1))
    for place, rows in enumerate(cells.values()):
        risks[place], greenwood[place], influence = _risk(people.iloc[rows])
        variance = max(risks[place] * (1 - risks[place]), _LEAST_VARIANCE)
        D[rows, place], solved[rows, place] = 1, 1 / variance
        solved[rows, -1] = influence * built["weight"][rows].sum() / variance
    found, unit = Recomputation(built.counts, {}, built.most_df), dict(zip(cells, np.eye(len(cells))))

    def add(key: tuple[str, str, str], value: float, gradient: Array) -> None:
        if is_plain and rule.satterthwaite:
            found.values[key] = Value(value, np.sqrt(gradient**2 @ greenwood))
        else:
            influence, df = sandwich(D, plain.solve(solved), plain, gradient[:, None], rule)
            found.values[key] = Value(value, errors_of(influence, plain)[0], df[0])

    for (arm, group), own in unit.items():
        term, reference = f"{roles.exposure}[{arm}]", unit.get((roles.reference, group))
        add((term, group, "risk"), float(own @ risks), own)
        if reference is None or arm == roles.reference:
            continue
        p, q = float(own @ risks), float(reference @ risks)
        add((term, group, ""), np.log(p / q), own / p - reference / q)
        add((term, group, "risk_difference"), p - q, own - reference)
        compared = people[(people["group"] == group) & people["arm"].isin([arm, roles.reference])]
        exposed = (compared["arm"] == arm) * 1.0
        found.values[term, group, "association_test"] = _log_rank(compared.assign(exposed=exposed), is_plain)
    return found
