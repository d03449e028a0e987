"""The table in which a missing covariate has a value or a level, with a term that marks it."""

from dataclasses import dataclass, field, replace

import numpy as np

from trialrisk.intake.raw import Array
from trialrisk.intake.table import Column, Table
from trialrisk.plan.model import Analysis
from trialrisk.plan.terms import PREVIOUS_OUTCOME, Factor, Term

MISSING_LEVEL = "(missing)"


@dataclass
class Marked:
    """A table with its covariates filled in, the rows that lacked each one, and each number's marker."""

    table: Table
    gaps: dict[str, Array] = field(default_factory=dict)
    markers: dict[str, str] = field(default_factory=dict)  # the column that is 1 where a number was missing

    def with_markers(self, terms: list[Term]) -> list[Term]:
        """These terms, followed by the marker of each of their columns that has one."""
        columns = (factor.column for term in terms for factor in term)
        markers = dict.fromkeys(self.markers[name] for name in columns if name in self.markers)
        return [*terms, *((Factor(name),) for name in markers)]


def _uses(table: Table, analysis: Analysis) -> dict[str, list[Factor]]:
    """The covariates that may be filled in, with their uses. One that defines an effect may not."""
    parser = table.parser(PREVIOUS_OUTCOME)

    def factors(*texts: str) -> list[Factor]:
        return [factor for term in parser.terms(texts) for factor in term]

    barred = {*table.role_columns(), *(one.column for one in factors(*analysis.modifiers, *analysis.weight))}
    if analysis.by:
        barred.add(parser.column(analysis.by))
    uses: dict[str, list[Factor]] = {}
    for factor in factors(*analysis.adjust, *(analysis.propensity or ()), *(analysis.dropout or ())):
        if factor.column in table.names and factor.column not in barred:
            uses.setdefault(factor.column, []).append(factor)
    return uses


def _with_a_level(column: Column) -> Column:
    codes, levels = column.coded()
    codes = np.where(codes < 0, len(levels), codes)
    return Column(column.name, codes, [*levels, MISSING_LEVEL], label=column.label)


def _with_the_mean(column: Column, missing: Array, people: Array | None) -> Column:
    values = column.numbers()
    if values is None:  # levels where a term needs numbers, which is refused when the term is formed
        return _with_a_level(column)
    mean = np.average(values[~missing], weights=None if people is None else people[~missing])
    return Column(column.name, np.where(missing, mean, values), label=column.label)


def mark_missing(table: Table, analysis: Analysis) -> Marked:
    """What `missing_covariates: indicator` makes of a table (White and Thompson 2005).

    A missing number gets the mean of all rows, whatever their arm, and a missing level becomes a level. Two
    numbers that are missing together share one marker.
    """
    marked = Marked(table)
    if analysis.missing_covariates == "drop":
        return marked
    has_outcome = ~np.isnan(table[table.roles.outcome].values)
    for name, factors in _uses(table, analysis).items():
        column, missing = table[name], table[name].missing()
        if missing is None or missing.all() or not missing[has_outcome].any():
            continue
        marked.gaps[name] = missing
        if all(map(column.has_levels, factors)):
            marked.table = marked.table.with_column(_with_a_level(column))
            continue
        alike = (other for other in marked.markers if (marked.gaps[other] == missing)[has_outcome].all())
        marker = next((marked.markers[other] for other in alike), f"{name} {MISSING_LEVEL}")
        filled = marked.table.with_column(_with_the_mean(column, missing, table.people()))
        if marker not in filled.names:
            filled = replace(filled.with_column(Column(marker, missing * 1.0)), names=[*filled.names, marker])
        marked.table, marked.markers[name] = filled, marker
    return marked
