"""Where SQL's logic for a missing value may not be what was meant."""

import numpy as np

from trialrisk.intake.assemble.sql import tree
from trialrisk.intake.assemble.sql.engine import Failed, Masked
from trialrisk.intake.assemble.sql.expression import Expression
from trialrisk.intake.assemble.sql.tree import Node
from trialrisk.intake.raw import Array, name_rows
from trialrisk.messages import Message, say

_MEASURED = ("BIGINT", "DOUBLE", "BOOLEAN")
_OFTEN_EMPTY = 0.2  # of the rows; a date that is empty more often is probably that of an event


def taken_by_else(expression: Expression, node: Node, rows: Array, key: str) -> list[Message]:
    """A message where a CASE gives its ELSE to any of the loaded rows in which a condition is unknown.

    An empty date or flag often means that nothing happened, so only a missing number makes it a warning.
    """
    if tree.function(node) == "if":
        conditions, otherwise = tree.arguments(node)[:1], tree.arguments(node)[2]
    elif node["class"] == "CASE":
        conditions, otherwise = [check["when_expr"] for check in node["case_checks"]], node["else_expr"]
    else:  # only the outermost CASE is judged, since it may guard those within it
        return [found for part in tree.children(node) for found in taken_by_else(expression, part, rows, key)]
    if tree.literal(otherwise, "NULL_LITERAL") is not None:
        return []
    # Their OR is missing just where none is true and one is unknown.
    parts = [expression.without_rounding_error(condition) for condition in conditions]
    any_of_them = expression.engine.compose("FALSE OR FALSE")
    try:
        holds = expression.engine.compute(any_of_them | {"children": any_of_them["children"] + parts})
    except Failed:  # an earlier condition guards a later one
        return []
    taken = rows[np.ma.getmaskarray(holds)]
    lacks_a_number = np.zeros(len(taken), bool)
    for operand in expression.operands_in(any_of_them | {"children": conditions}):
        if operand.values.type in _MEASURED:
            lacks_a_number |= ~operand.values.known[taken]
    if lacks_a_number.any():
        numbers = expression.records.table.rows[taken[lacks_a_number]]
        return [say("number-taken-by-else", key=key, count=len(numbers), rows=name_rows(numbers))]
    return [say("taken-by-else", key=key, count=len(taken))] if len(taken) else []


def left_open_by_a_date(expression: Expression, values: Masked, rows: Array, key: str) -> list[Message]:
    """A warning where a test such as 'dead by day 28' is missing for the many who have no date of death."""
    if expression.root["kind"] != "BOOLEAN":
        return []
    tests = (node for node in tree.walk(expression.root) if node["type"].endswith("_NULL"))
    considered = {name for node in tests for name in tree.columns(node)}
    found = []
    for name, operand in expression.operands.items():
        if operand.values.type in ("DATE", "TIMESTAMP") and name not in considered:
            left_open = np.ma.getmaskarray(values) & ~operand.values.known[rows]
            if left_open.mean() > _OFTEN_EMPTY:
                found.append(say("open-by-a-date", key=key, column=operand.name, count=int(left_open.sum())))
    return found
