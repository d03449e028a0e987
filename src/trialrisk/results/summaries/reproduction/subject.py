"""What the printed figures are about: which arm, which group and which margin."""

from collections.abc import Iterable, Sequence

from trialrisk.errors import InputError, listing
from trialrisk.intake.table import Table
from trialrisk.plan.model import Analysis, Margin
from trialrisk.plan.reported import Reported


def reported_term(table: Table, reported: Reported) -> str:
    """The name in the results of the comparison that was reported, such as `arm[active]`.

    Raises `InputError` unless exactly one comparison fits.
    """
    exposure, arms = table.roles.exposure, table.arms()
    terms = {level: f"{exposure}[{level}]" for level in arms[1][1:]} if arms else {exposure: exposure}
    of_arms = {"risk", "reference_risk", "events", "reference_events", "risk_difference", "attributable_risk"}
    if not arms and of_arms & reported.figures().keys():
        raise InputError("reported: a continuous exposure has a risk ratio or an odds ratio alone.")
    wanted = (reported.term or "").casefold()
    found = [term for level, term in terms.items() if wanted in ("", level.casefold(), term.casefold())]
    if len(found) != 1:
        raise InputError(f"reported: set 'term' to the arm that is compared, one of {listing(list(terms))}.")
    return found[0]


def reported_groups(table: Table, reported: Reported, analyses: Iterable[Analysis]) -> list[tuple[str, str]]:
    """Each column that has the reported group as a level, with that level; nothing if there is no group.

    The columns are those of `by` in any analysis, and the visits. Raises `InputError` if none has it.
    """
    if reported.group is None:
        return []
    columns = [table.parser().column(analysis.by) for analysis in analyses if analysis.by]
    if table.roles.time and not table.design.exposure_is_visit:
        columns.append(table.roles.time)
    if not columns:
        raise InputError("reported: 'group' is a level of 'by'. Add an analysis with 'by' set to its column.")
    levels = [(name, level) for name in dict.fromkeys(columns) for level in table[name].coded()[1]]
    wanted = reported.group.casefold()
    found = [
        (name, level) for name, level in levels if wanted in (level.casefold(), f"{name}[{level}]".casefold())
    ]
    if not found:
        known = listing([f"{name}[{level}]" for name, level in levels])
        raise InputError(f"reported: set 'group' to a visit or to a level of 'by', one of {known}.")
    return found


def reported_margin(reported: Reported, analyses: Iterable[Analysis]) -> Margin | None:
    """The plan's margin: the first in the printed measure, or else the first.

    Raises `InputError` if a P against the margin was printed and the plan has none.
    """
    margins = [analysis.margin for analysis in analyses if analysis.margin]
    if reported.margin_p_value and not margins:
        raise InputError("reported: 'margin_p_value' needs the margin that it tests. Set 'margin'.")
    return min(margins, key=lambda margin: margin.measure != reported.measure, default=None)


def check_reported(table: Table, reported: Reported, analyses: Sequence[Analysis]) -> None:
    """Raise `InputError` unless the study has the arm, the group and the margin that `reported` speaks of."""
    reported_term(table, reported)
    reported_groups(table, reported, analyses)
    reported_margin(reported, analyses)
