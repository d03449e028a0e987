"""An expression sees the table and nothing else, gives the same answer every time, and has a bounded cost."""

import os
import re
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from helpers import long

import trialrisk
from trialrisk import InputError
from trialrisk.intake.assemble.sql import syntax
from trialrisk.intake.assemble.sql.engine import Engine, connect
from trialrisk.plan import limits

FRAME = pd.DataFrame({"arm": [0, 1] * 4, "y": [0, 1, 1, 0] * 2, "x": range(8), "s": "abc"})


def fit(frame=FRAME, **derive):
    return trialrisk.fit(frame, outcome="y", exposure="arm", derive=derive)


@pytest.fixture(scope="module")
def engine():
    with closing(connect()) as connection:
        yield Engine(connection)


@pytest.fixture
def outside(tmp_path):
    """A file and a listening socket of the test's own. Nothing may be written there, or call."""
    (tmp_path / "other.csv").write_text("a\n1\n")
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield tmp_path, f"http://127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(BlockingIOError):
            server.accept()
    assert [path.name for path in tmp_path.iterdir()] == ["other.csv"]


def test_no_plan_reaches_a_file_or_the_network(outside):
    folder, address = outside
    with closing(duckdb.connect()) as unconfined:
        assert unconfined.sql(f"SELECT (SELECT a FROM '{folder}/other.csv')").fetchall() == [(1,)]
    expressions = [
        text.format(source)
        for source in (f"{folder}/other.csv", f"{address}/other.csv")
        for text in (
            "(SELECT a FROM '{}')",
            "x IN (FROM read_csv('{}'))",
            "EXISTS (FROM read_text('{}'))",
            "MAX(x) OVER (ORDER BY (FROM '{}'))",
            "a FROM '{}'",
            "1 UNION FROM '{}'",
            "read_blob('{}')",
            "1; COPY (SELECT 1) TO '{}.copy'",
        )
    ]
    with pytest.raises(InputError) as error:
        fit(**{f"e{place}": text for place, text in enumerate(expressions)})
    assert len(error.value.problems) == len(expressions)
    assert all(re.search("must be one expression|not among the func", one) for one in error.value.problems)


def test_the_connection_reaches_nothing_even_without_the_check_of_the_tree(outside):
    folder, address = outside
    a_frame_in_scope = FRAME  # noqa: F841
    with closing(connect()) as connection:
        for query in (
            f"FROM '{folder}/other.csv'",
            f"FROM read_text('{folder}/other.csv')",
            f"FROM glob('{folder}/*')",
            f"FROM read_csv('{address}/other.csv')",
            f"COPY (SELECT 1) TO '{folder}/copy.csv'",
            f"ATTACH '{folder}/new.db'",
            f"INSTALL httpfs FROM '{address}'",
            "FROM a_frame_in_scope",
            "SET enable_external_access = true",
            "SET max_execution_time = 0",
        ):
            with pytest.raises(duckdb.Error, match=r"disabled|locked|does not exist|requires the extension"):
                connection.execute(query).fetchall()


@pytest.mark.parametrize(
    "text",
    [
        *("random()", "uuid()", "now()", "today()", "age(d)", "version()", "getenv('HOME')", "sleep_ms(9)"),
        *("current_setting('threads')", "nextval('s')", "repeat(s, 9)", "lpad(s, 9, s)", "range(9)"),
        *("string_agg(s) OVER ()", "list(x) OVER ()", "ANY_VALUE(x) OVER ()", "finite(x)", "s.upper()"),
        *("d::TIMESTAMPTZ", "d AT TIME ZONE 'CET'", "s COLLATE de", "*", "COLUMNS('x')", "?", "$1", "#1"),
        *("x AS z", "x, y", "x WHERE y", "x USING SAMPLE 1", "x INTO t", "x -- y", "$$a$$", r"E'\''", ""),
        "s LIKE s",
        "s LIKE '%a%a%a%a%a%'",
        "NULLIF(" * 30 + "x" + ", 1)" * 30,
        "CASE " * 30 + "x" + " WHEN 1 THEN 1 WHEN 2 THEN 2 END" * 30,
        "SPLIT_PART(s, " * 30 + "s" + ", 1)" * 30,
        "x" + "+x" * 900,
        "(" * 1900 + "x" + "+1)" * 600,
        "x" * 5000,
    ],
    ids=lambda text: text[:25],
)
def test_what_could_vary_or_run_away_is_refused_unrun(engine, text):
    with pytest.raises(InputError):
        syntax.parse(engine, text)


