"""Recompute the papers' applications. Only their data is typed in here."""

from math import sqrt

import numpy as np
import pandas as pd

from trialrisk.estimators import variance
from trialrisk.files import BUNDLE, Json
from trialrisk.intake.clean import clean
from trialrisk.intake.frames import from_frame
from trialrisk.plan.model import Analysis, Columns
from trialrisk.results.api import fit
from trialrisk.results.calculator import Pair, attributable_risk
from trialrisk.results.describe import describe
from trialrisk.results.design import Design

DATA = {name: BUNDLE / "config" / "data" / f"{name}.csv" for name in ("smoking_reconstructed", "litters")}


def _two_by_two(exposed: Pair, unexposed: Pair, **clustering: float | Pair) -> Json:
    row = attributable_risk(exposed, unexposed, **clustering).table.iloc[0]  # type: ignore[arg-type]
    return _example(exposed, unexposed, row)


def _example(exposed: Pair, unexposed: Pair, row: pd.Series) -> Json:
    risks = exposed[0] / exposed[1], unexposed[0] / unexposed[1]
    return {
        **row[["estimate", "conf_low", "conf_high", "coefficient", "std_error"]].to_dict(),
        "counts": (exposed, unexposed),
        "risks": risks,
        "risk_ratio": risks[0] / risks[1],
        "variance": row["std_error"] ** 2,
        "unclustered_error": attributable_risk(exposed, unexposed).table["std_error"][0],
    }


def _litters() -> Json:
    frame = pd.read_csv(DATA["litters"])
    keys: Json = {
        "outcome": "dead",
        "trials": "pups",
        "exposure": "diet",
        "reference": "control",
        "cluster": "litter",
    }
    table = clean(from_frame(frame), Columns(**keys))
    described = describe(table, [Design(table, Analysis())])
    control, treated = zip(described["events"], described["n"])
    row = fit(frame, method="attributable-risk", variance="published", **keys).table.iloc[0]
    return _example(treated, control, row) | {"icc": [arm["icc"] for arm in described["clustering"]]}


def recompute() -> Json:
    smoking = fit(
        pd.read_csv(DATA["smoking_reconstructed"]),
        outcome="abstinent",
        exposure="month",
        reference=0,
        cluster="participant",
        time="month",
        variance="robust",
    ).table.set_index("term")
    males, females = _two_by_two((43, 187), (21, 128)), _two_by_two((61, 195), (22, 116))
    difference, spread = (
        males["coefficient"] - females["coefficient"],
        males["variance"] + females["variance"],
    )
    p_value = variance.limits(np.array(difference), np.array(sqrt(spread)), np.array(np.inf), 0.95)[2]
    terms = ["(Intercept)", "month[3]", "month[6]", "month[12]"]
    return {
        "smoking": smoking.loc[terms, ["coefficient", "std_error", "p_value", "estimate"]].to_numpy(),
        "consanguinity": _two_by_two((53, 152), (30, 96), cluster_size=2, icc=(0.325, 0.332)),
        "litters": _litters(),
        "split_mouth": _two_by_two(
            (82, 92), (71, 92), cluster_size=4, icc=(0.0395, 0.087), between_icc=0.039
        ),
        "family": {
            "males": males,
            "females": females,
            "variance": spread,
            "z": difference / sqrt(spread),
            "p_value": p_value,
        },
    }
