"""One analysis's results beside the printed figures, as they are and with the slips of printing."""

from collections.abc import Iterator, Sequence
from math import inf, isfinite, isnan, log1p, nan
from typing import Any, NamedTuple

from trialrisk.plan.design import Design
from trialrisk.plan.methods import VARIANCES
from trialrisk.plan.reported import OF_THE_ESTIMATE
from trialrisk.records.cleaning import Roles
from trialrisk.records.fits import Cell, ResultRow
from trialrisk.records.reproduction import (
    ADJUSTED,
    ARMS,
    EVENT,
    ODDS,
    STRATA,
    WRONG_VARIANCE,
    Reproduction,
    Specification,
    Tried,
)

# Warnings that mark a result as not valid.
_UNSOUND = ("clusters-ignored", "normal-limits", "events-concentrated", "strata-confound")
_FARTHEST = 1e6  # in last digits, which is also the distance of a figure that a method does not give
_BY_ARM = ("risk", "reference_risk", "events", "reference_events")


class Analysed(NamedTuple):
    """Whom an analysis used."""

    cells: Sequence[Cell]  # by group, the events and the number in each arm
    totals: Sequence[int]  # each number that a paper might give as its n, our own first
    has_events: bool = True  # false where outcomes are drawn
    # The same cells before a missing covariate set anyone aside, and with the events of all follow-up.
    other_cells: Sequence[Cell] = ()


def _swapped(numbers: dict[str, Any], is_ratio: bool) -> dict[str, Any]:
    """The estimate and its limits for the reference against the arm."""

    def inverse(value: float) -> float:
        if not is_ratio:
            return -value
        return 1 / value if value else inf

    names = {"estimate": "estimate", "conf_low": "conf_high", "conf_high": "conf_low"}
    return numbers | {name: inverse(numbers[other]) for name, other in names.items()}