def test_the_clock_and_the_user_are_no_columns():
    with pytest.raises(InputError) as error:
        fit(a="current_date", b="current_timestamp", c="current_user", d="localtime", e="rowid")
    assert ["there is no column" in problem for problem in error.value.problems] == [True] * 5


def test_the_engine_calls_every_listed_function_consistent_and_the_docs_list_them():
    listed = syntax.FUNCTIONS | syntax.WINDOWS
    with closing(duckdb.connect()) as connection:
        known = connection.sql(
            "SELECT function_name, stability, macro_definition FROM duckdb_functions() "
            "WHERE NOT regexp_matches(parameter_types::TEXT, 'TIME ZONE|TZ')"  # which no expression may give
        )
        rows = [row for row in known.fetchall() if row[0] in listed]
    assert listed - {name for name, _, _ in rows} <= {"coalesce", "label", "file_row"}
    assert {stability for _, stability, _ in rows} <= {"CONSISTENT", None}
    called = {name for _, _, macro in rows for name in re.findall(r"(\w+)\"?\(", macro or "")}
    assert called <= {"if", "COALESCE", "string_split"}
    page = (Path(__file__).parents[2] / "docs/derive.md").read_text()
    table = page.partition("## Functions")[2].partition("\n## ")[0]
    assert listed <= set(re.findall(r"[a-z_0-9]+", table.lower()))


def test_texts_cannot_grow_without_end():
    with pytest.raises(InputError, match="could make texts"):
        fit(a="REPLACE(" * 12 + "s" + ", 'a', 'aaaaaaaaaa')" * 12)
    with pytest.raises(InputError, match="could make texts"):
        fit(t0="s", **{f"t{n + 1}": " || ".join([f"t{n}"] * 50) for n in range(9)})


@long
def test_time_and_memory_have_limits(monkeypatch):
    many = pd.concat([FRAME] * 50_000).assign(x=np.random.default_rng(0).permutation(400_000))
    slow = "MEDIAN(x) OVER (ORDER BY x RANGE BETWEEN x PRECEDING AND x FOLLOWING)"
    with monkeypatch.context() as patch, pytest.raises(InputError, match="memory"):
        patch.setattr(limits, "EXPRESSION_BYTES", 4_000_000)
        fit(many, a=slow)
    monkeypatch.setattr(limits, "EXPRESSION_SECONDS", 0.2)
    with closing(connect()) as connection, pytest.raises(duckdb.InterruptException):
        connection.sql("SELECT max(hash(range)) FROM range(10000000000)").fetchall()
    with pytest.raises(InputError, match=r"takes over 0\.2 seconds"):
        fit(many, a=" + ".join(slow.replace("(x)", f"(x + {n})") for n in range(20)))


SCRIPT = """
import sys, pandas as pd, trialrisk
frame = pd.DataFrame({"arm": [0, 1] * 4, "y": [0, 1, 1, 0] * 2, "t": "2021-03-28 01:30:00"})
trialrisk.fit(frame, outcome="y", exposure="arm")
print("duckdb" in sys.modules)
derive = {"a": "STRFTIME(t + INTERVAL 1 HOUR, '%a %b %H') || DATE_PART('epoch', t)"}
print(*trialrisk.fit(frame, outcome="y", exposure="arm", derive=derive).notes)
"""


@long
def test_the_engine_is_imported_only_when_needed_and_ignores_the_time_zone():
    abroad = os.environ | {"TZ": "Europe/Berlin", "LC_ALL": "de_DE.UTF-8"}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=abroad, capture_output=True, text=True)
    assert done.stdout.startswith("False\n") and "Sun Mar 021616895000" in done.stdout, done.stderr
