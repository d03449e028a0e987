"""The examples of the manual give the figures that stand under them, and its links lead somewhere."""

import re
from io import StringIO

import pandas as pd
import pytest
import yaml
from helpers import ROOT

import trialrisk
from trialrisk.plan.analyses import analyses_of, plan_problems
from trialrisk.plan.model import Analysis, Plan

DOCS = ROOT / "docs"
FAMILIES = sorted(DOCS.glob("methods/*.md"))
OTHERS = [DOCS / f"{name}.md" for name in ("methods", "choosing", "designs", "plan", "glossary")]
HEADER = "| analysis | term | measure | estimate | 95% limits | P |\n|---|---|---|---|---|---|\n"
# A study, and then the next table of results.
EXAMPLE = re.compile(rf"```yaml\n(data: [^`]*)```\n(?:(?!```).)*?{re.escape(HEADER)}(.*?)\n\n", re.S)
EXAMPLES = [
    pytest.param(page, *example, id=f"{page.stem}-{number}")
    for page in FAMILIES
    for number, example in enumerate(EXAMPLE.findall(page.read_text()), 1)
]


def printed(value):
    return "" if pd.isna(value) else f"{value:#.3g}".replace("-", "−")


def line_of(name, row):
    """One row of results, as the pages print it."""
    term = f"`{row.term}`" + (f", {row.group}" if row.group else "")
    estimate = "not estimable" if row.status == "not_estimable" else printed(row.estimate)
    limits = "" if pd.isna(row.conf_low) else f"{printed(row.conf_low)} to {printed(row.conf_high)}"
    p_value = "" if pd.isna(row.p_value) else "<0.001" if row.p_value < 0.001 else f"{row.p_value:.3f}"
    return f"| {name} | {term} | `{row.measure}` | {estimate} | {limits} | {p_value} |"


def lines_of(page, text):
    """Every row of results of a study. Its data is bundled, or else printed on the page."""
    keys = yaml.safe_load(text)
    plan = Plan(studies={"example": keys})
    assert not plan_problems(plan)
    on_page = re.search(r"```csv\n(.*?)```", page.read_text(), re.S)
    frame = pd.read_csv(StringIO(on_page[1]) if on_page else ROOT / "config" / keys["data"])
    columns = {key: keys[key] for key in keys.keys() - {"data", "analyses", *Analysis.model_fields}}
    return [
        line_of(name, row)
        for name, analysis in analyses_of(plan.studies["example"]).items()
        for row in trialrisk.fit(
            frame, **columns, **analysis.model_dump(exclude_defaults=True)
        ).table.itertuples()
    ]


@pytest.mark.parametrize(("page", "study", "table"), EXAMPLES)
def test_example(page, study, table):
    found = lines_of(page, study)
    assert [line for line in table.splitlines() if line not in found] == []


def test_no_table_of_results_escapes():
    assert len(EXAMPLES) == sum(page.read_text().count(HEADER) for page in FAMILIES)


def test_the_page_on_python(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    text, names = (DOCS / "python.md").read_text(), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(code, names)
    shown = "".join(re.findall(r"```text\n(.*?)```", text, re.S))
    assert capsys.readouterr().out.split() == shown.split()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", FAMILIES + OTHERS, ids=lambda page: page.stem)
def test_links_and_their_sections(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
