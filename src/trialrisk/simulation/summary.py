"""Performance of each estimator in each scenario, with Monte Carlo standard errors."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from math import ceil, nan, sqrt

import numpy as np
from scipy import special

from trialrisk.files import Json
from trialrisk.intake.raw import Array
from trialrisk.simulation.study import FIELDS, SimulationStudy, draw

_TRUTH = FIELDS.index("truth")
_REJECTED = FIELDS.index("rejected")  # NaN where the fit failed
_ROUNDING = 1e-9  # keeps a whole number from being rounded up to the next


def _mean(name: str, values: Array) -> Json:
    """The mean of these values under `name`, and its Monte Carlo standard error under `name`_mcse."""
    count = len(values)
    return {
        name: values.mean() if count else nan,
        f"{name}_mcse": values.std(ddof=1) / sqrt(count) if count > 1 else nan,
    }


def _performance(records: Array) -> Json:
    """Bias, variance, coverage and power of one quantity, from its replicates × `FIELDS`."""
    truth, estimate, error, covered, rejected, cautioned = records[np.isfinite(records[:, _REJECTED])].T
    count, miss = len(estimate), estimate - truth
    spread = miss.std(ddof=1) if count > 1 else nan
    bounded = np.isfinite(covered)
    return {
        "replicates": len(records),
        "failed": len(records) - count,
        "truth": records[:, _TRUTH].mean(),
        **_mean("mean", estimate),
        **_mean("bias", miss),
        **_mean("mse", miss**2),
        "empirical_se": spread,
        "empirical_se_mcse": spread / sqrt(2 * max(count - 1, 1)),
        "empirical_variance": spread**2,
        "empirical_variance_mcse": spread**2 * sqrt(2 / max(count - 1, 1)),
        **_mean("mean_se", error),
        **_mean("mean_variance", error**2),
        **_mean("coverage", covered[bounded]),
        **_mean("non_coverage", 1 - covered[bounded]),
        **_mean("rejection", rejected),
        **_mean("power", np.nan_to_num(records[:, _REJECTED])),  # a trial with no estimate is no success
        "cautioned": cautioned.mean() if count else nan,
    }


def summarise(study: SimulationStudy, chunks: list[Array], replicates: int) -> list[Json]:
    """A row of performance measures for each scenario and quantity, over the first `replicates` trials."""
    rows: list[Json] = []
    for scenario in study.scenarios:
        for quantity in draw(study, scenario, 0)[1]:
            records = np.concatenate([chunk[:, len(rows)] for chunk in chunks])[:replicates]
            rows.append({"data": "simulated", **scenario, "quantity": quantity.name, **_performance(records)})
    return rows


def _crossing(curve: list[Json], target: float) -> int | None:
    """The number of clusters at which a power curve rises through `target`, or None if it does not.

    Power is close to linear in √clusters on the probit scale, so it is interpolated there. The result is
    rounded up to an even number, but not past the curve's next point.
    """
    for below, above in pairwise(curve):
        if below["power"] < target <= above["power"]:
            # A power of 0 or 1 has no probit, so it is moved in by at most half a replicate.
            edge = min(0.5 / above["replicates"], 1 - target, target)
            probits = special.ndtri(np.clip([below["power"], above["power"]], edge, 1 - edge))
            root = np.interp(special.ndtri(target), probits, np.sqrt([below["clusters"], above["clusters"]]))
            return min(2 * ceil(root**2 / 2 - _ROUNDING), above["clusters"])
    return None


def clusters_needed(rows: list[Json], target: float) -> Iterator[Json]:
    """For each power curve, the clusters that reach the power `target`, as simulated and as interpolated.

    The rows of each curve must come in rising order of clusters.
    """
    keys = ("risk", "risk_ratio", "icc", "cluster_size", "quantity")

    def setting(row: Json) -> tuple[float | str, ...]:
        return tuple(row[key] for key in keys)

    for values, members in groupby(sorted(rows, key=setting), setting):
        curve = list(members)
        simulated = next((row["clusters"] for row in curve if row["power"] >= target), None)
        yield dict(zip(keys, values)) | {"simulated": simulated, "interpolated": _crossing(curve, target)}
