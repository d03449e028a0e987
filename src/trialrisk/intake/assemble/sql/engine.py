"""A DuckDB connection that holds the columns of one expression, and can reach nothing else."""

import json
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import duckdb
import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.sql import tree
from trialrisk.intake.assemble.sql.tree import Node
from trialrisk.intake.raw import Array
from trialrisk.plan import limits

Masked = np.ma.MaskedArray
POSITION = "trialrisk row"  # the column that holds each row's place
_SETTINGS: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "allow_community_extensions": False,
    "allow_persistent_secrets": False,
    "python_enable_replacements": False,
    "temp_directory": "",
    # The command forks its workers afterwards, and a sum must not depend on the number of cores.
    "threads": 1,
    "async_threads": 0,
    "ieee_floating_point_ops": False,  # so that 1 / 0 is an error, and not an infinity
}
# A lambda computes its argument once, where a macro would repeat it for each use.
_MACROS = """
CREATE MACRO finite(x) AS
    list_transform([x], lambda v: if(NOT isfinite(v), error('a number is not finite'), v))[1];
CREATE MACRO settled(x) AS CAST(printf('%.12g', round(finite(CAST(x AS DOUBLE)), 12)) AS DOUBLE);
"""
_STORED_AS = {"BOOLEAN": bool, "BIGINT": np.int64, "DOUBLE": float, "VARCHAR": object}
_OF_THE_ENGINE = re.compile(r"^[A-Za-z ]+ Error: | Use TRY\(.*| You might need.*| - an explicit cast.*")


class Values(NamedTuple):
    """A column as an expression sees it: its type in SQL, and a masked array."""

    type: str
    data: Masked

    @property
    def known(self) -> Array:
        """Which rows have a value."""
        return ~np.ma.getmaskarray(self.data)

    @classmethod
    def empty(cls, sql_type: str, rows: int) -> "Values":
        """A column of this type in which every value is missing."""
        return cls(sql_type, np.ma.masked_array(np.zeros(rows, _STORED_AS.get(sql_type, "M8[us]")), True))


class Failed(InputError):
    """The engine could not read or compute an expression."""


def _too_slow() -> InputError:
    return InputError(f"it takes over {limits.EXPRESSION_SECONDS} seconds. Write a simpler one.")


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except duckdb.InterruptException:
        raise _too_slow() from None
    except duckdb.OutOfMemoryException:
        raise InputError("it needs more than the limit on its memory. Write a simpler one.") from None
    except duckdb.Error as error:
        raise Failed(_OF_THE_ENGINE.sub("", str(error).splitlines()[0]).rstrip(".!") + ".") from None


def connect() -> duckdb.DuckDBPyConnection:
    """A connection with no files, network or extensions, with limits, and whose settings cannot change."""
    connection = duckdb.connect(config=_SETTINGS | {"memory_limit": f"{limits.EXPRESSION_BYTES}B"})
    connection.execute(
        f"{_MACROS} SET TimeZone = 'UTC'; SET Calendar = 'gregorian'; "
        f"SET max_execution_time = {round(1000 * limits.EXPRESSION_SECONDS)}; SET lock_configuration = true"
    )
    return connection


class Engine:
    """Parses expressions, and computes them over the columns that it was last given."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection
        self._templates: dict[str, Node] = {}
        self.start_clock()
        self._select = self.statements("NULL")[0]

    def start_clock(self) -> None:
        """Begin the time that one expression may take. No query starts once that is over."""
        self._deadline = time.monotonic() + limits.EXPRESSION_SECONDS

    def statements(self, text: str) -> list[Node]:
        """The statements that SELECT and this text make. Nothing is run. Raises `Failed` for bad syntax."""
        parsed = json.loads(self._one("SELECT json_serialize_sql(?)", f"SELECT {text}"))
        if parsed["error"]:
            raise Failed(f"{parsed['error_message'].splitlines()[0].rstrip('.!')}.")
        return [statement["node"] for statement in parsed["statements"]]

    def compose(self, template: str, **parts: Node) -> Node:
        """The expression in which these parts take the places of their names in a template of ours."""
        if template not in self._templates:
            self._templates[template] = self.statements(template)[0]["select_list"][0]

        def filled(node: Node) -> Node:
            return parts[name] if (name := tree.column(node)) else tree.with_children(node, filled)

        return filled(self._templates[template])

    def load(self, columns: dict[str, Values], rows: Array) -> None:
        """Make these rows of these columns, given by their places, all that an expression can see."""
        arrays, fields = {"place": rows}, [f'place AS "{POSITION}"']
        for place, (name, values) in enumerate(columns.items()):
            data = values.data[rows]
            is_text = values.type == "VARCHAR"
            arrays[f"c{place}"] = np.where(values.known[rows], data.data, np.array(None)) if is_text else data
            quoted = name.replace('"', '""')
            fields.append(f'CAST(c{place} AS {values.type}) AS "{quoted}"')
        with _plain_errors():
            self._connection.register("arrays", arrays)
            self._connection.execute(
                f"CREATE OR REPLACE TEMP VIEW data AS SELECT {', '.join(fields)} FROM arrays"
            )

    def types(self, nodes: Sequence[Node]) -> list[str]:
        """The type in SQL of each expression. Nothing is computed."""
        with _plain_errors():
            return [str(found) for found in self._connection.sql(f"{self._sql(nodes)} FROM data").types]

    def compute(self, node: Node) -> Masked:
        """The value of an expression in each row, in the order of their places, as a masked array."""
        query = f'{self._sql([node | {"alias": "trialrisk value"}])} FROM data ORDER BY "{POSITION}"'
        with _plain_errors():
            return np.ma.asarray(self._connection.sql(query).fetchnumpy()["trialrisk value"])

    def _sql(self, nodes: Sequence[Node]) -> str:
        """The engine's own text for a SELECT of these trees, so that what runs is what was checked."""
        if time.monotonic() > self._deadline:
            raise _too_slow()
        statement = {"node": self._select | {"select_list": list(nodes)}}
        return self._one(
            "SELECT json_deserialize_sql(?)", json.dumps({"error": False, "statements": [statement]})
        )

    def _one(self, query: str, parameter: str) -> str:
        with _plain_errors():
            return self._connection.execute(query, [parameter]).fetchall()[0][0]
