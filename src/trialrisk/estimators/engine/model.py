"""What an estimator takes and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from trialrisk.estimators.engine.arm_counts import ArmCounts
from trialrisk.estimators.engine.clusters import Array, Clusters
from trialrisk.estimators.engine.scoring import Equations
from trialrisk.messages import Message
from trialrisk.plan.methods import VarianceRule
from trialrisk.records.fits import Details, ResultRow

_CONSTANT = 1e-13  # a column is constant if its spread is at most this share of its mean


class Target(NamedTuple):
    """A quantity to report. `arm` and `group` are level codes, where it has them."""

    term: str
    role: str  # baseline, effect, modifier, covariate, stratum, risk, or summary: a number with no interval
    measure: str = ""  # the method's own where empty
    arm: int = 1
    group: int = 0
    within: int = 0  # which of the exposure's modifiers this column multiplies
    part_of: int = -1  # which term of `adjust` this column belongs to


@dataclass
class Model:
    """The arrays that an estimator takes: the outcome y, the design X and the clusters.

    X is coefficients × rows, and `columns` describes each coefficient. It starts with the intercept and any
    other baseline columns. Other columns are standardised, by `centre` and `spread`.
    """

    y: Array
    X: Array
    centre: Array
    spread: Array
    columns: list[Target]
    clusters: Clusters
    arm: Array | None  # 0 is the reference; None for a continuous exposure
    group: Array | None = None
    arm_terms: tuple[str, ...] = ()
    extra: dict[str, Array] = field(default_factory=dict)  # more arrays, with rows on their last axis
    weight_function: Callable[[Array, Array], Array] | None = None
    baseline: Array | None = None  # each row's period or visit, where each has its own baseline risk
    stratum: Array | None = None
    adjusted: bool = False  # for anything beyond the arms and the subgroups
    seed: int = 0
    groups: Sequence[str] = ("",)
    exposure: str = ""  # its name, which is the term of a test over all the arms
    _arm_counts: dict[tuple[int, int], ArmCounts] = field(default_factory=dict, init=False, repr=False)

    def indices(self, *roles: str) -> list[int]:
        """The positions in X of the columns that have any of these roles."""
        return [index for index, column in enumerate(self.columns) if column.role in roles]

    def raw(self, columns: Any) -> Array:
        """The chosen columns of X in their original units, with the standardisation undone."""
        return self.X[columns] * self.spread[columns, None] + self.centre[columns, None]

    def in_group(self, group: int) -> Array:
        """A mask of the rows in one subgroup, which is all rows where there are no subgroups."""
        return np.ones(len(self.y), bool) if self.group is None else self.group == group

    def in_arm(self, arm: int, group: int) -> Array:
        """A mask of the rows in one arm of one subgroup."""
        rows = np.asarray(self.arm == arm)
        return rows if self.group is None else rows & (self.group == group)

    def arm_counts(self, arm: int, group: int) -> ArmCounts:
        """The clusters, people and events of one arm of one subgroup, which several checks ask for."""
        if (arm, group) not in self._arm_counts:
            self._arm_counts[arm, group] = ArmCounts.of(self.in_arm(arm, group), self.y, self.clusters)
        return self._arm_counts[arm, group]

    def cells(self) -> Array:
        """A code for each row's arm within its group."""
        assert self.arm is not None
        return self.arm if self.group is None else self.arm + self.group * len(self.arm_terms)

    def design_cells(self) -> Array:
        """A code for each row's stratum and period, which is 0 throughout where there are neither."""
        cell = np.zeros(len(self.y), np.intp)
        for codes in (self.stratum, self.baseline):
            if codes is not None:
                cell = np.unique(cell * (codes.max() + 1) + codes, return_inverse=True)[1]
        return cell

    def effects(self) -> list[Target]:
        """The columns that compare an arm with the reference, within each subgroup."""
        return [self.columns[index] for index in self.indices("effect")]

    def by_cluster(self, values: Array | None) -> Array | None:
        """Each cluster's one value, or None if some cluster has several. No values at all count as zeros."""
        if values is None:
            return np.zeros(len(self.clusters), np.intp)
        own = values[self.clusters.starts]
        return own if np.array_equal(self.clusters.spread(own), values) else None

    def observed(self) -> "Model":
        """The model on the visits that were seen, without the missed ones that a full schedule holds."""
        return self.take(self.extra["seen"]) if "seen" in self.extra else self

    def take(self, rows: Array) -> "Model":
        """The model on the rows of a mask."""
        return replace(
            self,
            y=self.y[rows],
            X=np.compress(rows, self.X, axis=1),
            clusters=self.clusters.take(rows),
            arm=None if self.arm is None else self.arm[rows],
            group=None if self.group is None else self.group[rows],
            baseline=None if self.baseline is None else self.baseline[rows],
            stratum=None if self.stratum is None else self.stratum[rows],
            extra={name: values[..., rows] for name, values in self.extra.items()},
        )

    def with_columns(self, kept: Array) -> "Model":
        """The model with only the columns of X in the mask `kept`."""
        return replace(
            self,
            X=self.X[kept],
            centre=self.centre[kept],
            spread=self.spread[kept],
            columns=[column for column, keep in zip(self.columns, kept) if keep],
        )


