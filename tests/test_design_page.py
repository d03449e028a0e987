"""Each example in docs/designs.md, on simulated data of its design, against statsmodels."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import yaml
from helpers import ROOT, command

import trialrisk

BASE, *EXAMPLES = map(
    yaml.safe_load, re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/designs.md").read_text(), re.S)
)


def simulated(keys):
    """24 units in pairs, seen four times where the example has visits or periods."""
    over_time, random = keys.get("period") or keys.get("time"), np.random.default_rng(1)
    units, size = (24, 12) if keys.get("cluster") in ("village", "clinic") else (240, 1)
    unit, person, step = np.indices((units, size, 4 if over_time else 1)).reshape(3, -1)
    treated = unit % 2
    if keys.get("period"):
        treated = step > unit % 3 if size > 1 else (unit + step) % 2
    y = random.random(len(unit)) < (0.3 + 0.04 * step) * (1 + 0.3 * treated)
    frame = pd.DataFrame({"y": y * 1, "arm": np.where(treated, "new", "control")})
    columns = {"cluster": unit, "participant": unit * size + person, "time": step, "period": step}
    for key in columns.keys() & keys.keys():
        frame[keys[key]] = columns[key] + 1
    if "pre_treatment" in keys:
        frame["visit"] = frame["visit"].map({1: "Baseline", 2: "Week 2", 3: "Week 4", 4: "Week 6"})
    if "strata" in keys:
        frame["pair" if size > 1 else "site"] = unit // (2 if size > 1 else 60)
    return frame


@pytest.mark.parametrize("keys", EXAMPLES, ids=lambda keys: " ".join(keys))
def test_example(keys, tmp_path):
    frame, study = simulated(keys), BASE["studies"]["trial"] | keys
    frame.to_csv(tmp_path / study["data"], index=False)
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump({"studies": {"trial": study}}))
    assert "No problems" in command("check", tmp_path / "plan.yaml")
    del study["data"]
    effect = trialrisk.fit(frame, **study).table.iloc[0]
    factors = [keys.get("period"), keys.get("time"), *np.atleast_1d(keys.get("strata"))]
    formula = "y ~ arm" + "".join(f" + C({name})" for name in factors if name)
    if "pre_treatment" in keys:
        is_before = frame.visit == "Baseline"
        before = frame[is_before].set_index(keys.get("participant", keys["cluster"])).y
        frame = frame[~is_before].assign(
            pre_treatment_outcome=lambda rows: rows[before.index.name].map(before)
        )
    formula += "".join(f" + {name}" for name in keys.get("adjust", ()))
    theirs = smf.glm(formula, frame, family=sm.families.Poisson()).fit().params["arm[T.new]"]
    assert effect.status != "not_estimable"
    assert effect.coefficient == pytest.approx(theirs, abs=0.05 if "correlation" in keys else 1e-6)
