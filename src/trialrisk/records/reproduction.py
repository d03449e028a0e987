"""The search for the specification that gives the printed figures."""

from math import nan
from typing import NamedTuple

from trialrisk.plan.reported import Reported
from trialrisk.records.storage import Number, Record

# These order the search. Changing one key of the plan, or ignoring one key of the design, counts 1.
_SLIP_WEIGHT = 1.5  # of a slip, such as reversed arms
_DROPPED_COVARIATE_WEIGHT = 1.2  # added where some covariates are kept, but not all


class Specification(NamedTuple):
    """One way in which the printed figures might have been computed.

    The first five fields are keys of the plan.
    """

    method: str
    correlation: str
    variance: str
    adjust: tuple[str, ...]
    impute: str
    ignored: tuple[str, ...] = ()  # keys of the design
    slips: tuple[str, ...] = ()
    unit_scale: bool = False  # of a model-based variance, as in plain maximum likelihood

    @property
    def variance_name(self) -> str:
        """The variance rule as a report names it."""
        return "scale-1 model" if self.unit_scale else self.variance

    def departures(self, plan: "Specification") -> float:
        """How far this is from the plan's own specification, as a weighted count of changes."""
        dropped_one = self.adjust not in (plan.adjust, ())
        changed = sum(ours != theirs for ours, theirs in zip(self[:5], plan[:5]))
        return (
            changed
            + len(self.ignored)
            + _SLIP_WEIGHT * len(self.slips)
            + _DROPPED_COVARIATE_WEIGHT * dropped_one
        )


ODDS, ARMS, EVENT = "odds ratio as risk ratio", "arms reversed", "event reversed"


class Tried(Record):
    """The results of one specification, and how they compare with the printed figures."""

    specification: Specification
    estimate: Number
    conf_low: Number
    conf_high: Number
    p_value: Number
    risk: Number = nan
    reference_risk: Number = nan
    n: int
    valid: bool  # for the design
    differing: list[str]  # the printed figures that it does not give
    distance: Number

    @property
    def reproduces(self) -> bool:
        """Whether this specification gives every printed figure."""
        return not self.differing


class Reproduction(Record):
    """The printed figures of one comparison, and each specification that was tried for them."""

    reported: Reported
    measure: str
    term: str
    primary: Specification
    tried: list[Tried]  # those nearest to the primary analysis first
    left_out: int  # fits that the limit on the search's size left untried

    @property
    def own(self) -> Tried | None:
        """The result of the primary analysis's own specification, or None if it is not among those tried."""
        return next((one for one in self.tried if one.specification == self.primary), None)