def standardise(X: Array) -> tuple[Array, Array]:
    """Centre and scale, in place, every column of X but the first, and give the centres and spreads.

    Units then cannot matter. A constant column becomes zero.
    """
    centre = X.sum(axis=1) / X.shape[1]
    centre[0] = 0
    X[1:] -= centre[1:, None]
    spread = np.sqrt(np.vecdot(X, X) / X.shape[1])
    constant = spread <= _CONSTANT * np.abs(centre)
    spread[constant] = 1
    X[1:] *= (~constant / spread)[1:, None]
    return centre, spread


@dataclass
class LeverageCorrection:
    """Each cluster's influence (coefficients × clusters) after a leverage correction, and its by-products."""

    influence: Array  # of each cluster on the working model's coefficients
    outcome_shift: Array | float = 0.0  # what the same correction adds to y, in a Poisson working model
    df: Array | None = None  # Satterthwaite's, for each contrast
    full_leverage: int = 0  # how many clusters have a leverage of 1
    power: float = 0  # of the correction; 0 for the plain sandwich


@dataclass
class Estimate:
    """Estimates on the working scale, with what the variance module needs.

    `equations` and `gradient` give the leverage and the degrees of freedom. They give the influence
    of each cluster too, unless the method has its own `influence`.
    """

    values: Array
    equations: Equations | None  # None where no Wald interval is valid
    gradient: Array
    clusters: Clusters
    influence: Callable[[LeverageCorrection], Array] | None = None
    published: Callable[[], Array] | None = None  # a covariance; the plain sandwich where None
    published_warnings: list[Message] = field(default_factory=list)
    published_test_warnings: list[Message] = field(default_factory=list)
    scale: float | None = None  # of the model-based variance; estimated where None
    ratio_form: "RatioForm | None" = None
    rows: Array | None = None  # the model's rows that `clusters` covers, where not all
    targets: list[Target] = field(default_factory=list)
    reasons: dict[int, Message] = field(default_factory=dict)  # why a target is not estimable
    warnings: list[Message] = field(default_factory=list)
    details: Details = field(default_factory=Details)
    # Covariance and degrees of freedom, where no rule applies.
    own_variance: tuple[Array, Array] | None = None
    # The z of a target at a working value, where limits invert it.
    score: Callable[[int, float], float] | None = None
    # The same from the likelihood ratio test, for the rule "profile". It is NaN for a target with none.
    profile: Callable[[int, float], float] | None = None
    # Lower limits, upper limits and P values (3 × targets) at a level of confidence, where no z gives them.
    limits: Callable[[float], Array] | None = None
    # Covariance and degrees of freedom under a rule, or None where the rule's usual formula holds.
    variance_by_rule: Callable[[VarianceRule], tuple[Array, Array] | None] | None = None
    least_squares: bool = False  # so that the rules "model" and "stata" count its residual degrees of freedom
    tests: list[ResultRow] = field(default_factory=list)

    @classmethod
    def own(cls, model: Model, values: Array, covariance: Array, df: float, **rest: Any) -> "Estimate":
        """An estimate that brings its own covariance and degrees of freedom, so no variance rule applies."""
        own_variance = covariance, np.full(len(values), df)
        return cls(values, None, np.eye(len(values)), model.clusters, own_variance=own_variance, **rest)

    def changed(self, **fields: Any) -> "Estimate":
        """The same estimate with other values in these fields. It is quicker than `dataclasses.replace`."""
        return Estimate(**vars(self) | fields)

    def combined(self, contrasts: Array, **rest: Any) -> "Estimate":
        """The estimate of `contrasts @ values`, with gradient, influence and published variance to match."""
        own, published = self.influence, self.published
        return self.changed(
            values=contrasts.dot(self.values),
            gradient=contrasts.dot(self.gradient),
            influence=own and (lambda correction: contrasts @ own(correction)),
            published=published and (lambda: contrasts @ published() @ contrasts.T),
            **rest,
        )

    def reordered(self, order: list[int]) -> "Estimate":
        """The same estimate with its targets in another order, given by their present places."""
        own, published, limits, by_rule = self.influence, self.published, self.limits, self.variance_by_rule
        pairs = np.ix_(order, order)

        def moved(variance: tuple[Array, Array] | None) -> tuple[Array, Array] | None:
            return variance and (variance[0][pairs], variance[1][order])

        def by_new_place(z: Callable[[int, float], float] | None) -> Callable[[int, float], float] | None:
            return z and (lambda place, value: z(order[place], value))

        return self.changed(
            values=self.values[order],
            gradient=self.gradient[order],
            influence=own and (lambda correction: own(correction)[order]),
            published=published and (lambda: published()[pairs]),
            targets=[self.targets[place] for place in order],
            reasons={order.index(place): reason for place, reason in self.reasons.items()},
            own_variance=moved(self.own_variance),
            score=by_new_place(self.score),
            profile=by_new_place(self.profile),
            limits=limits and (lambda confidence: limits(confidence)[:, order]),
            variance_by_rule=by_rule and (lambda rule: moved(by_rule(rule))),
        )


class RatioForm(NamedTuple):
    """Each attributable risk written as exp(−θ) = 1 + κ(exp(b) − 1), with b the log risk ratio.

    With no covariates κ is the share of people who are exposed.
    """

    parts: Estimate  # every b, then every κ on its working scale
    is_share: Array  # whether κ is below 1, and so on the logit scale and not the log scale
