"""The bundled reports and a hostile one, as HTML in Chromium, as PDF and as exported tables."""

import csv
import re
import shutil
import subprocess
from html import escape, unescape

import docx
import pandas as pd
import pytest
from helpers import ARMS, ROOT, compiled, long, need, render, simulated, write_plan

from trialrisk import InputError
from trialrisk.errors import RunError
from trialrisk.plan.methods import METHODS
from trialrisk.report.model import rounding
from trialrisk.report.renderers.pdf import compile_pdf

STUDIES = [
    "awards",
    "respiratory",
    "toenail",
    "indomethacin",
    "litters",
    "reprove",
    "actg175",
    "contact-tracing",
    "colon",
    "vitamin-a",
]
WITH_RATIOS = STUDIES[:-1]
TEXTS = [
    "50% & _$#",
    r"\input{x}",
    "<script>alert(1)</script>",
    "{{ 7*7 }}",
    "((( 7*7 )))",
    "≥ 65 µg",
    "[18,40)",
    "=1+1",
    "对照 🙂",
]


@pytest.fixture(scope="module", params=[pytest.param("bundled", marks=long)])
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    render(ROOT / "config/config.yaml", folder)
    frame = simulated(2, clusters=120)
    frame["group"] = [TEXTS[row % len(TEXTS)] for row in range(len(frame))]
    study = ARMS | {
        "title": " ".join(TEXTS),
        "labels": {"arm": {0: TEXTS[0], 1: TEXTS[1]}, "y": TEXTS[2], "x": "Unbroken" * 12},
        "cluster": "id",
        "adjust": ["x"],
        "analyses": {"my_primary": {}, "groups": {"by": "group"}},
    }
    return (
        render(write_plan(folder / "input", frame, study, "hostile"), folder, leave_out=["index"]) / "reports"
    )


def table(reports, study, key):
    with (reports / study / "tables" / f"{key}.csv").open(encoding="utf-8") as stream:
        return list(csv.reader(stream))


def test_the_bundled_plan_shows_every_method(reports):
    results = pd.concat(pd.read_csv(reports / study / "results.csv") for study in STUDIES)
    assert set(results.method[results.estimate.notna()]) == set(METHODS)


def test_counts_and_risks_match_the_data(reports):
    counts = pd.read_csv(ROOT / "config/data/indomethacin.csv").groupby("rx").outcome
    events, sizes = counts.agg(lambda outcomes: (outcomes == "1_yes").sum()), counts.size()
    rows = table(reports, "indomethacin", "risks")
    assert rows[1][1:] == [f"{count} / {size}" for count, size in zip(events, sizes)]
    risks = (events / sizes).tolist()
    assert rows[3][2].startswith(f"{100 * (risks[1] - risks[0]):.1f} (")
    assert rows[4][2].startswith(f"{risks[1] / risks[0]:.2f} (")
    ages = pd.read_csv(ROOT / "config/data/indomethacin.csv").groupby("rx").age
    assert ["Age, mean (SD)", *(f"{a.mean():.1f} ({a.std():.1f})" for _, a in ages)] in table(
        reports, "indomethacin", "baseline"
    )


def test_only_what_applies_to_the_design(reports):
    sections = {
        study: re.findall("<h3>(.*)</h3>", (reports / study / "report.html").read_text()) for study in STUDIES
    }
    over_time = [study for study in STUDIES if "Risk over time" in sections[study]]
    assert over_time == ["respiratory", "toenail", "contact-tracing"]
    assert [study for study in STUDIES if "Clustering" not in sections[study]] == [
        "indomethacin",
        "reprove",
        "actg175",
        "colon",
        "vitamin-a",
    ]


def test_reasons_and_warnings_are_shown(reports):
    html = (reports / "respiratory/report.html").read_text()
    assert "Not estimable" in html and "efficient-bounded" in html and "1.17" in html
    assert "Cluster size may be informative" in (reports / "awards/report.html").read_text()
    published = (reports / "published/report.html").read_text()
    assert all(text in published for text in ("−2.156", "−2.516", "0.2717", "reconstructed"))


@pytest.mark.parametrize("study", WITH_RATIOS)
def test_every_format_holds_the_same_numbers(reports, study):
    rows = table(reports, study, "estimators")
    numbers = [number for row in rows[1:] for cell in row[1:] for number in re.findall(r"\d+\.\d+", cell)]
    assert numbers
    for name in ("report.html", "report.tex", "tables/estimators.tex", "tables/estimators.rtf"):
        assert re.search(".*?".join(map(re.escape, numbers)), (reports / study / name).read_text(), re.S), (
            name
        )
    assert all((reports / study / f"figures/forest.{kind}").stat().st_size for kind in ("svg", "pdf"))


@pytest.mark.parametrize(
    ("value", "shown"),
    [(1.005, "1.01"), (2.675, "2.68"), (0.125, "0.13"), (0.00449, "0.0045"), (-0.125, "-0.13")],
)
def test_halves_round_away_from_zero(value, shown):
    assert rounding.ratio(value) == shown


