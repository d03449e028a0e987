"""An expression and the counts of its values, in full and as a report may hold them."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trialrisk.errors import counted
from trialrisk.intake.assemble.sql import syntax, tree
from trialrisk.intake.assemble.sql.expression import Expression
from trialrisk.intake.assemble.sql.operands import Operand
from trialrisk.intake.assemble.sql.tree import Node
from trialrisk.intake.raw import Array
from trialrisk.intake.table import natural
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.matching import Matcher
from trialrisk.intake.values.sharing import FEW_LEVELS
from trialrisk.messages.privacy import WITHHELD, Quoted

_POSITION, _FORMAT = re.compile(r"-?[0-9]{1,3}"), re.compile(r"(%.|[\WT])+")  # as a function takes them
_ROUND_NUMBER = re.compile(r"-?[0-9]{1,2}0*|-?0?\.[0-9]+")  # a threshold such as 150000
_SPAN = re.compile(r"[0-9]{1,4} ?[a-z]*", re.IGNORECASE)  # such as '28 days'
_WITH_A_UNIT_FIRST = ("date_part", "date_diff", "datediff", "date_sub", "date_trunc")
_OF_VALUES = ("nullif", "if", "greatest", "least", "contains", "starts_with", "ends_with", *tree.LIKE)


def as_written(expression: Expression, text: str, result: Cells) -> Quoted:
    """An expression, which in a report has no value that could name a participant."""

    def public() -> str:
        verdicts: dict[str, bool] = {}
        for value, is_shown in _constants(expression, expression.root, [], result):
            key = value.lstrip("-")
            verdicts[key] = is_shown and verdicts.get(key, True)

        def token(found: re.Match[str]) -> str:
            word = found[0]
            if word[0] == "'":
                value = word[1:-1].replace("''", "'")
            elif word[0] in ".0123456789":
                value = word
            else:
                return word
            return word if verdicts.get(value.lstrip("-")) else WITHHELD

        return syntax.TOKEN.sub(token, text)

    return Quoted(text, public)


def _constants(
    expression: Expression, node: Node, peers: list[Operand], result: Cells, is_bound: bool = False
) -> Iterator[tuple[str, bool]]:
    """Each constant within a part of the tree, and whether a report may show it.

    A constant is judged as a value of its `peers`, the nearest columns, or else of the derived column.
    `is_bound` says that it is not tested for equality with them.
    """
    value = tree.text(node) or tree.numeral(node)
    if node["class"] == "CONSTANT":
        is_threshold = (
            is_bound and _ROUND_NUMBER.fullmatch(value or "") and not any(one.is_id for one in peers)
        )
        columns = [one.cells for one in peers] or [result]
        yield (
            value or "",
            not value
            or bool(is_threshold)
            or all(_matcher(cells).shows(value.strip("%")) for cells in columns),
        )
        return
    for size in node.get("type_expr", {}).get("children", ()):
        yield tree.numeral(size) or "", True
    name, parts = tree.function(node), tree.children(node)
    if name == "make_date" and not tree.columns(node):  # it is a date, and may be one person's
        yield from ((tree.numeral(one) or "", False) for one in tree.walk(node))
        return
    is_call = name and not node.get("is_operator") and name not in _OF_VALUES
    if node["class"] == "CASE" or name == "if":
        own = peers
    else:
        own = [operand for part in parts for operand in _values_from(expression, part)] or peers
        is_bound = not tree.is_equality(node)
    for place, part in enumerate(parts):
        constants = list(filter(None, (tree.text(one) or tree.numeral(one) for one in tree.walk(part))))
        is_unit = name in _WITH_A_UNIT_FIRST and place == 0 and part["class"] == "CONSTANT"
        is_span = part["kind"] == "INTERVAL" and all(map(_SPAN.fullmatch, constants))
        is_plain = _POSITION.fullmatch(tree.numeral(part) or "") or _FORMAT.fullmatch(tree.text(part) or "")
        is_setting = is_call and place > 0 and is_plain
        if is_unit or is_span or is_setting:
            yield from ((spelling, True) for one in constants for spelling in (one, one.lower()))
        else:
            yield from _constants(expression, part, own, result, is_bound)


def _values_from(expression: Expression, node: Node) -> list[Operand]:
    """The columns whose values a part of the tree can carry, and not those that only choose among them."""
    if operand := expression.operand(node):
        return [operand]
    if node["kind"] == "BOOLEAN" or tree.function(node) == "count":
        return []
    parts = tree.arguments(node) if node["class"] == "WINDOW" else tree.children(node)
    return [operand for part in parts for operand in _values_from(expression, part)]


def _matcher(cells: Cells) -> Matcher:
    if not cells.levels:
        cells = replace(cells)
        cells.read_as_stored()
    return cells.matcher()


def tally(expression: Expression, result: Cells, rows: Array) -> Quoted:
    """How many of these rows have each value of a derived column. Many values are only counted."""
    codes, levels = result.raw.coded()
    counts = np.bincount(codes[rows] + 1, minlength=len(levels) + 1)[1:]
    present = np.flatnonzero(counts).tolist()
    if not present or len(present) > FEW_LEVELS:
        words = f"{counted(len(present), 'different value')} in {counted(counts.sum(), 'row')}"
        return Quoted(words, words)
    held = {levels[place]: int(counts[place]) for place in present}
    labels, sharing = result.raw.value_labels, result.sharing()
    order = sorted(held, key=natural, reverse=bool(labels))

    def listed(shown: list[str]) -> str:
        parts = [f"{labels.get(level, level)} in {counted(held[level], 'row')}" for level in shown]
        if others := [held[level] for level in order if level not in shown]:
            parts.append(f"{counted(len(others), 'withheld value')} in {counted(sum(others), 'row')}")
        return ", ".join(parts)

    def is_shown(level: str) -> bool:
        """A value that was taken from another column, such as an id, must be fit to show there too."""
        matchers = (_matcher(operand.cells) for operand in _values_from(expression, expression.root))
        return sharing.shows(level) and all(one.shows(level) for one in matchers if level in one.levels)

    return Quoted(listed(order), lambda: listed(order if labels else list(filter(is_shown, order))))
