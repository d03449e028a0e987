"""Labels that are numbers other than their codes, as Stata's `encode` and SPSS's AUTORECODE make them.

A score of 0 to 6 then has the codes 1 to 7, and a 3 in the plan may mean either. The plan settles that for
the whole column, with `recode: {column: {code: label}}` or `recode: {column: {label: code}}`.
"""

import re
from itertools import pairwise

from trialrisk.errors import InputError, listing
from trialrisk.intake.numbers import number
from trialrisk.intake.raw import spell, tidy

CODE, LABEL = "code", "label"
_NUMBERED = re.compile(r"([0-9]+)[\W_]+[^\W\d].*")  # as in '0 - No symptoms' or '1_yes'


class CodeOrLabel(InputError):
    """The plan could mean a column's codes or its labels, and the two disagree."""


def value_of(text: str) -> float | None:
    """The number that a code or a label spells, with either decimal mark."""
    value = number(text)
    return number(text, ",") if value is None else value


def numbers_in(labels: dict[str, str]) -> dict[str, float]:
    """The number that each code's label gives, where it gives one.

    A number before words counts only if the labels are numbered one after another, unlike '5 mg' and '20 mg'.
    """
    whole_labels, leading = {}, {}
    for code, label in labels.items():
        if (value := value_of(tidy(label))) is not None:
            whole_labels[code] = value
        elif found := _NUMBERED.fullmatch(tidy(label)):
            leading[code] = float(found[1])
    steps = sorted((whole_labels | leading).values())
    is_a_scale = len(steps) > 1 and all(after - before == 1 for before, after in pairwise(steps))
    return whole_labels | leading if is_a_scale else whole_labels


def renumbered(labels: dict[str, str]) -> dict[str, float]:
    """The codes whose labels give another number, each with that number."""
    return {code: value for code, value in numbers_in(labels).items() if value_of(code) not in (None, value)}


def side_taken(recode: dict[str, str], labels: dict[str, str]) -> str | None:
    """`LABEL` or `CODE`, if this `recode` says which of the two a labelled column is to be read by."""
    for old, new in ((CODE, LABEL), (LABEL, CODE)):
        if labels and recode.get(old) == new:
            return new
    return None


def is_spelled_out(recode: dict[str, str], labels: dict[str, str]) -> bool:
    """Whether this `recode` gives each renumbered code the number of its label, one by one."""
    return all(value_of(recode.get(code, "")) == value for code, value in renumbered(labels).items())


def by_side(side: str, labels: dict[str, str]) -> tuple[dict[str, str], dict[str, str]]:
    """The new value of each code that changes when a column is read by one side, and the labels that stay."""
    if side == CODE:
        dropped = renumbered(labels)
        return {}, {code: label for code, label in labels.items() if code not in dropped}
    numbers = numbers_in(labels)
    values = {code: spell(numbers[code]) if code in numbers else tidy(text) for code, text in labels.items()}
    return values, {values[code]: labels[code] for code in numbers if value_of(tidy(labels[code])) is None}


def remedy(column: str) -> str:
    """The words that tell how to read a column by its labels, or by its codes."""
    name = column if column.isidentifier() else repr(column)
    return (
        f"To go by the labels, set recode: {{{name}: {{{CODE}: {LABEL}}}}}. "
        f"To go by the codes, set recode: {{{name}: {{{LABEL}: {CODE}}}}}."
    )


def refuse_either(column: str, typed: str, labels: dict[str, str], codes: list[str]) -> None:
    """Raise `CodeOrLabel` if a number in the plan is one value's code and another's label.

    A label counts though no row has it, so that the answer does not depend on who is left after `where`.
    """
    value = value_of(typed)
    if value is None:
        return
    labelled = [code for code, given in renumbered(labels).items() if given == value]
    coded = [code for code in (*labels, *codes) if value_of(code) == value] if labelled else []
    if coded:
        its_label = f"is labelled '{labels[coded[0]]}'" if coded[0] in labels else "has no label"
        raise CodeOrLabel(
            f"'{typed}' is both a code and a label in column '{column}': the code {coded[0]} {its_label}, "
            f"and the label '{labels[labelled[0]]}' has the code {labelled[0]}. {remedy(column)}"
        )


def refuse_as_numbers(column: str, labels: dict[str, str], codes: list[str]) -> None:
    """Raise `CodeOrLabel` if any of these codes, about to be read as numbers, is labelled as another."""
    others = renumbered(labels)
    if pairs := [f"{code} is labelled '{labels[code]}'" for code in codes if code in others]:
        raise CodeOrLabel(
            f"column '{column}' is read as numbers, but its labels are other numbers than its codes: "
            f"{listing(pairs, 3, quote=False)}. {remedy(column)}"
        )
