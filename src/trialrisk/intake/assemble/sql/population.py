"""Which rows an expression is computed over, and what it gives someone in `subjects` who has no record."""

from functools import reduce

import numpy as np

from trialrisk.intake.assemble.sql import tree
from trialrisk.intake.assemble.sql.engine import POSITION, Failed, Values
from trialrisk.intake.assemble.sql.expression import Expression
from trialrisk.intake.assemble.sql.tree import Node
from trialrisk.intake.assemble.sql.windows import is_whole
from trialrisk.intake.raw import Array
from trialrisk.messages import Message, say


def is_about_people(expression: Expression) -> bool:
    """Whether an expression needs nothing but `subjects`, and has no window that counts the records."""
    counts_records = any(map(_counts_records, tree.windows(expression.root)))
    has_subjects = expression.records.person is not None
    return has_subjects and not counts_records and not _of_records(expression, expression.root)


def _counts_records(window: Node) -> bool:
    adds_a_constant = tree.function(window) == "sum" and not any(map(tree.columns, tree.arguments(window)))
    return adds_a_constant or tree.function(window) in ("count", "row_number")


def own_rows(expression: Expression) -> Array:
    """The places of the rows that an expression sees: the records, or else one row for each person."""
    records = expression.records
    if records.person is not None and is_about_people(expression):
        return np.sort(np.unique(records.person, return_index=True)[1])
    return np.flatnonzero(records.is_record)


def in_every_row(expression: Expression, own: Array, rows: Array, key: str) -> tuple[Values, list[Message]]:
    """The whole column, from its values in the expression's own rows, and any warning about the others."""
    records, root = expression.records, expression.root
    values = Values.empty(root["kind"], len(records.table.rows))
    values.data[rows] = own
    others = np.setdiff1d(np.arange(len(records.table.rows)), rows, assume_unique=True)
    if records.person is None or not len(others):
        return values, []
    own_row = np.full(records.person.max() + 1, -1)
    own_row[records.person[rows]] = rows
    source = own_row[records.person[others]]
    if not is_about_people(expression):
        expression.load(others)
        values.data[others] = expression.engine.compute(_if_known(expression, root))
    if _is_one_per_person(expression, root) or is_about_people(expression):
        values.data[others[source >= 0]] = values.data[source[source >= 0]]
    return values, _left_missing(expression, others[(source < 0) & ~values.known[others]], key)


def _of_records(expression: Expression, node: Node) -> list[str]:
    """The columns within a part of the tree that do not come from `subjects`."""
    lent = expression.records.lent
    return [key for key in tree.columns(node) if key == POSITION or expression.operands[key].name not in lent]


def _is_one_per_person(expression: Expression, node: Node) -> bool:
    """Whether a part has one value for all of a person's records, as MAX(x) OVER (PARTITION BY id) has."""
    if node["class"] == "WINDOW":
        return is_whole(node) and not any(_of_records(expression, part) for part in node["partitions"])
    if tree.column(node):
        return not _of_records(expression, node)
    return all(_is_one_per_person(expression, child) for child in tree.children(node))


def _if_known(expression: Expression, node: Node) -> Node:
    """A part of the tree for a row with no record, where an empty cell of the records is unknown.

    So `x IS NULL` and the ELSE of a CASE give nothing there, while `died OR x = 1` is true of one who died.
    """
    compose = expression.engine.compose
    needed, has_window = _of_records(expression, node), bool(tree.windows(node))
    if not (needed or has_window):
        return expression.without_rounding_error(node)
    if tree.is_logical(node) or node["class"] == "CAST":
        unknown = tree.with_children(node, lambda child: _if_known(expression, child))
    elif node["class"] == "CASE":
        unknown = _case_if_known(expression, node)
    elif "DISTINCT" in node["type"] and tree.literal(node["right"], "BOOLEAN"):  # IS TRUE, and its like
        test = "a = b" if node["type"] == "COMPARE_NOT_DISTINCT_FROM" else "a <> b"
        unknown = compose(test, a=_if_known(expression, node["left"]), b=node["right"])
    elif node["type"] == "OPERATOR_COALESCE":
        parts = node["children"]
        first = next(
            place for place, part in enumerate(parts) if _of_records(expression, part) or tree.windows(part)
        )
        unknown = node | {"children": [_if_known(expression, part) for part in parts[: first + 1]]}
    else:
        unknown = compose(f"CAST(NULL AS {node['kind']})")
    if has_window or POSITION in needed:
        return unknown
    # `fill` and `recode` can give such a row a value.
    tests = (compose("x IS NOT NULL", x=tree.reference(key)) for key in needed)
    known = reduce(lambda a, b: compose("a AND b", a=a, b=b), tests)
    return compose(
        "CASE WHEN k THEN a ELSE b END", k=known, a=expression.without_rounding_error(node), b=unknown
    )


def _case_if_known(expression: Expression, node: Node) -> Node:
    """A CASE that gives nothing once it meets a condition that needs a record."""
    compose, checks = expression.engine.compose, []
    for check in node["case_checks"]:
        condition = _if_known(expression, check["when_expr"])
        checks.append({"when_expr": condition, "then_expr": _if_known(expression, check["then_expr"])})
        if _of_records(expression, check["when_expr"]) or tree.windows(check["when_expr"]):
            checks.append({"when_expr": compose("x IS NULL", x=condition), "then_expr": compose("NULL")})
    return node | {"case_checks": checks, "else_expr": _if_known(expression, node["else_expr"])}


def _left_missing(expression: Expression, rows: Array, key: str) -> list[Message]:
    """A warning if people with no record have no value, though `subjects` may hold an event of theirs."""
    records, root = expression.records, expression.root
    if not len(rows) or len(_of_records(expression, root)) == len(expression.operands):
        return []

    def without(node: Node, lent: bool) -> Node:
        if node["class"] == "WINDOW" or (lent and tree.column(node)):
            return expression.engine.compose(f"CAST(NULL AS {node['kind']})")
        return tree.with_children(node, lambda child: without(child, lent))

    expression.load(rows)
    settled = expression.without_rounding_error(root)
    try:
        plain, bare = (expression.engine.compute(without(settled, lent)).tolist() for lent in (False, True))
    except Failed:
        return []
    # FALSE, 0, and what anybody with no record would get, say nothing of an event.
    if not any(value and value != anybodys for value, anybodys in zip(plain, bare)):
        return []
    assert records.person is not None
    return [say("derived-without-record", key=key, people=len(np.unique(records.person[rows])))]
