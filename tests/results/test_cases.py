"""Small plans with right answers from a separate dense implementation, or from R. Their data is simulated.

`expect` picks a row by `analysis`, `outcome`, `measure`, `term` and `group`; its other keys are
a value, a range or a text. `says`, `warns` and `refusal` are words that the messages must hold, and an empty
`warns` allows no warning. `report` and `report_lacks` are words that the report must hold, and must not.
"""

import json

import pandas as pd
import pytest
import yaml
from helpers import ROOT, data_path, render

from trialrisk import InputError
from trialrisk.pipeline.planning import check_plan

FOLDER = ROOT / "tests/cases"
CASES = {
    name: case
    for path in sorted(FOLDER.glob("*.yaml"))
    for name, case in yaml.safe_load(path.read_text()).items()
}
ANSWERS = {"expect", "says", "warns", "report", "report_lacks"}
PICK = ("analysis", "outcome", "measure", "term", "group")


def located(study):
    name = study["data"]
    found = {"data": str(FOLDER / name if name.startswith("data/") else data_path(name))}
    if "subjects" in study:
        found["subjects"] = located(study["subjects"])
    if "join" in study:
        found["join"] = list(map(located, study["join"]))
    return study | found


def lacking(words, text):
    return [word for word in words if word.lower() not in text.replace(str(FOLDER), "").lower()]


@pytest.mark.parametrize("name", CASES)
def test_case(tmp_path, name):
    case, plan = CASES[name], tmp_path / "plan.yaml"
    plan.write_text(json.dumps({"studies": {"trial": located(case["study"])}}))
    try:
        notes = [note for found in check_plan(plan).findings.values() for note in found.notes]
    except InputError as error:
        assert case.get("refusal") and not lacking(case["refusal"], str(error)), error
        return
    assert any(case.get(key) for key in ANSWERS) or case.get("warns") == [], "not refused"
    of_report = case.keys() & {"report", "report_lacks"}
    render(plan, tmp_path, leave_out=["tables", "word", *(() if of_report else ("figures", "render"))])
    if of_report:
        page = (tmp_path / "reports/trial/report.html").read_text()
        assert "Estimand" in page and not lacking(case.get("report", []), page)
        assert lacking(case.get("report_lacks", []), page) == case.get("report_lacks", [])
    rows = pd.read_csv(tmp_path / "reports/trial/results.csv", dtype=str, keep_default_na=False)
    assert not lacking(case.get("says", []), " ".join([*(note.text() for note in notes), *rows.message]))
    warnings = [*(note.text() for note in notes if note.is_warning), *rows.message[rows.status != "ok"]]
    assert not lacking(case.get("warns", []), " ".join(warnings))
    assert case.get("warns") != [] or not warnings
    for wanted in case.get("expect", []):
        row = next(
            row for _, row in rows.iterrows() if all(row[key] == wanted[key] for key in PICK if key in wanted)
        )
        for key, value in wanted.items():
            if isinstance(value, str):
                assert row[key] == value
            elif isinstance(value, list):
                assert value[0] <= float(row[key]) <= value[1], key
            else:
                assert float(row[key]) == pytest.approx(value, rel=1e-5, abs=1e-9), key