@pytest.mark.parametrize("study", [*STUDIES, "hostile"])
def test_the_word_file_and_the_contents_follow_the_html(reports, study):
    html, word = (reports / study / "report.html").read_text(), docx.Document(reports / study / "report.docx")
    headings = [unescape(text) for text in re.findall("<h2>(.*)</h2>", html)]
    assert [one.text for one in word.paragraphs if one.style.name == "Heading 1"] == headings != []
    assert (len(word.tables), len(word.inline_shapes)) == (html.count("<table"), html.count("<img"))
    assert re.findall('href="#(.*?)"', html) == re.findall('id="(section-[0-9]+)"><h2>', html) != []
    cells = [[cell.text.replace("−", "-") for cell in row.cells] for one in word.tables for row in one.rows]
    assert table(reports, study, "flow")[1] in cells


def test_the_bundled_verdicts(reports):
    assert "reproduced under another specification" in (reports / "indomethacin/report.html").read_text()
    assert "are not reproduced" in (reports / "litters/report.html").read_text()


def test_users_text_stays_text(reports):
    html = (reports / "hostile/report.html").read_text()
    assert "<script" not in html and all(escape(text) in html for text in TEXTS)
    cells = [row[0] for row in table(reports, "hostile", "by-groups")]
    assert "'=1+1" in cells and "≥ 65 µg" in cells
    rtf = (reports / "hostile/tables/by-groups.rtf").read_text(encoding="ascii")
    assert r"\input" not in rtf and r"\u8805" in rtf and rtf.count("{") == rtf.count("}")


@pytest.mark.parametrize("study", [*STUDIES, "published", "hostile"])
def test_latex_compiles_and_fits_the_page(reports, study):
    need("pdftotext")
    text = subprocess.check_output(["pdftotext", "-", "-"], input=compiled(reports / study)).decode()
    assert "Table 2." in text
    if study == "hostile":
        assert all(part in text for part in (*TEXTS[:5], "[18,40)", "[U+5BF9]"))


def test_exported_tables_compile_in_a_manuscript(reports, tmp_path):
    need("pdflatex")
    tables = "".join(path.read_text() for path in sorted(reports.glob("[ah]*/tables/*.tex")))
    preamble = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern,array,booktabs,longtable}"
    paper = rf"{preamble}\begin{{document}}{tables}\end{{document}}"
    assert "Table 5." in tables and compile_pdf(paper.encode(), {})[0]


@pytest.fixture(scope="module")
def browser():
    need("chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.mark.parametrize("study", [*STUDIES, "published", "hostile"])
def test_html_offline_on_a_phone_and_in_print(reports, browser, study):
    page, fetched = browser.new_page(viewport={"width": 360, "height": 740}, offline=True), []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto((reports / study / "report.html").as_uri())
    assert fetched == [page.url]
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert all(widths) and (widths or study == "published")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.set_viewport_size({"width": 700, "height": 990})  # A4 within its margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 700
    page.close()


@pytest.mark.parametrize(
    ("frame", "study", "lead"),
    [
        (
            simulated(1, visits=12),
            {"exposure": "visit", "cluster": "id", "time": "visit"},
            "visit = 11 versus visit = 0",
        ),
        (simulated(1), {"exposure": "x", "reference": None}, "for each unit of x"),
        (simulated(1).eval("y = y * arm"), {"cluster": "id"}, "not estimable"),
        (simulated(1).eval("y = y | arm"), {"cluster": "id", "method": "log-binomial"}, "no valid interval"),
    ],
    ids=["twelve visits as the exposure", "continuous", "an arm with no events", "on the boundary"],
)
def test_unusual_designs(tmp_path, frame, study, lead):
    report = render(write_plan(tmp_path, frame, ARMS | study), tmp_path, ["tables"]) / "reports/trial"
    html = (report / "report.html").read_text()
    assert lead in re.search('class="result">.*', html)[0] and "Events / " in html
    compiled(report)


def with_template(folder, name, text):
    (folder / "mine").mkdir()
    (folder / "mine" / name).write_text(text)
    study = ARMS | {"analyses": {"primary": {}}}
    plan = write_plan(folder, simulated(1), study, templates="mine", double_programming=False)
    return render(plan, folder, leave_out=["tables"])


def test_a_template_can_be_overridden(tmp_path):
    text = '{% extends "trialrisk/report.html.j2" %}{% block footer %}For {{ document.title }}{% endblock %}'
    html = (with_template(tmp_path, "report.html.j2", text) / "reports/trial/report.html").read_text()
    assert "For Trial reanalysis" in html and "Table 1." in html


@pytest.mark.parametrize(
    ("name", "text", "error", "message"),
    [
        ("report.html.j2", "{{ cycler.__init__.__globals__.os.getcwd() }}", RunError, "unsafe"),
        ("report.html.j2", "\n{% if %}", InputError, "line 2"),
        ("report.html", "", InputError, "Did you mean 'report.html.j2'"),
    ],
)
def test_a_faulty_template(tmp_path, name, text, error, message):
    with pytest.raises(error, match=message):
        with_template(tmp_path, name, text)
