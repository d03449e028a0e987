"""What an expression may be: one expression, of listed functions, whose cost has a bound."""

import re
from collections.abc import Mapping
from itertools import accumulate

from trialrisk.errors import InputError, suggest
from trialrisk.intake.assemble.sql import tree
from trialrisk.intake.assemble.sql.engine import Engine, Failed
from trialrisk.intake.assemble.sql.tree import Node
from trialrisk.plan import limits

# docs/derive.md lists these. Each gives the same answer on any day, on any machine and in any time zone.
FUNCTIONS = frozenset((
    "coalesce", "nullif", "if", "greatest", "least",
    "abs", "sign", "round", "floor", "ceil", "ceiling", "trunc", "mod", "power", "pow", "sqrt", "exp", "ln",
    "log10", "log2",
    "upper", "lower", "trim", "ltrim", "rtrim", "length", "char_length", "left", "right", "substring",
    "substr", "position", "strpos", "split_part", "replace", "concat", "contains", "starts_with", "ends_with",
    "regexp_matches", "regexp_full_match", "regexp_extract",
    "year", "quarter", "month", "week", "day", "isodow", "hour", "minute", "date_part", "date_diff",
    "datediff", "date_sub", "date_trunc", "make_date", "strptime", "strftime",
    "label", "file_row",
))  # fmt: skip
WINDOWS = frozenset((
    "count", "sum", "avg", "min", "max", "median", "quantile_cont", "stddev_samp", "bool_and", "bool_or",
    "row_number", "rank", "dense_rank", "percent_rank", "cume_dist", "ntile", "lag", "lead", "first_value",
    "last_value", "nth_value",
))  # fmt: skip
INTERVALS = ("to_years", "to_months", "to_weeks", "to_days", "to_hours", "to_minutes", "to_seconds")
_OPERATORS = ("+", "-", "*", "/", "%", "^", "**", "||", *tree.LIKE, *INTERVALS)
_TYPES = (
    "INTEGER", "BIGINT", "SMALLINT", "DOUBLE", "FLOAT", "DECIMAL", "TEXT", "VARCHAR", "BOOLEAN", "BOOL",
    "DATE", "TIMESTAMP", "INTERVAL",
)  # fmt: skip
_CLASSES = (
    "COLUMN_REF",
    "CONSTANT",
    "FUNCTION",
    "WINDOW",
    "CASE",
    "CAST",
    "CONJUNCTION",
    "COMPARISON",
    "BETWEEN",
)
_KEYWORDS = (
    "OPERATOR_NOT", "OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL", "OPERATOR_COALESCE", "COMPARE_IN",
    "COMPARE_NOT_IN",
)  # fmt: skip
_CLAUSES = ("modifiers", "where_clause", "group_expressions", "group_sets", "having", "sample", "qualify")
_MOST_WILDCARDS = 4  # matching a pattern can take a power of the text's length for each
_FEWEST_ROWS = 10_000  # counted against the limit on text, which so bounds a single cell too
_LONGEST_NUMBER = 40  # characters of a number or a date, written as text
_ONE_EXPRESSION = "it must be one expression, with no SELECT, FROM, AS, * or list in it."
_TOO_LONG = "it has too many parts. Derive it in several steps."
# A text, a name in quotes, a number or a word.
TOKEN = re.compile(r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|\.?[0-9][0-9_.]*(?:[eE][-+]?[0-9]+)?\w*|\w+""")


def parse(engine: Engine, text: str) -> Node:
    """The tree of an expression. Raises `InputError` for anything that an expression may not be."""
    _check_text(text)
    try:
        statements = engine.statements(text)
    except Failed as error:
        if "depth limit" in str(error):
            raise InputError(_TOO_LONG) from None
        raise InputError(
            f"{error} Put a text in single quotes, and a column in double quotes if its name has a space or "
            'is a word of SQL, as "group" is.'
        ) from None
    except RecursionError:
        raise InputError(_TOO_LONG) from None
    select = statements[0]
    if len(statements) > 1 or select["type"] != "SELECT_NODE" or len(select["select_list"]) != 1:
        raise InputError(_ONE_EXPRESSION)
    has_clause = any(map(select.get, _CLAUSES)) or select["aggregate_handling"] != "STANDARD_HANDLING"
    if has_clause or select["from_table"]["type"] != "EMPTY":
        raise InputError(_ONE_EXPRESSION)
    root = select["select_list"][0]
    _check_size(root)
    for node in tree.walk(root):
        _check_node(node)
    return root


def _check_text(text: str) -> None:
    """Refuse what would cost too much to parse, and what would hide a value from `TOKEN`."""
    if not text:
        raise InputError("it is empty.")
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"it has over {limits.EXPRESSION_CHARACTERS:,} characters. Derive it in several steps."
        )
    if not text.isprintable() and not "".join(text.split()).isprintable():
        raise InputError("it has a character that cannot be printed. Type it again.")
    bare = TOKEN.sub(lambda token: "''" if token[0][0] in "'\"" else token[0], text)
    if "--" in bare or "/*" in bare:  # YAML joins lines, so that a comment would swallow all that follows it
        raise InputError("it has a comment. Write that in the plan, after a #.")
    if re.search(r"[$;]|\b[eExXbB]'|&'", bare):
        raise InputError("it must be one expression, with each text in plain single quotes.")
    depths = accumulate(1 if bracket == "(" else -1 for bracket in re.findall(r"[()]", bare))
    if max(depths, default=0) > limits.EXPRESSION_DEPTH:
        raise InputError(_TOO_LONG)
    # The parser copies what stands between CASE and WHEN for every branch.
    if "CASE CASE" in " ".join(re.findall(r"\b(?:CASE|WHEN)\b", bare.upper())):
        raise InputError("it has a CASE between another CASE and its WHEN. Derive the inner one first.")


def _check_size(root: Node) -> None:
    """Refuse a tree that is too deep, or too large once the engine has copied what it uses twice."""
    size, waiting = 0, [(root, 1, 1)]
    while waiting:
        node, depth, copies = waiting.pop()
        size += copies
        if depth > limits.EXPRESSION_DEPTH or size > limits.EXPRESSION_PARTS:
            raise InputError(_TOO_LONG)
        twice = list(map(id, _used_twice(node)))
        waiting += [
            (child, depth + 1, 2 * copies if id(child) in twice else copies) for child in tree.children(node)
        ]


def _used_twice(node: Node) -> list[Node]:
    """The children of which a copy is made, by the engine or for the people with no record."""
    if tree.function(node) == "split_part":
        return tree.children(node)
    if tree.function(node) == "nullif" or node["type"] in ("COMPARE_BETWEEN", "COMPARE_IN", "COMPARE_NOT_IN"):
        return tree.children(node)[:1]
    return [check["when_expr"] for check in node.get("case_checks", ())]


def _check_node(node: Node) -> None:
    name, is_window = tree.function(node), node["class"] == "WINDOW"
    if node.get("alias") or not (node["class"] in _CLASSES or node["type"] in _KEYWORDS):
        raise InputError(_ONE_EXPRESSION)
    if name == "count_star" or (name in WINDOWS and not is_window):
        raise InputError(
            f"{name.removesuffix('_star').upper()} needs a window, such as OVER (PARTITION BY id), or "
            "OVER () for all rows. Across the columns of one row, use +, GREATEST or LEAST."
        )
    allowed = WINDOWS if is_window else FUNCTIONS
    if name and name not in allowed and name not in _OPERATORS:
        nearest = suggest(name.upper(), sorted(map(str.upper, allowed)))
        advice = "docs/derive.md lists them." + (f" {nearest}" if nearest.endswith("?") else "")
        raise InputError(f"{name.upper()} is not among the functions that an expression may use. {advice}")
    is_named = any(argument["name"] for argument in node.get("arguments", ()))
    has_own_order = node.get("arg_orders") or node.get("order_bys", {}).get("orders")
    if node.get("schema") or node.get("catalog") or node.get("export_state") or is_named or has_own_order:
        raise InputError(f"call {name.upper()} by its name alone, with plain arguments in its brackets.")
    if node["class"] == "CAST" and tree.cast_type(node) not in _TYPES:
        raise InputError("CAST takes INTEGER, DOUBLE, DECIMAL, TEXT, BOOLEAN, DATE or TIMESTAMP.")
    if node["class"] == "CAST" and any(tree.numeral(part) is None for part in node["type_expr"]["children"]):
        raise InputError("the size of a type must be a plain number, as in DECIMAL(8, 2).")
    if name == "file_row" and tree.arguments(node):
        raise InputError("FILE_ROW takes nothing in its brackets.")
    if name in tree.LIKE:
        pattern = tree.text(tree.children(node)[1]) if len(tree.children(node)) > 1 else None
        if pattern is None or pattern.count("%") > _MOST_WILDCARDS:
            raise InputError(
                f"LIKE takes a text in quotes with up to {_MOST_WILDCARDS} of %. Use CONTAINS or "
                "REGEXP_MATCHES for more."
            )


def longest_text(node: Node, widths: Mapping[str, int], rows: int) -> int:
    """The most characters that an expression can give. Raises `InputError` if its texts could fill memory.

    `widths` has the longest text of each column that holds texts.
    """
    lengths = [longest_text(child, widths, rows) for child in tree.children(node)]
    name, constant = tree.function(node), tree.text(node)
    if name in ("||", "concat"):
        longest = sum(lengths)
    elif name == "replace" and len(lengths) == 3:
        old = tree.text(tree.arguments(node)[1]) or "?"
        longest = lengths[0] * max(1, -(-lengths[2] // len(old)))
    elif name == "strftime":
        longest = _LONGEST_NUMBER * max(lengths, default=1)
    elif constant is not None:
        return len(constant)
    else:
        return widths.get(tree.column(node), max([*lengths, _LONGEST_NUMBER]))
    if longest * max(rows, _FEWEST_ROWS) > limits.EXPRESSION_BYTES:
        raise InputError(f"it could make texts of {longest:,} characters, which is too many for these rows.")
    return longest
