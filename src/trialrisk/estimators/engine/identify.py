"""Find what the data can estimate: set aside collinear columns, and rows fitted exactly at 0 or 1."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from trialrisk.estimators.engine import likelihood
from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.engine.model import Estimate, Model, Target
from trialrisk.messages import Message, NotEstimable, say

_COLLINEAR = 1e-11  # a residual sum of squares below this share of the columns' own is rounding error
_LEAST_COLUMN_SIZE = 1e-6  # a floor on a column's sum of squares, as a share of the first column's
_ZERO = 1e-6  # a component of a direction below this is rounding error
_DECIMALS = 9  # directions that agree to this many places are the same
_SCREENED_EVENTS = 400  # with one more for each column, the most events that the quick screen looks at
_SPANNING_EIGENVALUE = 1e-4  # events span the design if the least eigenvalue of their mean XX' is above this


def independent_columns(X: Array) -> tuple[Array, Array]:
    """Which columns to keep, earlier ones first, and a basis of the null space (one vector a row).

    This is Gram-Schmidt on X'X: each column in turn is regressed out of those after it.
    """
    gram = X @ X.T
    sizes = np.maximum(gram.diagonal(), _LEAST_COLUMN_SIZE * gram[0, 0])
    combinations = np.eye(len(X))  # each column less its regression on those kept before it
    kept = np.zeros(len(X), bool)
    for column, combination in enumerate(combinations):
        left_over, later = gram[column, column], slice(column + 1, None)
        rounding = _COLLINEAR * (combination**2 @ sizes)  # it grows with the combination's coefficients
        if left_over > rounding:
            kept[column] = True
            slopes = gram[column, later] / left_over
            combinations[later] -= np.outer(slopes, combination)
            gram[later] -= np.outer(slopes, gram[column])
    return kept, combinations[~kept]


@dataclass
class Support:
    """The rows and columns on which the likelihood has a finite maximum."""

    rows: Array | None  # None: all of them
    columns: Array
    aliased: Array  # null space of the whole design
    unbounded: Array  # directions that only the rows set aside could determine
    start: Array | None = None

    def determined(self, vectors: Array) -> Array:
        """Which linear combinations of the coefficients (one in each column) have a finite estimate."""
        along_unbounded = np.abs(self.unbounded @ vectors)
        return (along_unbounded <= _ZERO * np.abs(vectors).max(axis=0)).all(axis=0)


def find_support(X: Array, y: Array, weight: Array | None, link: str) -> Support:
    """Find the rows and columns of X (coefficients × rows) on which a fit with this link is finite.

    Collinear columns go first, which is all that the "identity" link needs. Under "log" or "logit", rows
    whose fitted risk runs to 0 or 1 are then set aside, and the rest is fitted again, until Newton's method
    converges.
    """
    nothing = np.empty((0, len(X)))
    if link == "log":
        # Where the events alone span the design, a log-linear fit cannot run away.
        (events,) = (y > 0).nonzero()
        stride = len(events) // (_SCREENED_EVENTS + len(X)) + 1
        sample = X.take(events[::stride], axis=1)
        gram = sample.dot(sample.T)
        # Gershgorin's bound on the least eigenvalue is enough, unless the columns are much correlated.
        bound = (2 * gram.diagonal() - np.abs(gram).sum(axis=0)).min()
        enough = _SPANNING_EIGENVALUE * max(sample.shape[1], 1)
        if bound > enough or np.linalg.eigvalsh(gram)[0] > enough:
            return Support(None, np.ones(len(X), bool), nothing, nothing)
    columns, aliased = independent_columns(X)
    support = Support(None, columns, aliased, nothing)
    if link == "identity":
        return support
    rows = np.ones(len(y), bool)
    while True:
        part, outcome = X[np.ix_(support.columns, rows)], y[rows]
        family = likelihood.poisson if link == "log" else likelihood.logistic
        objective = family(outcome, None if weight is None else weight[rows])
        try:
            watch = likelihood.separation_watch(outcome, both_ways=link == "logit")
            support.start = likelihood.maximise(part, objective, np.zeros(len(part)), watch)
            return support
        except likelihood.Separated as separated:
            rows[np.flatnonzero(rows)[separated.rows]] = False
        if not rows.any():
            raise NotEstimable("separation")
        kept, null = independent_columns(X[np.ix_(columns, rows)])
        support.rows, support.columns = rows, columns.copy()
        support.columns[columns] = kept
        support.unbounded = np.zeros((len(null), len(X)))
        support.unbounded[:, columns] = null


@dataclass
class Identified:
    """A model, the part of it that the data can estimate, and the reasons for leaving out the rest."""

    whole: Model
    model: Model  # the supported part
    support: Support
    reasons: dict[int, Message] = field(default_factory=dict)  # by column of the whole design
    warnings: list[Message] = field(default_factory=list)

    def directions(self, vectors: Array) -> Array:
        """Where each linear predictor goes as the fit runs off: +1, −1, or 0 if the data does not say.

        Every separated row goes towards its own outcome. So does any sum of such rows, and nothing else need.
        """
        from scipy.optimize import nnls

        assert self.support.rows is not None
        model, unbounded, separated = self.whole, self.support.unbounded, ~self.support.rows
        rising = unbounded @ model.X[:, separated] * (2 * model.y[separated] - 1)
        rising = np.unique(rising.round(_DECIMALS), axis=1)
        distinct, member = np.unique((unbounded @ vectors).round(_DECIMALS), axis=1, return_inverse=True)
        signs = np.zeros(distinct.shape[1])
        for index, vector in enumerate(distinct.T):
            for sign in (1, -1):
                if nnls(rising, sign * vector)[1] < _ZERO * np.linalg.norm(vector):
                    signs[index] = sign
        return signs[member.ravel()]

    def among_all_clusters(self, influence: Array) -> Array:
        """Widen an influence matrix from the supported clusters to all, with zeros for the rest."""
        return place(influence, self.whole.clusters, self.support.rows)


def place(influence: Array, clusters: Clusters, rows: Array | None) -> Array:
    """Widen an influence matrix from the clusters that hold `rows` to all, with zeros for the rest."""
    if rows is None:
        return influence
    placed = np.zeros((len(influence), len(clusters)))
    placed[:, clusters.holding(rows)] = influence
    return placed


def _arm_fault(model: Model, arm: int, group: int, needs_events: bool) -> Message | None:
    """Why an arm of a subgroup cannot be compared (no rows, no events or one cluster), or None."""
    counts = model.arm_counts(arm, group)
    if counts.clusters == 0:
        return say("arm-empty", arm=model.arm_terms[arm])
    if needs_events and not counts.events:
        return say("arm-no-events", arm=model.arm_terms[arm])
    return say("arm-one-cluster", arm=model.arm_terms[arm]) if counts.clusters == 1 else None


def arm_faults(model: Model, needs_events: bool = True) -> dict[int, Message]:
    """Why each effect's arms cannot be compared, by its column. A difference does not need events."""
    faults: dict[int, Message] = {}
    if model.arm is None:
        return faults
    for index in model.indices("effect"):
        effect = model.columns[index]
        for arm in (0, effect.arm):
            if fault := _arm_fault(model, arm, effect.group, needs_events):
                faults.setdefault(index, fault)
    return faults


