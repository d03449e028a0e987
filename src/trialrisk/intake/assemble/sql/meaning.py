"""Where valid SQL would not mean what its author did: labels, misspelt texts, and codes taken for truth."""

import numpy as np

from trialrisk.errors import InputError, listing
from trialrisk.intake.assemble.sql import tree
from trialrisk.intake.assemble.sql.expression import Expression
from trialrisk.intake.assemble.sql.operands import Operand
from trialrisk.intake.assemble.sql.tree import Node
from trialrisk.intake.numbers import number
from trialrisk.intake.raw import spell
from trialrisk.intake.values.marks import warn_of_codes, warn_of_unanswered
from trialrisk.intake.values.matching import Matcher, no_match
from trialrisk.messages import Message, say

_NUMBERS = ("BIGINT", "DOUBLE")
_SEARCHES = (
    "~~", "~~*", "!~~", "!~~*", "like_escape", "ilike_escape", "contains", "starts_with", "ends_with",
    "regexp_matches", "regexp_full_match",
)  # fmt: skip
_YEARS = range(1900, 2100)
_EXTREMES = ("min", "max", "greatest", "least")


def check_labels(expression: Expression) -> None:
    """Refuse a comparison of a column's codes with one of its labels."""
    for node in filter(tree.is_comparison, tree.walk(expression.root)):
        parts = tree.children(node)
        for operand in filter(None, map(expression.operand, parts)):
            for text in filter(None, map(tree.text, parts)):
                _refuse_a_label(operand, text)


def _refuse_a_label(operand: Operand, text: str) -> None:
    is_code = text in operand.labels or number(text) is not None
    codes = [code for code, label in operand.labels.items() if label.casefold() == text.casefold()]
    if codes and not is_code:
        raise InputError(
            f"an expression sees the codes of '{operand.name}', and '{text}' is the label of {codes[0]}. "
            f"Compare it with that code, or write LABEL({operand.name})."
        )


def doubts(expression: Expression, key: str) -> list[Message]:
    """The warnings about a typed expression, whose rows are loaded. Raises `InputError` for a wrong reading.

    `key` names the expression in a warning.
    """
    found: list[Message] = []
    for node in tree.walk(expression.root):
        for part in _truth_values(node):
            _check_truth(expression, part)
        if tree.is_comparison(node):
            _check_comparison(expression, node)
        if tree.is_equality(node):
            found += _unmatched(expression, node, key)
        if tree.function(node) in _SEARCHES:
            found += _not_found(expression, node, key)
        if tree.function(node) in ("+", "-"):
            _refuse_dates_in_digits(expression, node)
        found += _alphabetical(expression, node, key)
    tests = filter(tree.is_equality, tree.walk(expression.root))
    written = {float(text) for test in tests for text in map(tree.numeral, tree.children(test)) if text}
    for operand in expression.operands.values():
        if not operand.is_derived:
            found += _about_the_column(operand, written, key)
    return found


def _named(expression: Expression, node: Node) -> str:
    names = list(dict.fromkeys(operand.name for operand in expression.operands_in(node)))
    return f"column {listing(names)}" if expression.operand(node) else f"a value made from {listing(names)}"


def _truth_values(node: Node) -> list[Node]:
    """The children that this node takes as true or false."""
    if tree.is_logical(node) or tree.cast_type(node) in ("BOOLEAN", "BOOL"):
        return tree.children(node)
    if tree.function(node) in ("if", "bool_and", "bool_or"):
        return tree.arguments(node)[:1]
    conditions = [check["when_expr"] for check in node.get("case_checks", ())]
    parts = tree.children(node)
    if tree.is_comparison(node) and any(part["kind"] == "BOOLEAN" for part in parts):
        conditions += parts
    return [*conditions, *filter(None, [node.get("filter_expr")])]


def _check_truth(expression: Expression, node: Node) -> None:
    """Refuse numbers as truth values unless they are 0 and 1, since SQL takes a 2 for 'no' as true."""
    if node["kind"] not in _NUMBERS or not expression.operands_in(node):
        return
    if others := sorted(set(expression.distinct(node) or ()) - {0, 1}):
        raise InputError(
            f"it takes {_named(expression, node)} as true or false, but that holds {spell(others[0])}. "
            "Compare it with the value that means yes, as in x = 1."
        )


def _check_comparison(expression: Expression, node: Node) -> None:
    parts = tree.children(node)
    if not ("DISTINCT" in node["type"] or tree.function(node)):
        for part in parts:
            if tree.literal(part, "NULL_LITERAL") is not None or tree.text(part) == "":
                raise InputError(
                    "it compares with NULL or '', but an empty cell is missing, and is equal to nothing. "
                    "Write IS NULL or IS NOT NULL."
                )
    texts = [part for part in parts if part["kind"] == "VARCHAR" and expression.operands_in(part)]
    if texts and any(part["kind"] in _NUMBERS for part in parts):
        example = next(iter(expression.distinct(texts[0]) or ()), "01")
        raise InputError(
            f"it compares a number with {_named(expression, texts[0])}, which is text such as '{example}'. "
            "Put the value in single quotes, or write CAST(x AS DOUBLE) if the texts are numbers."
        )
    by_alphabet = [part for part in texts if part["class"] != "CAST"]
    if by_alphabet and not tree.is_equality(node) and all(part["kind"] == "VARCHAR" for part in parts):
        raise InputError(
            f"{_named(expression, by_alphabet[0])} is text, which would be compared by the alphabet. List "
            "the values with IN, or write CAST(x AS TEXT) if the alphabet is their order."
        )


