"""What the expressions of `derive` see and give, against pandas. All data is simulated."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import command, first, long, read_table, write_plan

import trialrisk
from trialrisk import InputError
from trialrisk.errors import Problems
from trialrisk.intake.clean import assemble
from trialrisk.intake.formats import read_file
from trialrisk.intake.formats.frames import from_frame
from trialrisk.plan.model import Columns, DataFile

ARMS = {"outcome": "y", "exposure": "arm", "reference": "Control"}


def simulated(people=80):
    random = np.random.default_rng(5)
    randomised = pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 300, people), "D")
    died = pd.Series(randomised + pd.to_timedelta(random.integers(20, 36, people), "D"))
    return pd.DataFrame(
        {
            "id": [f"{one:03}" for one in range(people)],
            "arm": ["Active", "Control"] * (people // 2),
            "site": random.choice(["Leeds", "York", "Hull"], people),
            "age": random.integers(40, 80, people),
            "score": np.where(random.random(people) < 0.2, np.nan, random.integers(0, 7, people)),
            "smoker": random.integers(1, 3, people),
            "randomised": randomised,
            "died": died.where(random.random(people) < 0.6),
            "y": random.integers(0, 2, people),
        }
    )


TRIAL = simulated()
DEAD = (TRIAL.died - TRIAL.randomised).dt.days <= 28


def assembled(data, derive, **keys):
    keys = ARMS | keys | {"derive": derive if isinstance(derive, dict) else {"new": derive}}
    if isinstance(data, pd.DataFrame):
        return assemble(from_frame(data), Columns(**keys), Problems())
    spec = DataFile(data=data.name, **keys)
    return assemble(read_file(data, spec), spec, Problems())


def derived(data, derive, warning=None, **keys):
    """The column `new`, with None where it is missing. It must give this warning, or none."""
    records = assembled(data, derive, **keys)
    warnings = [note.text() for note in records.notes if note.is_warning]
    assert any(warning in text for text in warnings) if warning else not warnings, warnings
    column = records.table.column("new")
    if column.texts is None:
        return listed(pd.Series(column.values))
    return [[*column.texts, None][code] for code in column.values]


def listed(series):
    return [None if pd.isna(value) else value for value in series]


def refusal(data, derive, **keys):
    with pytest.raises(InputError) as error:
        assembled(data, derive, **keys)
    return str(error.value)


def of(**columns):
    return pd.DataFrame(columns)


def assert_same(row, other):
    assert [row.estimate, row.std_error, row.n] == pytest.approx([other.estimate, other.std_error, other.n])


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("DIED IS NOT NULL AND died <= Randomised + INTERVAL '28 days'", DEAD),
        ("COALESCE(died <= randomised + 28, FALSE)", DEAD),
        ("died - randomised", (TRIAL.died - TRIAL.randomised).dt.days),
        ("randomised + age", (TRIAL.randomised + pd.to_timedelta(TRIAL.age, "D")).dt.strftime("%Y-%m-%d")),
        ("score >= 3 OR smoker = 1", (TRIAL.score.astype("Float64") >= 3) | (TRIAL.smoker == 1)),
        ("(age > 60) + (smoker = 1)", (TRIAL.age > 60) * 1 + (TRIAL.smoker == 1)),
        ("age / 8", TRIAL.age / 8),
        ("UPPER(LEFT(site, 1)) || '-' || id", TRIAL.site.str[0] + "-" + TRIAL.id),
        (
            "CASE site WHEN 'York' THEN 'a' WHEN 'Hull' THEN 'b' END",
            TRIAL.site.map({"York": "a", "Hull": "b"}),
        ),
        ("MAX(score) OVER (PARTITION BY site)", TRIAL.groupby("site").score.transform("max")),
        ("age > MEDIAN(age) OVER ()", TRIAL.age > TRIAL.age.median()),
        ("LAG(age) OVER (PARTITION BY site ORDER BY id)", TRIAL.groupby("site").age.shift()),
        ("RANK() OVER (ORDER BY age)", TRIAL.age.rank(method="min")),
    ],
)
def test_an_expression_gives_what_pandas_does(expression, expected):
    assert derived(TRIAL, expression) == listed(expected)


def test_names_are_found_in_any_case_and_in_double_quotes():
    frame = of(**{"Week 1": [1, 2], "a.b": [10, 20], "group": [100, 200], "k": [1, 0], "K": [0, 5]})
    assert derived(frame, {"Sum": '"week 1" + "a.b" + "GROUP"', "new": "sum + k + 2 * K"}) == [112, 232]


@pytest.mark.parametrize(
    ("cells", "keys", "expected"),
    [
        (["1", "NA", "4", ".", ""], {}, [0, None, 1, None, None]),
        ([1, 99, 4], {"missing": {"x": [99]}}, [0, None, 1]),
        (["1", "<5", "4"], {"recode": {"x": {"<5": 2.5}}}, [0, 0, 1]),
        (["2,5", "3,0", "10,25"], {}, [0, 1, 1]),
        (["10", "9", "2"], {"categorical": ["x"]}, [1, 1, 0]),
    ],
)
def test_an_expression_sees_the_cleaned_cells(cells, keys, expected):
    assert derived(of(x=cells), "x >= 3", **keys) == expected


def test_an_expression_sees_filled_and_lengthened_columns():
    visits = of(id=[1, 1, 2, 2], v=[1, 2, 1, 2], age=[70, None, 50, None])
    assert derived(visits, "age >= 65", participant="id", time="v", fill=["age"]) == [1, 1, 0, 0]
    wide = of(id=[1, 2], a=np.float32([6.1, 5.2]), b=np.float32([6.0, 6.1]))
    keys = {"participant": "id", "time": "v", "wide": {"x": {"1": "a", "2": "b"}}}
    assert derived(wide, "x >= 6.1", **keys) == [1, 0, 0, 1]


def test_a_bound_is_met_despite_rounding_error():
    frame = of(before=[8.2, 7.3, 8.2], after=[7.7, 6.8, 7.71], single=np.float32([6.1, 6.0, 6.2]))
    assert list(frame.before - frame.after >= 0.5) == [False, True, False]
    assert derived(frame, "before - after >= 0.5") == [1, 1, 0]
    assert derived(frame, {"fall": "before - after", "new": "FLOOR(2 * fall)"}) == [1, 1, 0]
    assert derived(frame, "before - after") == [0.5, 0.5, 0.49]
    assert derived(frame, "single >= 6.1") == [1, 0, 1]


def test_ids_stay_apart():
    count = "COUNT(*) OVER (PARTITION BY k)"
    assert derived(of(k=["01", "1", "1"]), count) == [1, 2, 2]
    assert derived(of(k=["1.1", "1.10", "1.10"]), count, cluster="k") == [1, 2, 2]
    assert derived(of(k=["12345678901234567", "12345678901234568"]), count) == [1, 1]


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    path = tmp_path_factory.mktemp("spss") / "t.sav"
    frame = of(sex=[1, 2, 2, 9], encoded=[1, 2, 2, 1], pain=[1, 2, 8, 2])
    labels = {
        "sex": {1: "Male", 2: "Female"},
        "encoded": {1: "0", 2: "1"},
        "pain": {1: "Mild", 2: "Severe", 8: "Refused"},
    }
    pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges={"sex": [9]})
    return path


def test_an_expression_sees_the_codes_of_a_labelled_column(labelled):
    assert "'Female' is the label of 2" in refusal(labelled, "sex = 'Female'")
    assert derived(labelled, "sex = 2") == derived(labelled, "LABEL(sex) = 'Female'") == [0, 1, 1, None]
    derived(labelled, "sex = 0", "'0' touches no cell of column 'sex'")
    derived(labelled, "pain >= 2", "'Refused'")
    assert derived(labelled, "CASE WHEN pain <> 8 THEN pain >= 2 END") == [0, 1, None, 1]


def test_labels_that_are_other_numbers_are_refused_until_the_plan_chooses(labelled):
    assert "{code: label}" in refusal(labelled, "encoded = 1")
    assert derived(labelled, "encoded = 1", recode={"encoded": {"code": "label"}}) == [0, 1, 1, 0]
    assert derived(labelled, "encoded = 1", recode={"encoded": {"label": "code"}}) == [1, 0, 0, 1]


ODD = of(
    x=[6.0, 4.0, 2.0, 1.0],
    k=[2, 1, 0, 1],
    yes=[1, 2, 2, 1],
    code=["01", "02", "02", "10"],
    grade=["Mild", "Severe", "Moderate", "mild"],
    lab=["7", "<5", "12", "9"],
    partial=["2020-03-04", "2020-03", "2020-05-06", "2020-07-08"],
    either=["01/02/2020", "03/02/2020", "01/03/2020", "01/02/2020"],
    digits=[20200131, 20200201, 20200301, 20200131],
)
AS_A_DATE = "CAST(STRPTIME(CAST(digits AS TEXT), '%Y%m%d') AS DATE)"


@pytest.mark.parametrize(
    ("wrong", "words", "right", "keys", "expected"),
    [
        ("x / k > 3", "in row 3, it divides by zero", "x / NULLIF(k, 0) > 3", {}, [0, 1, None, 0]),
        (
            "LN(k)",
            "in row 3, cannot take logarithm",
            "CASE WHEN k > 0 THEN LN(k) > 0 END",
            {},
            [1, 0, None, 0],
        ),
        ("EXP(200 * x) > 1", "in row 1, a number is not finite", "x > 0", {}, [1, 1, 1, 1]),
        ("yes OR k = 2", "column 'yes' as true or false", "yes = 1 OR k = 2", {}, [1, 0, 0, 1]),
        ("code = 2", "column 'code', which is text", "code = '02'", {}, [0, 1, 1, 0]),
        ("code > 2", "CAST(x AS DOUBLE)", "CAST(code AS DOUBLE) > 2", {}, [0, 0, 0, 1]),
        ("grade = 'Mild'", "holds 'mild'", "UPPER(grade) = 'MILD'", {}, [1, 0, 0, 1]),
        ("grade >= 'Moderate'", "by the alphabet", "grade IN ('Moderate', 'Severe')", {}, [0, 1, 1, 0]),
        ("grade <> ''", "IS NOT NULL", "grade IS NOT NULL", {}, [1, 1, 1, 1]),
        ("lab > '8'", "but also '<5' (row 2)", "lab > 8", {"recode": {"lab": {"<5": 2.5}}}, [0, 0, 1, 1]),
        ("lab = '<5'", "'categorical'", "lab = '<5'", {"categorical": "lab"}, [0, 1, 0, 0]),
        ("MONTH(partial)", "but also '2020-03'", "MONTH(partial)", {"missing": "2020-03"}, [3, None, 5, 7]),
        (
            "MONTH(either)",
            "the day or the month first",
            "MONTH(CAST(STRPTIME(either, '%d/%m/%Y') AS DATE))",
            {"categorical": "either"},
            [2, 2, 3, 2],
        ),
        ("digits - 20200131", "eight digits", f"{AS_A_DATE} - DATE '2020-01-31'", {}, [0, 1, 30, 0]),
        ("MAX(x)", "needs a window", "MAX(x) OVER ()", {}, [6, 6, 6, 6]),
        (
            "LAG(x) OVER (ORDER BY k)",
            "rows 2, 4",
            "LAG(x) OVER (ORDER BY k, FILE_ROW())",
            {},
            [1, 2, None, 4],
        ),
        (
            "LAST_VALUE(x) OVER (ORDER BY k)",
            "FIRST_VALUE",
            "FIRST_VALUE(x) OVER (ORDER BY k DESC)",
            {},
            [6] * 4,
        ),
        ("gade = 'Mild'", "Did you mean 'grade'?", "grade = 'Severe'", {}, [0, 1, 0, 0]),
    ],
)
def test_a_wrong_reading_is_refused_and_the_advice_is_right(wrong, words, right, keys, expected):
    message = refusal(ODD, wrong)
    assert message.startswith(f"derive.new ({wrong}): ") and words in message
    assert derived(ODD, right, **keys) == expected


@pytest.mark.parametrize(
    "window",
    [
        "ROW_NUMBER() OVER ()",
        "FIRST_VALUE(x) OVER (ORDER BY k)",
        "NTH_VALUE(x, 2) OVER (ORDER BY k)",
        "SUM(x) OVER (ORDER BY k ROWS 1 PRECEDING)",
        "NTILE(2) OVER (ORDER BY k)",
    ],
)
def test_a_window_that_ties_leave_open_is_refused_even_if_the_file_reads_the_same_backwards(window):
    assert "depends on the order" in refusal(of(x=[1, 2, 1], k=[0, 0, 0]), window)


def test_ties_that_change_nothing_are_allowed():
    frame = of(x=[5, 5, 1, 2], k=[0, 0, 1, 1])
    assert derived(frame, "FIRST_VALUE(x) OVER (ORDER BY k)") == [5, 5, 5, 5]
    assert derived(frame, "SUM(x) OVER (ORDER BY k)") == [10, 10, 13, 13]
    assert derived(frame, "NTILE(2) OVER (ORDER BY k)") == [1, 1, 2, 2]


def test_doubts_are_warnings_until_the_expression_settles_them():
    derived(TRIAL, "arm = 'Activ'", "'Activ' touches no cell of column 'arm'. The nearest value is 'Active'")
    derived(TRIAL, "site LIKE 'Bath%'", "touches no cell")
    derived(TRIAL.assign(e=None), "e = 'Y' OR e IS NULL", "'e' holds no values")
    derived(TRIAL.assign(n=2), "age > MEDIAN(age) OVER ()", "'frequency'", frequency="n")
    coded = TRIAL.fillna({"score": 99})
    derived(coded, "score >= 3", "'99'")
    derived(coded, "score = 99", "'99' touches no cell", missing=[99])
    ill = listed(TRIAL.score.astype("Float64") >= 3)
    assert derived(coded, "NULLIF(score, 99) >= 3") == ill
    derived(TRIAL, "CASE WHEN score >= 3 THEN 1 ELSE 0 END", "ELSE gives a value")
    assert derived(TRIAL, "CASE WHEN score IS NULL THEN NULL WHEN score >= 3 THEN 1 ELSE 0 END") == ill
    assert derived(TRIAL, "CASE WHEN (score >= 3) IS TRUE THEN 1 ELSE 0 END") == list(TRIAL.score >= 3)
    assert derived(TRIAL, "CASE WHEN died - randomised <= 28 THEN 1 ELSE 0 END") == list(DEAD)
    open_ended = derived(TRIAL, "died <= randomised + 28", "with no date in 'died'")
    assert derived(TRIAL, "CASE WHEN died IS NOT NULL THEN died <= randomised + 28 END") == open_ended
    weeks = of(visit=["Week 2", "Week 10"], x=[1, 2])
    derived(weeks, "LAG(x) OVER (ORDER BY visit)", "by the alphabet")
    by_place = "LAG(x) OVER (ORDER BY CASE visit WHEN 'Week 2' THEN 1 WHEN 'Week 10' THEN 2 END)"
    assert derived(weeks, by_place) == [None, 1]


def test_every_fault_is_named_once():
    message = refusal(TRIAL, {"AGE": "1", "a": "agee > 1", "b": "NOT a", "c": "site + 1"})
    assert re.findall(r"derive\.(\w+)", message) == ["AGE", "a", "c"]
    assert "already a column 'age'" in message and "It uses 'site' (text)" in message


def test_a_derived_truth_value_serves_in_every_role():
    derive = {"dead": "(died <= randomised + 28) IS TRUE", "treated": "arm = 'Active'", "old": "age >= 60"}
    derive["north"] = "site <> 'Hull'"
    by_hand = TRIAL.assign(y=DEAD, old=(TRIAL.age >= 60) * 1)[TRIAL.site != "Hull"]
    expected = first(by_hand, **ARMS, adjust=["old"])
    for no, yes in ((False, True), (0, 1)):
        keys = {"exposure": "treated", "reference": no, "where": {"north": yes}, "event": yes}
        assert_same(first(TRIAL, outcome="dead", derive=derive, adjust=["old"], **keys), expected)


def test_shared_missing_codes_spare_a_derived_column():
    frame = TRIAL.assign(y=TRIAL.y + 1, a=TRIAL.smoker * 3, b=3)
    frame.loc[:3, "y"] = 0
    keys = ARMS | {"outcome": "ill", "adjust": ["total"]}
    found = first(frame, derive={"ill": "y = 2", "total": "a + b"}, missing=[0, 9], **keys)
    assert_same(found, first(frame[4:].assign(ill=frame.y == 2, total=frame.a + frame.b), **keys))
    assert derived(of(a=[1, 8]), {"b": "a + 1", "new": "b > 1"}, missing={"b": [9]}) == [1, None]


def test_only_what_nothing_uses_is_called_unused():
    derive = {"high": "score >= 3", "ill": "high OR smoker = 1", "spare": "age + 1"}
    keys = {"missing": {"score": [6], "age": [int(TRIAL.age[0])]}, "recode": {"smoker": {2: 0}}}
    notes = trialrisk.fit(TRIAL, **ARMS | {"outcome": "ill"}, derive=derive, **keys).notes
    assert [note.split(",")[0] for note in notes if "no effect" in note] == [
        "missing: no analysis uses the column 'age'",
        "derive: no analysis uses the column 'spare'",
    ]


def test_only_the_columns_used_are_read(tmp_path):
    TRIAL.assign(broken="#REF!").to_csv(tmp_path / "t.csv", index=False)
    table = read_table(tmp_path / "t.csv", **ARMS | {"outcome": "new"}, derive={"new": "age > 60"})
    assert list(table["new"].values) == list(TRIAL.age > 60)


PEOPLE = of(id=[1, 2, 3, 4], arm=["Active", "Control"] * 2, age=[40, 50, 60, 90], dead=[0, 0, 1, 0])
EVENTS = of(id=[1, 1, 1, 2], grade=[1, 3, None, 2])


def with_subjects(derive, **keys):
    """The column `new` in the four records, then for the two people who have none, and the warnings."""
    raw = from_frame(EVENTS)
    raw.subjects = from_frame(PEOPLE)
    spec = Columns(**ARMS, subjects={"data": "people", "key": "id"}, derive=derive, records="any", **keys)
    records = assemble(raw, spec, Problems())
    warnings = [note.kind for note in records.notes if note.is_warning]
    return listed(pd.Series(records.table.column("new").values)), warnings


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("grade IS NOT NULL", [1, 1, 0, 1, None, None]),
        ("COALESCE(grade, 0) > 2 AND age > 0", [0, 1, 0, 0, None, None]),
        ("COUNT(*) OVER (PARTITION BY id)", [3, 3, 3, 1, None, None]),
        ("SUM(1) OVER ()", [4, 4, 4, 4, None, None]),
        ("age >= 50", [0, 0, 0, 1, 1, 1]),
        ("age - AVG(age) OVER ()", [-20, -20, -20, -10, 0, 30]),
        ("dead = 1 OR grade >= 3", [0, 1, None, 0, 1, None]),
        ("(dead = 1 OR grade >= 3) IS TRUE", [0, 1, 0, 0, 1, None]),
        ("dead = 1 OR MAX(grade) OVER (PARTITION BY id) >= 3", [1, 1, 1, 0, 1, None]),
        ("CASE WHEN dead = 1 OR (grade >= 3) IS TRUE THEN 1 ELSE 0 END", [0, 1, 0, 0, 1, None]),
    ],
)
def test_someone_with_no_record_has_only_what_subjects_settles(expression, expected):
    values, warnings = with_subjects({"new": expression})
    assert values == expected and "derived-without-record" not in warnings


def test_an_event_in_subjects_is_not_lost_in_silence():
    late = "CASE WHEN (grade >= 3) IS TRUE THEN 1 WHEN dead = 1 THEN 1 ELSE 0 END"
    assert "derived-without-record" in with_subjects({"new": late})[1]
    assert with_subjects({"bad": "grade >= 3", "new": "bad OR dead = 1"})[0][4:] == [1, None]


def test_a_value_of_the_person_outlasts_a_filter_on_the_records():
    worst = {"new": "MAX(grade) OVER (PARTITION BY id)"}
    assert with_subjects(worst, where={"grade": 1})[0] == [3, 2, None, None]
    assert with_subjects({"old": "age > 45", **worst}, where={"old": True})[0] == [2, None, None]


@pytest.mark.parametrize(
    ("expression", "public"),
    [
        ("id IN ('003', '004') OR age >= 65", "id IN ((withheld), (withheld)) OR age >= 65"),
        ("CAST(id AS INTEGER) = 3", "CAST(id AS INTEGER) = (withheld)"),
        ("REGEXP_MATCHES(id, '003')", "REGEXP_MATCHES(id, (withheld))"),
        ("died = DATE '2020-03-04'", "died = DATE (withheld)"),
        ("died = MAKE_DATE(2020, 3, 4)", "died = MAKE_DATE((withheld), (withheld), (withheld))"),
        ("IF(id = '003', 'Jane Smith', site)", "IF(id = (withheld), (withheld), site)"),
        ("died <= randomised + INTERVAL '28 days' AND EXTRACT(YEAR FROM died) = 2020", None),
        ("DATE_SUB('day', randomised, died) <= 28 OR died < randomised + INTERVAL 1 MONTH", None),
        ("CASE WHEN site = 'York' THEN 'minster' WHEN age * 2500 > 150000 THEN 'old' END", None),
        ("COUNT(*) OVER (PARTITION BY id) > 1 OR ROUND(age / 7, 1) < -0.5", None),
    ],
)
def test_a_report_has_the_expression_without_what_could_name_someone(expression, public):
    note = assembled(TRIAL, expression, participant="id").notes[-1]
    assert note.stored()["values"]["expression"] == (public or expression)
    assert expression in note.text()


def test_a_report_counts_no_id_as_a_value():
    note = assembled(TRIAL, "CASE WHEN FILE_ROW() < 2 THEN id END", participant="id").notes[-1]
    assert note.stored()["values"]["values"] == "2 withheld values in 2 rows"


@long
def test_a_whole_run_reports_each_expression_with_its_counts(tmp_path):
    derive = {"ill": "score >= 3 AND id <> '017'"}
    study = ARMS | {"outcome": "ill", "derive": derive, "analyses": {"primary": {}}}
    command("run", write_plan(tmp_path, TRIAL, study), "--no-pdf", cwd=tmp_path)
    ill = (TRIAL.score.astype("Float64") >= 3) & (TRIAL.id != "017")
    table = (tmp_path / "reports/trial/tables/derived.csv").read_text()
    counts = f'"true in {ill.sum()} rows, false in {(~ill).sum()} rows",{ill.isna().sum()}'
    assert f"ill,score >= 3 AND id <> (withheld),{counts}" in table