def identify(model: Model, link: str, for_predictions: bool = False, needs_events: bool = True) -> Identified:
    """Cut a model down to what the data can estimate, or raise `NotEstimable` if no effect is left.

    With `for_predictions` a coefficient may be infinite, since a prediction then has a limit. Without
    `needs_events`, an arm with no events is not in itself a fault.
    """
    events = np.count_nonzero(model.y != 0)
    if events in (0, len(model.y)):
        raise NotEstimable("only-events" if events else "no-events")
    if model.clusters.count < 2:
        raise NotEstimable("one-cluster")
    effects = model.indices("effect")
    reasons = arm_faults(model, needs_events)
    if model.group is None and len(reasons) == len(effects):
        raise NotEstimable.of(reasons[effects[0]])
    support = find_support(model.X, model.y, model.clusters.total_weight, link)
    found = Identified(model, model, support, reasons)
    if len(support.aliased):
        _explain_collinear(model, support.aliased, reasons, found.warnings)
    if support.rows is not None:
        _explain_separated(found, for_predictions)
        found.model = model.take(support.rows)
    if all(index in reasons for index in effects):
        raise NotEstimable.of(reasons[effects[0]])
    if not support.columns.all():
        found.model = found.model.with_columns(support.columns)
    return found


def _explain_collinear(
    model: Model, aliased: Array, reasons: dict[int, Message], warnings: list[Message]
) -> None:
    """Add to `reasons` and `warnings` the terms that each vector of the null space `aliased` involves."""
    columns, named = model.columns, []
    for vector in np.abs(aliased) > _ZERO:
        involved = np.flatnonzero(vector).tolist()
        for index in involved:
            if columns[index].role in ("effect", "modifier"):
                others = [columns[other].term for other in involved if other not in (0, index)]
                kind = "exposure-collinear" if others else "exposure-constant"
                reasons.setdefault(index, say(kind, term=columns[index].term, others=others))
        if involved[-1] not in reasons:
            reasons[involved[-1]] = say("collinear")
            named.append(columns[involved[-1]].term)
    if named:
        warnings.append(say("collinear-terms", terms=named))


