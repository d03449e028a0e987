"""Model terms as named columns of numbers."""

from collections.abc import Callable
from itertools import product
from math import prod

import numpy as np

from trialrisk.errors import InputError
from trialrisk.estimators.engine.model import standardise
from trialrisk.intake.raw import Array, name_rows
from trialrisk.intake.table import Column
from trialrisk.messages import NotEstimable
from trialrisk.plan import limits
from trialrisk.plan.terms import Factor, Term

Named = list[tuple[str, Array]]
# Transforms that are not defined for every number.
_RESTRICTED_TRANSFORMS = {"log": np.log, "log2": np.log2, "log10": np.log10, "sqrt": np.sqrt}


def check_width(columns: int, cause: str) -> None:
    """Raise `InputError`, naming the cause, if a model would have more columns than the limit."""
    if columns > limits.MODEL_COLUMNS:
        raise InputError(
            f"{cause} would need {columns:,} model columns and the limit is {limits.MODEL_COLUMNS}. "
            "Is an id or a measurement being used as levels?"
        )


def standardised(values: list[Array], rows: int) -> tuple[Array, Array, Array]:
    """A matrix (coefficients × rows) of an intercept and these columns, with centres and spreads."""
    X = np.empty((len(values) + 1, rows))
    X[0] = 1
    for target, source in zip(X[1:], values):
        target[:] = source
    return X, *standardise(X)


def indicators(strata: Column) -> Named:
    """A named indicator column for each stratum but the first. Too many raise `InputError`."""
    codes, levels = strata.coded()
    used = np.unique(codes).tolist()
    if len(used) > limits.STRATA or len(used) * len(codes) > limits.MODEL_CELLS:
        raise InputError(
            f"strata: there are {len(used):,} in {len(codes):,} rows. A regression takes up to "
            f"{limits.STRATA:,}, and {limits.MODEL_CELLS:,} rows × strata. Is an id or a measurement being "
            "used as the strata?"
        )
    return [(f"{strata.name}[{levels[code]}]", codes == code) for code in used[1:]]


def crossed(time: Column, group: Column) -> Named:
    """Indicators that, beside those of each time and each group, give every group its own baselines.

    A cell gets one where its time and its group are already linked by other cells. So the columns are of
    full rank even if some group is absent at some time.
    """
    (times, time_names), (groups, group_names) = time.coded(), group.coded()
    cell = groups * len(time_names) + times
    linked_to = {("time", code): ("time", code) for code in range(len(time_names))}
    linked_to |= {("group", code): ("group", code) for code in range(len(group_names))}
    named: Named = []
    for code in np.unique(cell).tolist():
        level, when = divmod(code, len(time_names))
        one, other = linked_to["group", level], linked_to["time", when]
        if one == other:
            check_width(len(named) + 1, f"a baseline for each '{time.name}' within each '{group.name}'")
            named.append(
                (f"{time.name}[{time_names[when]}]:{group.name}[{group_names[level]}]", cell == code)
            )
        else:
            linked_to = {key: one if link == other else link for key, link in linked_to.items()}
    return named


def _has_margin(term: Term, factor: Factor, model: tuple[Term, ...]) -> bool:
    """Whether a model, with its intercept, holds the term without this factor."""

    def spelled(factors: Term) -> set[tuple[str, str]]:
        return {(one.column, str(one)) for one in factors}

    return spelled(term) - spelled((factor,)) in map(spelled, (*model, ()))


class Expander:
    """A maker of the model-matrix columns of terms, on the rows of one analysis.

    `column` gives a data column on those rows, `rows` numbers them for messages, and `people` weights them.
    """

    def __init__(self, column: Callable[[str], Column], rows: Array, people: Array | None) -> None:
        self.column, self.rows, self.people = column, rows, people

    def expand(self, terms: list[Term], beside: tuple[Term, ...] = ()) -> Named:
        """The named columns of these terms, coded as R would with the terms `beside` in the model."""
        named: Named = []
        for term in terms:
            # As in R: a factor drops its first level only where the term without it is in the model.
            parts = [self._factor(f, len(term) == 1 or _has_margin(term, f, (*terms, *beside))) for f in term]
            check_width(len(named) + prod(map(len, parts)), f"'{':'.join(map(str, term))}'")
            for chosen in product(*parts):
                values = chosen[0][1]
                for _, other in chosen[1:]:
                    values = np.multiply(values, other, dtype=float)
                named.append((":".join(name for name, _ in chosen), values))
        return named

    def _factor(self, factor: Factor, contrasts: bool) -> Named:
        column = self.column(factor.column)
        if column.has_levels(factor):
            codes, levels = column.coded()
            used = np.flatnonzero(np.bincount(codes[codes >= 0])).tolist()
            check_width(len(used), f"'{factor}'")
            kept = used[1:] if contrasts and len(used) > 1 else used
            return [(f"{column.name}[{levels[code]}]", codes == code) for code in kept]
        values = column.numbers()
        if values is None:
            raise InputError(f"{factor} needs numbers, but '{column.name}' has levels. Use the column alone.")
        if not factor.transform:
            return [(column.name, values)]
        made = self._transform(factor, values.astype(float))
        if len(made) == 1:
            return [(str(factor), made[0])]
        return [(f"{factor}[{index}]", part) for index, part in enumerate(made, 1)]

    def _transform(self, factor: Factor, x: Array) -> list[Array]:
        kind = factor.transform
        if kind in _RESTRICTED_TRANSFORMS:
            outside = x < 0 if kind == "sqrt" else x <= 0
            if outside.any():
                where = name_rows(self.rows[outside])
                raise InputError(
                    f"{factor} is not defined for {x[outside][0]:g} ({where}). Use another transform."
                )
            return [_RESTRICTED_TRANSFORMS[kind](x)]
        if kind == "power":
            return [x**factor.size]
        centred = x - np.average(x, weights=self.people)
        if kind == "center":
            return [centred]
        total = len(x) if self.people is None else self.people.sum()
        deviation = np.sqrt(np.average(centred**2, weights=self.people) * total / max(total - 1, 1))
        scaled = centred / (deviation or 1)
        if kind in ("scale", "poly"):
            return [scaled**degree for degree in range(1, max(factor.size, 1) + 1)]
        return self._spline(factor, scaled)

    def _spline(self, factor: Factor, x: Array) -> list[Array]:
        from scipy.interpolate import BSpline

        # Knots at R's default quantiles, of people rather than of rows of counts.
        order = np.argsort(x)
        people = np.cumsum(np.ones(len(x)) if self.people is None else self.people[order])
        places = (people[-1] - 1) * np.linspace(0, 1, factor.size - 1)[1:-1]
        below, above = (
            x[order][np.searchsorted(people, at, "right")] for at in (np.floor(places), np.ceil(places))
        )
        if x.min() == x.max():
            raise NotEstimable("constant-spline", factor=str(factor), column=factor.column)
        knots = (below + (above - below) * (places % 1)).tolist()
        cubic_basis = BSpline.design_matrix(x, [x.min()] * 4 + knots + [x.max()] * 4, 3).toarray().T
        return list(cubic_basis[1:])  # the intercept stands for the first
