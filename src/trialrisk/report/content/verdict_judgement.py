"""What a search shows: whether the printed figures are reproduced, by what, and how much that says."""

from functools import cached_property

from trialrisk.plan.reported import COUNTS
from trialrisk.records.reproduction import CLUSTER, STRATA, WRONG_VARIANCE, Reproduction, Tried

REPRODUCED, NOT_REPRODUCED, NOT_JUDGED = "reproduced", "not reproduced", "cannot be judged"
# With fewer figures or significant digits, chance matches are common; see docs/reproducing.md.
_LEAST_FIGURES, _LEAST_DIGITS = 2, 5
_NOT_VALID = 0.5  # added to the departures of a match that is not valid for the design
# A departure of 1 from the plan must bring the figures about four times nearer, in one of them.
_COST_OF_A_CHANGE, _COST_OF_RARITY = 1.4, 1.0


def faults(one: Tried) -> tuple[str, ...]:
    """List what a result ignores of the design, and its slips."""
    found = [key for part in one.parts for key in (*part.ignored, *part.slips)]
    # A model-based variance under independence ignores the clusters, though it is given them.
    if "clusters-ignored" in one.doubts:
        found.append(CLUSTER)
    if one.out_of_place and one.specification.estimator.pools_strata:
        found.append(STRATA)
    return tuple(dict.fromkeys(found))


class Judgement:
    """The findings of one search."""

    def __init__(self, found: Reproduction) -> None:
        self.found, self.figures = found, found.reported.figures()
        self.counts = [name for name in COUNTS if name in self.figures]

    def _unusual(self, one: Tried) -> float:
        """How unlikely a paper is to have got its figures from this result."""
        return one.departures(self.found.primary) + (0 if one.valid else _NOT_VALID)

    @cached_property
    def all_matches(self) -> list[Tried]:
        """The results that give every printed figure: the plan's own, and then the most usual first."""
        plan = self.found.primary

        def place(one: Tried) -> tuple[bool, bool, float]:
            has_slip = bool(one.specification.slips or one.specification.sensitivity)
            return one.parts != [plan], has_slip, self._unusual(one)

        return sorted((one for one in self.found.tried if one.reproduces), key=place)

    @cached_property
    def matches(self) -> list[Tried]:
        """The matches that the verdict rests on.

        One with a slip, or with a variance that no paper should use, counts only if there is no other.
        """
        plain = [one for one in self.all_matches if not one.specification.slips] or self.all_matches
        own = self.found.own
        return [one for one in plain if one is own or WRONG_VARIANCE not in one.doubts] or plain

    @cached_property
    def status(self) -> str:
        """The verdict in a word or three."""
        if self.matches:
            return REPRODUCED
        wanted = self.found.reported.measure
        can_give = self.nearest is not None and not (wanted and self.nearest.other_measure)
        return NOT_REPRODUCED if can_give and not self.found.reported.other_measure else NOT_JUDGED

    @property
    def by_the_plan(self) -> bool:
        """Whether the plan's primary analysis gives every printed figure."""
        return bool(self.found.own and self.found.own.reproduces)

    @cached_property
    def methods(self) -> list[str]:
        """The methods that match, with the most usual first."""
        ordered = sorted(self.matches, key=self._unusual)
        return list(dict.fromkeys(one.specification.method for one in ordered))

    @property
    def digits(self) -> list[int]:
        """The significant digits of each printed figure that could tell one method from another."""
        return [
            figure.digits for name, figure in self.figures.items() if name not in COUNTS and figure.digits
        ]

    @property
    def is_weak(self) -> bool:
        """Whether so little was printed that some specification may well match by chance."""
        return len(self.digits) < _LEAST_FIGURES or sum(self.digits) < _LEAST_DIGITS

    @property
    def singles_out_a_method(self) -> bool:
        """Whether one method alone matches, on enough digits for that to mean something."""
        return len(self.methods) == 1 and not (self.is_weak or self.is_of_a_part)

    @property
    def is_of_a_part(self) -> bool:
        """Whether the best match is for a part of the trial, in which only the plan's methods were tried."""
        best = self.matches[0].specification
        return bool(best.sensitivity) or best.group != self.found.primary.group

    @cached_property
    def nearest(self) -> Tried | None:
        """The best match, or else the result that comes nearest with the least change from the plan.

        One whose counts agree beats any whose counts do not.
        """
        plan, measured = self.found.primary, self.found.reported.measured()

        def place(one: Tried) -> tuple[bool, float]:
            counts = [name for name in one.differing if name in COUNTS]
            differs = any(
                name not in measured or not measured[name].is_one_off(one.value(name)) for name in counts
            )
            changes = one.specification.changes(plan)
            rarity = one.departures(plan) - changes
            return differs, one.distance + _COST_OF_A_CHANGE * changes + _COST_OF_RARITY * rarity

        if self.matches:
            return self.matches[0]
        wanted = self.found.reported.measure
        in_measure = [
            one for one in self.found.tried if not (wanted and one.other_measure)
        ] or self.found.tried
        return min(list(filter(self._may_be_nearest, in_measure)) or in_measure, key=place, default=None)

    def _may_be_nearest(self, one: Tried) -> bool:
        """Whether a miss is worth naming. One that implies a fault is only if it comes very near."""
        own, measure = one.specification, self.found.measure
        if own.sensitivity:
            return False
        if own == self.found.primary or not (
            faults(one) or WRONG_VARIANCE in one.doubts or own.group != self.found.primary.group
        ):
            return True
        wanted = [measure] if measure in self.figures else list(self.figures)
        return one.counts_agree and all(
            self.last_digit(one, name) for name in wanted if name in one.differing
        )

    @cached_property
    def for_counts(self) -> Tried | None:
        """The result whose counts to set beside the printed ones: the plan's own, unless another's agree."""
        own, nearest = self.found.own, self.nearest
        if self.matches or not own or (nearest and nearest.counts_agree and not own.counts_agree):
            return nearest
        return own

    @property
    def counts_agree(self) -> bool | None:
        """Whether the printed number analysed, events and risks are those of the data; None with none."""
        return self.for_counts.counts_agree if self.counts and self.for_counts else None

    def last_digit(self, one: Tried, figure: str) -> str:
        """How a figure that differs is all but given: "cut", "one off", or "" if it is further."""
        printed, ours = self.found.reported.measured().get(figure), one.value(figure)
        if printed is None or not printed.is_one_off(ours):
            return ""
        return "cut" if printed.is_cut_from(ours) else "one off"

    @property
    def only_last_digits(self) -> bool:
        """Whether the figures are not reproduced, but the nearest result misses only by last digits."""
        one = self.nearest
        if one is None or self.status != NOT_REPRODUCED:
            return False
        return all(self.last_digit(one, figure) for figure in one.differing)
