"""DuckDB's parse tree of an expression, as `json_serialize_sql` gives it."""

from collections.abc import Callable, Iterator
from typing import Any

Node = dict[str, Any]
_EQUALITIES = (
    "COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN", "COMPARE_DISTINCT_FROM",
    "COMPARE_NOT_DISTINCT_FROM",
)  # fmt: skip
LIKE = ("~~", "!~~", "~~*", "!~~*", "like_escape", "ilike_escape")


def _expressions_in(part: Any) -> Iterator[Node]:
    if isinstance(part, dict) and "class" in part:
        if part["class"] != "TYPE":
            yield part
    elif isinstance(part, dict | list):
        for item in part.values() if isinstance(part, dict) else part:
            yield from _expressions_in(item)


def children(node: Node) -> list[Node]:
    """The expressions directly within this one."""
    return list(_expressions_in(list(node.values())))


def walk(node: Node) -> Iterator[Node]:
    """An expression and every expression within it, the outer ones first."""
    waiting = [node]
    while waiting:
        yield (one := waiting.pop())
        waiting += reversed(children(one))


def with_children(node: Node, change: Callable[[Node], Node]) -> Node:
    """A copy of an expression in which each of its children has been changed."""

    def changed(part: Any) -> Any:
        if isinstance(part, list):
            return [changed(item) for item in part]
        if isinstance(part, dict) and "class" not in part:
            return {key: changed(item) for key, item in part.items()}
        return change(part) if isinstance(part, dict) and part["class"] != "TYPE" else part

    return {key: changed(part) for key, part in node.items()}


def function(node: Node) -> str:
    """The name of the function, window or operator that a node calls, in lower case, or ""."""
    return node.get("function_name", "").lower()


def arguments(node: Node) -> list[Node]:
    """The arguments of a function or a window."""
    return [argument["expression"] for argument in node.get("arguments", ())]


def column(node: Node) -> str:
    """The name of the column that a node is, or ""."""
    return ".".join(node.get("column_names", ()))


def columns(node: Node) -> list[str]:
    """The names of the columns within an expression, each once."""
    return list(dict.fromkeys(filter(None, map(column, walk(node)))))


def reference(name: str) -> Node:
    """The expression that is this column."""
    return {"class": "COLUMN_REF", "type": "COLUMN_REF", "column_names": [name]}


def literal(node: Node, *kinds: str) -> str | None:
    """The text of a constant of one of these kinds, such as STRING or INTEGER, or None."""
    return (
        node["literal"]["text"] if node["class"] == "CONSTANT" and node["literal"]["kind"] in kinds else None
    )


def text(node: Node) -> str | None:
    """The text that a node is, where it is one in single quotes, or None."""
    return literal(node, "STRING")


def numeral(node: Node) -> str | None:
    """The number that a node is, as it was typed, or None."""
    return literal(node, "INTEGER", "NUMERIC")


def windows(node: Node) -> list[Node]:
    """The windows within an expression."""
    return [one for one in walk(node) if one["class"] == "WINDOW"]


def is_equality(node: Node) -> bool:
    """Whether a node tests its first child for being equal, or unequal, to the others."""
    return node["type"] in _EQUALITIES or function(node) == "nullif"


def is_comparison(node: Node) -> bool:
    """Whether a node compares its children, for equality or for order."""
    return node["type"].startswith("COMPARE_") or is_equality(node)


def is_logical(node: Node) -> bool:
    """Whether a node is AND, OR or NOT."""
    return node["class"] == "CONJUNCTION" or node["type"] == "OPERATOR_NOT"


def cast_type(node: Node) -> str:
    """The type that a node casts to, as it was typed but in upper case, or ""."""
    return node["type_expr"]["type_name"].upper() if node["class"] == "CAST" else ""