class Comparer:
    """Compares results with the printed figures of one search."""

    def __init__(self, found: Reproduction, roles: Roles) -> None:
        self.found, self.roles, self.design = found, roles, Design.of(roles)
        self.beyond_reach = found.reported.beyond_reach
        self.figures = {
            name: figure for name, figure in found.reported.figures().items() if name not in self.beyond_reach
        }
        # Without an estimate or a limit, neither its measure nor its direction can have been mistaken.
        self.has_estimate = bool(self.figures.keys() & {found.measure, *OF_THE_ESTIMATE})

    def _distance(self, figure: str, ours: float) -> float:
        """On the log scale, so that no one figure's precision decides. It is 0 for one not printed."""
        return log1p(min(self.figures[figure].distance(ours), _FARTHEST)) if figure in self.figures else 0

    def scored(self, tried: Tried) -> Tried:
        """The same result, with the figures that it does not give and its distance from them."""
        distances = {name: self._distance(name, tried.value(name)) for name in self.figures}
        tried.differing = [*self.beyond_reach, *(name for name in distances if distances[name])]
        tried.distance = sum(distances.values())
        return tried

    def _nearest(self, figure: str, values: Sequence[float]) -> float:
        """The reading that comes nearest to a printed figure, or the first if it was not printed."""
        return min(values, key=lambda value: self._distance(figure, value))

    def _p_values(self, row: ResultRow, rows: Sequence[ResultRow]) -> dict[str, Any]:
        """The nearest of every P that the analysis gives for this comparison, and its margin's P."""
        exposure = self.roles.exposure
        tests = [
            test
            for test in rows
            if test.role == "test" and test.term in (row.term, exposure) and test.group in (row.group, "")
        ]
        margins = [test for test in tests if test.measure == "noninferiority_test"]
        # A method's test of no effect is what its users print, so it comes before the Wald test.
        readings = [(test.measure, test.p_value) for test in tests if test.measure == "association_test"]
        readings += [("", row.p_value), *((test.measure, test.p_value) for test in tests)]
        readings += [(ADJUSTED, one.p_adjusted) for one in (row, *tests)]
        test, p_value = "", row.p_value
        if "p_value" in self.figures:
            test, p_value = min(readings, key=lambda reading: self._distance("p_value", reading[1]))
        of_margin = [value for one in margins for value in (one.p_value, one.p_adjusted)]
        return {
            "p_value": p_value,
            "test": test,
            "own_p_value": row.p_value,
            "margin_p_value": self._nearest("margin_p_value", of_margin or [nan]),
        }

    def _counts(self, group: str, rows: Sequence[ResultRow], analysed: Analysed) -> dict[str, Any]:
        """The number analysed, and each arm's events and risk: the method's own, or as observed."""
        arm = self.found.arm
        cells = [cell for cell in (*analysed.cells, *analysed.other_cells) if cell.group == group]
        if not cells or self.design.continuous:
            return dict.fromkeys(_BY_ARM, nan) | {"n": self._nearest("n", analysed.totals)}
        sizes = cells[0].n
        in_group = [sum(sizes)] if group else []
        n = self._nearest("n", [*in_group, *analysed.totals, sizes[0] + sizes[arm]])
        readings = [
            (
                *(cell.events[at] / cell.n[at] if cell.n[at] else nan for at in (arm, 0)),
                cell.events[arm],
                cell.events[0],
            )
            for cell in (cells if analysed.has_events else ())
        ] or [(nan,) * len(_BY_ARM)]
        own = [row.estimate for row in rows if row.role == "risk" and row.group == group]
        if len(own) == len(sizes) and analysed.has_events:
            readings = [*((own[arm], own[0], *reading[2:]) for reading in readings), *readings]
        nearest = min(readings, key=lambda reading: sum(map(self._distance, _BY_ARM, reading)))
        return dict(zip(_BY_ARM, nearest)) | {"n": n}

    def _doubts(self, one: Specification, row: ResultRow) -> tuple[str, ...]:
        """The reasons, beyond a slip or a part of the design ignored, why a result is not valid."""
        method, kinds = one.estimator, {message.kind for message in row.messages}
        doubts = [kind for kind in _UNSOUND if kind in kinds]
        lacks_clusters = one.keeps_clusters(self.design, self.roles.time) and not method.within_cluster
        if VARIANCES[one.variance].model_based and (lacks_clusters or method.family == "poisson"):
            doubts.append(WRONG_VARIANCE)
        return tuple(doubts)

    def _tried(self, one: Specification, row: ResultRow, numbers: dict[str, Any], other: str = "") -> Tried:
        # A paper gives the standard error of a ratio's log or, as Stata does, that of the ratio itself.
        slope = 1 - row.estimate if row.measure == "attributable_risk" else numbers["estimate"]
        errors = (
            [row.std_error] if row.measure == "risk_difference" else [row.std_error, row.std_error * slope]
        )
        doubts = self._doubts(one, row)
        valid = not (one.ignored or one.slips or one.sensitivity or doubts) and isfinite(row.p_value)
        has_strata = self.design.stratified and STRATA not in one.ignored
        tried = Tried(
            out_of_place=one.estimator.usual_with_strata not in (None, has_strata),
            specification=one,
            valid=valid,
            doubts=doubts,
            other_measure=other,
            std_error=self._nearest("std_error", errors),
            differing=[],
            distance=0,
            **numbers,
        )
        return self.scored(tried)

    def _with_arms_reversed(self, plain: Tried, row: ResultRow, numbers: dict[str, Any]) -> list[Tried]:
        """The result with the arms reversed, where that comes nearer to the printed figures."""
        one, is_ratio = plain.specification, row.measure.endswith("_ratio")
        cancels = EVENT in one.slips and row.measure != "risk_ratio"
        if self.design.continuous or cancels or not (is_ratio or row.measure == "risk_difference"):
            return []
        one, numbers = one._replace(slips=(*one.slips, ARMS)), _swapped(numbers, is_ratio)
        other_way = ("reference_risk", "risk", "reference_events", "events")
        orders = [numbers | {name: numbers[other] for name, other in zip(_BY_ARM, other_way)}]
        if self.has_estimate:  # the risks may have been printed the right way round all the same
            orders.append(numbers)
        readings = [self._tried(one, row, order, plain.other_measure) for order in orders]
        nearest = min(readings, key=lambda tried: tried.distance)
        if self.figures.keys() & set(_BY_ARM):
            nearest.counts_reversed = nearest is readings[0]
        return [nearest] if nearest.distance < plain.distance else []

    def compare(self, one: Specification, rows: Sequence[ResultRow], analysed: Analysed) -> Iterator[Tried]:
        """The specification's result, and each slip of printing that would bring it nearer."""
        group, measure = "" if one.alone else one.group, self.found.measure
        effects = {
            row.measure: row
            for row in rows
            if (row.term, row.group) == (self.found.term, group)
            and row.estimable
            and (row.role == "effect" or row.measure == one.estimator.measure)
        }
        if not effects:
            return
        counts = self._counts(group, rows, analysed)

        def read(one: Specification, row: ResultRow, other: str = "") -> list[Tried]:
            estimate = nan if row.role == "test" else row.estimate
            numbers = {"estimate": estimate, "conf_low": row.conf_low, "conf_high": row.conf_high}
            numbers |= counts | self._p_values(row, rows)
            plain = self._tried(one, row, numbers, other)
            return [plain, *self._with_arms_reversed(plain, row, numbers)]

        row = effects.get(measure) or next(iter(effects.values()))
        found = read(one, row, "" if row.measure == measure else row.measure)
        if measure == "risk_ratio" and self.has_estimate and "odds_ratio" in effects:
            as_odds = read(one._replace(slips=(*one.slips, ODDS)), effects["odds_ratio"])
            found += [tried for tried in as_odds if tried.distance < found[0].distance]
        yield from found

    def may_match(self, tried: Tried) -> bool:
        """Whether another variance could make this result match, or miss by a last digit alone."""
        if self.beyond_reach or not tried.counts_agree:
            return False
        if printed := self.figures.get(self.found.measure):
            return printed.distance(tried.value(self.found.measure)) <= 1
        return not (self.has_estimate and isnan(tried.value("estimate")))
