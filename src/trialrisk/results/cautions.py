"""Warnings that come from the shape of the data rather than from one estimator."""

from trialrisk.estimators.model import Model
from trialrisk.intake.raw import Array

SMALL_SAMPLE = "so the interval's coverage may be off by a few points"
# Where the coverage study finds the default interval outside its target; see docs/simulation.md.
_FEW = 10
_CONCENTRATED = 0.7
_MANY_CLUSTERS = 400


def about(model: Model, rule: str) -> list[str]:
    if "seen" in model.extra:
        model = model.take(model.extra["seen"])
    clusters = model.clusters
    if clusters.headcount() == clusters.count:
        return []
    events = clusters.sum(model.y)
    if not ((events > 0) & (events < clusters.lengths)).any():
        return ["The outcome is constant within every cluster, so each cluster is worth one observation."]
    if rule != "small-sample" or model.arm is None or len(clusters) > _MANY_CLUSTERS:
        return []
    for code, name in enumerate(model.arm_terms):
        rows = (model.arm == code) * 1.0
        sizes, events = clusters.totals(rows), clusters.totals(rows * model.y)
        kind, rarer = (
            ("events", events) if 2 * events.sum() <= sizes.sum() else ("non-events", sizes - events)
        )
        if rarer.any() and _effective(rarer) < min(_FEW, _CONCENTRATED * _effective(sizes)):
            return [f"The {kind} in {name} are concentrated in few clusters, {SMALL_SAMPLE}."]
    return []


def _effective(counts: Array) -> float:
    """How many equal clusters would spread the counts as evenly."""
    return float(counts.sum() ** 2 / (counts @ counts))
