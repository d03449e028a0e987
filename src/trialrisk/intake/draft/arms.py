"""Which column holds the arms, and which arm is the reference."""

from trialrisk.intake.draft.columns import Choice, Seen, distinct, mentions, says_only
from trialrisk.intake.words import TRUTH

MOST_ARMS = 12
_MOSTLY_FILLED = 0.9
_SMALLEST_ARM = 0.2  # as a share of what equal arms would have
# The points that a name earns. A guess needs `_ENOUGH`, and a lead of `_LEAD` over any rival with as many.
_ALLOCATION, _TREATMENT, _ENOUGH, _HINT, _LEAD = 4, 3, 2, 1, 2
_LETTERS = {"p": "atd", "c": "tie"}  # placebo or control, and the letters that the other arm may have


def _controls(column: Seen) -> list[str]:
    """The levels that are named as a control arm and as nothing else, unlike 'Tight control'."""
    pairs = zip(column.levels, column.meanings)
    return [level for level, meaning in pairs if says_only(meaning, "control", "control_filler")]


def _points_for_name(column: Seen, is_narrow: bool) -> int:
    fillers = ("arm_filler", "treatment", "group", "agent")
    if column.is_just("allocation", *fillers):
        return _ALLOCATION
    if column.is_just("treatment", *fillers):
        return _TREATMENT
    if column.like("not_allocated", "as_treated", "trait", "before", "endpoint"):
        return -_HINT
    if column.is_just("group") or (
        is_narrow and (column.is_just("agent", "group") or column.like("allocation"))
    ):
        return _ENOUGH
    is_hinted = column.described_as("allocation", "treatment", "group", "agent")
    return _HINT if is_hinted or column.name.casefold().startswith(("rx", "trt", "treat")) else 0


def _points(column: Seen, is_narrow: bool) -> float:
    """How much a column's name, levels and shape look like those of the arms."""
    points: float = _points_for_name(column, is_narrow)
    if points >= 0 and len(column.levels) == len(set(column.meanings)):
        # 'None' or 'Standard' may be a level of anything, but 'Placebo' is an arm.
        is_placebo = any(says_only(meaning, "placebo", "control_filler") for meaning in column.meanings)
        has_active = any(says_only(meaning, "active", "control_filler") for meaning in column.meanings)
        points += _ENOUGH if is_placebo or (has_active and _controls(column)) else 0
    balance = column.sizes.min() / column.sizes.mean()
    if points < _TREATMENT and (column.filled < _MOSTLY_FILLED or balance < _SMALLEST_ARM):
        points = min(points, _HINT)
    is_plain = points == 0 and not column.like("event", "unit", "occasion", "stratum")
    # Less than a point, so it only orders the candidates.
    return points + (balance * column.filled + is_plain + (len(column.levels) == 2)) / 4


def find_exposure(columns: list[Seen], is_narrow: bool) -> Choice:
    """The column of arms: ADaM's planned treatment, or else the one whose name and levels stand out."""
    few = [column for column in columns if 1 < len(column.levels) <= MOST_ARMS]
    by_name = {column.name.upper(): column for column in few}
    planned = [by_name[name] for name in ("TRT01P", "TRT02P", "TRTP") if name in by_name]
    if planned:  # they differ in a crossover, where TRTP alone is the treatment of the row
        return (
            Choice(by_name["TRTP"])
            if len(distinct(planned)) > 1 and "TRTP" in by_name
            else Choice.among(planned)
        )
    points = {column: _points(column, is_narrow) for column in few}
    ranked = sorted(few, key=lambda column: -points[column])
    least = max(_ENOUGH, int(max(points.values(), default=0)) - _LEAD + 1)
    strong = [column for column in ranked if points[column] >= least]
    if len(distinct(strong)) == 1:  # words say more than their codes
        return Choice(min(strong, key=lambda column: column.counts is not None))
    return Choice(None, ranked)


def find_reference(arm: Seen) -> str | None:
    """The arm that the others are compared with, or None if neither its name nor its code says so."""
    folded = [meaning.casefold() for meaning in arm.meanings]
    if all(meaning in TRUTH for meaning in folded) or "0" in folded:
        zeros = [level for level, meaning in zip(arm.levels, folded) if TRUTH.get(meaning) == 0]
        # In a column named 'placebo', 0 is the treated arm.
        return zeros[0] if len(zeros) == 1 and not mentions(arm.name, "placebo") else None
    if controls := _controls(arm):
        return controls[0] if len(controls) == 1 else None
    if len(folded) == 2:
        for level, one, other in zip(arm.levels, folded, folded[::-1]):
            is_denial = one in (f"no {other}", f"not {other}", f"non-{other}", f"un{other}")
            if is_denial or other in list(_LETTERS.get(one, "")):
                return level
    return None