def collinearity(model: Model) -> tuple[dict[int, Message], list[Message]]:
    """Find a design's collinear terms, and give the reasons by column and the warnings.

    It is for a method that adjusts in a model without the exposure. That model would not notice a covariate
    that stands for the arm, and would take the effect away.
    """
    reasons: dict[int, Message] = {}
    warnings: list[Message] = []
    if model.indices("covariate"):
        _explain_collinear(model, independent_columns(model.X)[1], reasons, warnings)
    return reasons, warnings


def _explain_separated(found: Identified, for_predictions: bool) -> None:
    """Add to `found` the reasons and warnings for the rows that were set aside as fitted at 0 or 1."""
    model, support = found.whole, found.support
    assert support.rows is not None
    outcomes = set(model.y[~support.rows].tolist())
    if outcomes == {0}:
        kind = "no events"
    elif outcomes == {1}:
        kind = "only events"
    else:
        kind = "no events or only events"
    rows = model.clusters.headcount(~support.rows)
    unused = 0
    if model.stratum is not None:
        in_unused_stratum = ~np.isin(model.stratum, model.stratum[support.rows])
        unused = len(np.unique(model.stratum[in_unused_stratum]))
        if unused and not for_predictions:
            tally = {
                "strata": len(np.unique(model.stratum)),
                "rows": model.clusters.headcount(in_unused_stratum),
            }
            found.warnings.append(say("strata-unused", unused=unused, outcomes=kind, **tally))
    if for_predictions:
        found.warnings.append(say("level-at-limit", outcomes=kind, rows=rows))
        return
    lost = np.flatnonzero(~support.determined(np.eye(len(model.X)))).tolist()
    for index in lost:
        if index != 0:  # the intercept is judged with the baselines, in `coefficients`
            found.reasons.setdefault(index, say("level-infinite", outcomes=kind))
    named = [model.columns[index] for index in lost if index and model.columns[index].role != "stratum"]
    if model.group is not None:  # an effect's term does not name its subgroup, and its own row says so
        named = [column for column in named if column.role != "effect"]
    if named:
        terms = list(dict.fromkeys(column.term for column in named))
        found.warnings.append(say("level-uninformative", outcomes=kind, rows=rows, terms=terms))
    elif not unused:
        found.warnings.append(say("cell-uninformative", outcomes=kind, rows=rows))


def coefficients(found: Identified, estimate: Estimate, reported: tuple[str, ...]) -> Estimate:
    """Turn a fit on the supported, standardised columns into the `reported` roles' coefficients.

    They are in the user's units, and each one that the data does not determine gets a reason.
    """
    model, support = found.whole, found.support
    order = [index for role in reported for index in model.indices(role)]
    contrasts = np.diag(1 / model.spread)
    reasons = dict(found.reasons)
    if "baseline" in reported:
        baselines = model.indices("baseline")
        for index in baselines:  # the linear predictor at that level, with every other term at zero
            contrasts[index] -= model.centre / model.spread
            contrasts[index, 0] = 1
        if support.rows is not None:
            for index, finite in zip(baselines, support.determined(contrasts[baselines].T)):
                if not finite:
                    reasons[index] = say("baseline-infinite")
                elif index in reasons and reasons[index].kind == "level-infinite":
                    del reasons[index]
    if len(support.aliased):
        # Setting an exposure term aside would hand its meaning to the terms that it is collinear with.
        involves_an_effect = (np.abs(support.aliased[:, model.indices("effect")]) > _ZERO).any(axis=1)
        for index in order:
            along_null_space = np.abs(support.aliased[involves_an_effect] @ contrasts[index])
            if (along_null_space > _ZERO * np.abs(contrasts[index]).max()).any():
                reasons.setdefault(index, say("tangled"))
    contrasts = contrasts.take(order, axis=0).compress(support.columns, axis=1)
    targets: list[Target] = [model.columns[index] for index in order]
    return estimate.combined(
        contrasts,
        rows=support.rows if estimate.clusters is found.model.clusters else None,
        targets=targets,
        reasons={place: reasons[index] for place, index in enumerate(order) if index in reasons},
        warnings=found.warnings + estimate.warnings,
    )


# The roles of the columns that a method may report.
SLOPES = ("effect", "covariate")
WITH_BASELINE = (*SLOPES, "baseline")


def log_linear(model: Model, fit: Callable[[Model], Estimate], reported: tuple[str, ...]) -> Estimate:
    """Run a log-link `fit` on the estimable part of a model, and give the `reported` roles' coefficients."""
    found = identify(model, "log")
    return coefficients(found, fit(found.model), reported)
