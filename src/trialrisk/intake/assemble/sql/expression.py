"""An expression whose names have been found among the columns, and whose parts have their types."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from trialrisk.errors import InputError, listing
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.assemble.sql import syntax, tree
from trialrisk.intake.assemble.sql.engine import POSITION, Engine, Failed, Masked, Values
from trialrisk.intake.assemble.sql.operands import Operand
from trialrisk.intake.assemble.sql.tree import Node
from trialrisk.intake.raw import Array, name_rows

_TYPES_OF_THE_EMPTY = ("DOUBLE", "DATE", "VARCHAR", "BOOLEAN")  # tried in turn for a column with no value
_ARITHMETIC = ("+", "-", "*", "/", "%", "avg", "median", "stddev_samp")
_STEPS = ("floor", "ceil", "ceiling", "trunc", "sign", "round", "%", "mod")  # they jump at a bound
_POWERS = ("power", "pow", "^", "**", "exp")


def kind_of(sql_type: str) -> str:
    """The one of our types that holds the values of a type of the engine. Any other keeps its name."""
    if sql_type.endswith(("INT", "INTEGER")):
        return "BIGINT"
    return "DOUBLE" if sql_type == "FLOAT" or sql_type.startswith("DECIMAL") else sql_type


@dataclass
class Expression:
    """A checked tree, with the columns that it uses under the names that they have in it."""

    engine: Engine
    records: Records
    root: Node
    operands: dict[str, Operand]
    _distinct: dict[str, list | None] = field(default_factory=dict)

    @classmethod
    def of(
        cls, engine: Engine, records: Records, text: str, read: Callable[[str, bool], Operand]
    ) -> "Expression":
        """Parse a text and find its columns. `read` gives a column by its name, or its labels."""
        engine.start_clock()
        operands: dict[str, Operand] = {}
        keys: dict[tuple[str, str], str] = {}

        def found(node: Node) -> Node:
            reading, given = tree.function(node), tree.arguments(node)
            if reading == "file_row":
                return tree.reference(POSITION)
            if reading == "label":
                if len(given) != 1 or not tree.column(given[0]):
                    raise InputError("LABEL takes the name of one column.")
                node = given[0]
            elif tree.cast_type(node) in ("FLOAT", "DECIMAL") and not node["type_expr"]["children"]:
                # The engine would keep only 32 bits of the one, and three decimals of the other.
                node = node | {"type_expr": engine.compose("CAST(0 AS DOUBLE)")["type_expr"]}
            if not tree.column(node):
                return tree.with_children(node, found)
            name = records.names.need(tree.column(node))
            if (name, reading) not in keys:
                operand = read(name, reading == "label")
                key = name
                while key.casefold() in map(str.casefold, (*operands, POSITION)):  # SQL ignores case
                    key += "_"
                keys[name, reading], operands[key] = key, operand
            return tree.reference(keys[name, reading])

        return cls(engine, records, found(syntax.parse(engine, text)), operands)

    @property
    def sources(self) -> list[str]:
        """The names in the data of the columns that it uses."""
        return list(dict.fromkeys(operand.name for operand in self.operands.values()))

    def operand(self, node: Node) -> Operand | None:
        """The column that a part of the tree is, if it is one."""
        return self.operands.get(tree.column(node))

    def operands_in(self, node: Node) -> list[Operand]:
        """The columns within a part of the tree."""
        return [self.operands[key] for key in tree.columns(node) if key != POSITION]

    def load(self, rows: Array) -> None:
        """Give the engine these rows, by their places, of the columns that the expression uses."""
        self.engine.load({key: operand.values for key, operand in self.operands.items()}, rows)

    def prepare(self, rows: Array) -> None:
        """Load these rows, and give each part its type. Raises `InputError` where the types do not fit."""
        widths = {
            key: max(map(len, operand.values.data.compressed()), default=0)
            for key, operand in self.operands.items()
            if operand.values.type == "VARCHAR"
        }
        syntax.longest_text(self.root, widths, len(rows))
        empty = [key for key, one in self.operands.items() if not (one.values.known.any() or one.is_derived)]
        comparisons = [tree.children(node) for node in filter(tree.is_equality, tree.walk(self.root))]
        texts = {tree.column(part) for parts in comparisons if any(map(tree.text, parts)) for part in parts}
        failures = []
        for sql_type in _TYPES_OF_THE_EMPTY if empty else ("",):
            for key in empty:
                values = Values.empty("VARCHAR" if key in texts else sql_type, len(self.records.table.rows))
                self.operands[key] = replace(self.operands[key], values=values)
            self.load(rows)
            try:
                self.root = self._typed(self.root)
                return
            except Failed as error:
                failures.append(error)
        advice = " If a text holds numbers, write CAST(x AS DOUBLE)." if "VARCHAR" in str(failures[0]) else ""
        raise InputError(f"{failures[0]}{self._uses()}{advice}")

    def _typed(self, root: Node) -> Node:
        """A copy of the tree in which each node has its type, under "kind"."""
        root = self._with_casts(root)
        nodes = list(tree.walk(root))
        for node, sql_type in zip(nodes, self.engine.types(nodes)):
            if "TIME ZONE" in sql_type:
                raise InputError("it reads a time zone. Leave the zone out.")
            node["kind"] = kind_of(sql_type)
        return root

    def _with_casts(self, node: Node) -> Node:
        """The tree with the casts that let truth values be added up, and days be added to a date."""
        node = tree.with_children(node, self._with_casts)
        given = tree.arguments(node)
        if tree.function(node) not in _ARITHMETIC or not given:
            return node
        kinds = [kind_of(found) for found in self.engine.types(given)]
        counts = ("BOOLEAN", "BIGINT") if "DATE" in kinds else ("BOOLEAN",)
        for argument, kind in zip(node["arguments"], kinds):
            if kind in counts:
                argument["expression"] = self.engine.compose("CAST(x AS INTEGER)", x=argument["expression"])
        return node

    def without_rounding_error(self, node: Node) -> Node:
        """A part of the typed tree in which 8.2 − 7.7 is 0.5, wherever a last digit could turn the answer.

        A number that is not finite becomes an error there.
        """
        name = tree.function(node)
        is_step = (
            tree.is_comparison(node)
            or name in _STEPS
            or (node["class"] == "CAST" and node["kind"] == "BIGINT")
        )
        settles = is_step and any(child["kind"] == "DOUBLE" for child in tree.children(node))

        def changed(child: Node) -> Node:
            inner = self.without_rounding_error(child)
            return (
                self.engine.compose("settled(x)", x=inner) if settles and child["kind"] == "DOUBLE" else inner
            )

        copy = tree.with_children(node, changed)
        if name in _POWERS or tree.cast_type(node) == "DOUBLE":
            return self.engine.compose("finite(x)", x=copy)
        return copy

    def compute(self, node: Node) -> Masked:
        """The value of a part of the typed tree in each loaded row."""
        return self.engine.compute(self.without_rounding_error(node))

    def distinct(self, node: Node) -> list | None:
        """The distinct values of a part, or None if it fails outside the CASE that guards it."""
        key = tree.column(node) or repr(node)
        if key not in self._distinct:
            try:
                self._distinct[key] = list(dict.fromkeys(self.compute(node).compressed().tolist()))
            except Failed:
                self._distinct[key] = None
        return self._distinct[key]

    def explained(self, error: Failed, rows: Array) -> InputError:
        """The engine's error with the columns, the first row at fault and, where there is one, the remedy."""
        words = str(error)
        if "by zero" in words:
            words = "it divides by zero. To leave such a row missing, divide by NULLIF(x, 0)."
        if not tree.windows(self.root) and self._fails(rows) and not self._fails(rows[:0]):
            while len(rows) > 1:
                first, second = np.array_split(rows, 2)
                rows = first if self._fails(first) else second
            words = f"in {name_rows(self.records.table.rows[rows])}, {words}"
        return InputError(f"{words}{self._uses()}")

    def _fails(self, rows: Array) -> bool:
        self.load(rows)
        try:
            values = self.compute(self.root)
        except Failed:
            return True
        return values.dtype.kind == "f" and not np.isfinite(values.compressed()).all()

    def _uses(self) -> str:
        described = [operand.in_words() for operand in self.operands.values()]
        return f" It uses {listing(described, quote=False)}." if described else ""