def _refuse_dates_in_digits(expression: Expression, node: Node) -> None:
    """Refuse to add to a date such as 20211231, which is read as a number."""
    for operand in filter(None, map(expression.operand, tree.arguments(node))):
        if operand.values.type != "BIGINT" or not operand.values.known.any():
            continue
        year, month_and_day = np.divmod(operand.values.data.compressed(), 10_000)
        month, day = np.divmod(month_and_day, 100)
        if (np.isin(year, _YEARS) & np.isin(month, range(1, 13)) & np.isin(day, range(1, 32))).all():
            raise InputError(
                f"'{operand.name}' holds dates written as numbers of eight digits, whose differences are not "
                "days. Derive a date first, as CAST(STRPTIME(CAST(x AS TEXT), '%Y%m%d') AS DATE)."
            )


def _unmatched(expression: Expression, node: Node, key: str) -> list[Message]:
    """A warning for each text or code in an equality that no cell holds."""
    subject, *others = tree.children(node)
    if subject["class"] == "CONSTANT":
        subject, others = others[0], [subject]
    operand = expression.operand(subject)
    if subject["kind"] == "VARCHAR" and expression.operands_in(subject):
        typed = list(filter(None, map(tree.text, others)))
    elif operand and subject["kind"] in _NUMBERS:
        # A number that nobody has is no slip, unless it is a code that the expression cannot see.
        typed = list(filter(None, map(tree.numeral, others)))
        gone = set(map(number, (*operand.cells.missing_codes, *operand.cells.recode)))
        is_all_labelled = operand.labels and len(operand.labels) == len(operand.cells.levels)
        typed = [
            one
            for one in typed
            if number(one) in gone or (is_all_labelled and one not in operand.cells.labels)
        ]
    else:
        return []
    held = expression.distinct(subject) if typed else None
    if held is None:
        return []
    if subject["kind"] == "VARCHAR":
        _refuse_other_case(expression, subject, typed, held)
        absent = sorted(set(typed).difference(held))
    else:
        absent = [one for one in typed if number(one) not in held]
    matcher = operand.cells.matcher() if operand else Matcher(held)
    return [no_match(key, one, _named(expression, subject), [matcher]) for one in absent]


def _refuse_other_case(expression: Expression, subject: Node, typed: list[str], held: list[str]) -> None:
    """Refuse a text that a cell has in another letter case, since the plan's other keys would match it."""
    wanted = {text.strip().casefold(): text for text in typed}
    operand = expression.operand(subject)
    are_apart = operand is not None and operand.cells.declared
    for value in held:
        text = wanted.get(value.casefold())
        if text is not None and value not in typed and not (are_apart and text in held):
            raise InputError(
                f"{_named(expression, subject)} holds '{value}', which in SQL is not '{text}'. Write the "
                f"text as the data has it, or compare UPPER(x) with '{value.upper()}'."
            )


def _not_found(expression: Expression, node: Node, key: str) -> list[Message]:
    """A warning if a pattern fits no cell."""
    subject, sought = tree.arguments(node)[:2]
    pattern, fits = tree.text(sought), not tree.function(node).startswith("!")
    if not (pattern and expression.operands_in(subject)):
        return []
    answers = expression.distinct(node)
    if answers is None or fits in answers:
        return []
    operand = expression.operand(subject)
    return [
        no_match(
            key, pattern, _named(expression, subject), [operand.cells.matcher() if operand else Matcher([])]
        )
    ]


def _alphabetical(expression: Expression, node: Node, key: str) -> list[Message]:
    """A warning where a column of texts is put in order, as 'Week 10' comes before 'Week 2'."""
    ordered = [(order["expression"], 1) for order in node.get("orders", ())]
    if tree.function(node) in _EXTREMES:
        ordered += [(part, 2) for part in tree.arguments(node)]  # the greater of N and Y is plain
    exposure = expression.records.names.find(expression.records.spec.exposure)
    found = []
    for part, harmless in ordered:
        operand = expression.operand(part)
        if not operand or part["kind"] != "VARCHAR" or operand.is_id or operand.name == exposure:
            continue
        if len(operand.cells.levels) > harmless:
            found.append(say("ordered-by-alphabet", key=key, column=operand.name))
    return found


def _about_the_column(operand: Operand, written: set[float], key: str) -> list[Message]:
    """The log of reading a column, with a warning of any code for 'missing' that the expression ignores."""
    cells, values = operand.cells, operand.values
    if not values.known.any():
        return [*cells.notes, say("derived-from-nothing", key=key, column=operand.name)]
    if values.type in _NUMBERS and not operand.is_id:
        numbers = np.ma.filled(values.data.astype(float), np.nan)
        warn_of_codes(cells, numbers, "", among=~np.isin(numbers, list(written)))
        warn_of_unanswered(cells, but=[level for level in cells.levels if number(level) in written])
    return cells.notes
