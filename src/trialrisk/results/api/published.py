"""Recompute the papers' applications. Only their data is typed in here."""

from collections.abc import Sequence
from math import erfc, sqrt
from typing import Any

import pandas as pd

from trialrisk.files import BUNDLE, Json
from trialrisk.intake.clean import clean
from trialrisk.intake.formats.frames import from_frame
from trialrisk.plan.model import Analysis, Columns
from trialrisk.records.reports import Example, Recomputed, TwoExamples
from trialrisk.results.api.calculator import Pair, attributable_risk
from trialrisk.results.api.signature import fit
from trialrisk.results.matrices.sample import Sample
from trialrisk.results.summaries.describe import describe

DATA = BUNDLE / "config" / "data"


def _two_by_two(exposed: Pair, unexposed: Pair, **clustering: Any) -> Example:
    """Recompute a paper's attributable risk from the (events, total) of its two groups."""
    return _example(exposed, unexposed, attributable_risk(exposed, unexposed, **clustering).table.iloc[0])


def _example(exposed: Pair, unexposed: Pair, row: pd.Series, icc: Sequence[float] = ()) -> Example:
    """A row of results with its table's risks, their ratio and the error that ignores clustering."""
    risks = [exposed[0] / exposed[1], unexposed[0] / unexposed[1]]
    unclustered = attributable_risk(exposed, unexposed).table["std_error"][0]
    derived = {"risks": risks, "risk_ratio": risks[0] / risks[1], "variance": row["std_error"] ** 2}
    return Example(
        **row.to_dict(), **derived, counts=[exposed, unexposed], unclustered_error=unclustered, icc=icc
    )


def _litters() -> Example:
    """Recompute the attributable risk of death from the bundled litters, with each diet's ICC."""
    frame = pd.read_csv(DATA / "litters.csv")
    keys: Json = {
        "outcome": "dead",
        "trials": "pups",
        "exposure": "diet",
        "reference": "control",
        "cluster": "litter",
    }
    table = clean(from_frame(frame), Columns(**keys))
    described = describe(table, [Sample(table, Analysis())])
    control, treated = zip(described.events, described.n)
    row = fit(frame, method="attributable-risk", variance="published", **keys).table.iloc[0]
    return _example(treated, control, row, [arm.icc for arm in described.clustering])


def recompute() -> Recomputed:
    """Our figures for the smoking trial and for the four examples of attributable risk."""
    smoking = fit(
        pd.read_csv(DATA / "smoking_reconstructed.csv"),
        outcome="abstinent",
        exposure="month",
        reference=0,
        cluster="participant",
        time="month",
        variance="robust",
    ).table.set_index("term")
    males, females = _two_by_two((43, 187), (21, 128)), _two_by_two((61, 195), (22, 116))
    difference, spread = males.coefficient - females.coefficient, males.variance + females.variance
    z, terms = difference / sqrt(spread), ["(Intercept)", "month[3]", "month[6]", "month[12]"]
    return Recomputed(
        smoking=smoking.loc[terms, ["coefficient", "std_error", "p_value", "estimate"]].to_numpy().tolist(),
        consanguinity=_two_by_two((53, 152), (30, 96), cluster_size=2, icc=(0.325, 0.332)),
        litters=_litters(),
        split_mouth=_two_by_two((82, 92), (71, 92), cluster_size=4, icc=(0.0395, 0.087), between_icc=0.039),
        family=TwoExamples(
            males=males, females=females, variance=spread, z=z, p_value=erfc(abs(z) / sqrt(2))
        ),
    )
