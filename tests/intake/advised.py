"""For tests that follow the advice of a message, and compare the result with counts from pandas."""

import re

import pytest
import yaml
from helpers import ARMS

import trialrisk


def said(frame, **keys):
    """The refusal of a plan, or else all of its warnings and notes."""
    try:
        result = trialrisk.fit(frame, **ARMS | keys)
    except trialrisk.InputError as error:
        return f"refused: {error}"
    return " ".join([*dict.fromkeys(result.table.message), *result.notes])


def advice(text, key):
    """The first setting of this key that a text offers, as a plan's reader would take it."""
    found = re.search(rf"\b{key}: (\{{.*?\}}+|\[.*?\])(?=[.' ])", text)
    assert found, text
    return {key: yaml.safe_load(found[1])}


def assert_ratio(frame, truth, is_clean=True, **keys):
    """The plan gives the ratio of the arms' risks in `truth`, from as many outcomes, with no warning."""
    row = trialrisk.fit(frame, **ARMS | keys).table.iloc[0]
    risk = truth.groupby("arm").y.mean()
    assert [row.estimate, row.n] == pytest.approx([risk[1] / risk[0], truth.y.count()])
    assert row.status == "ok" or not is_clean, row.message
