"""What must hold for every row of the method table, under each variance that it takes.

A new method is covered unasked. Where a property fails in the mathematics, the row's `exempt` says why.
"""

from itertools import islice

import pytest
from battery import PROPERTIES, RARE, every_case, needed_by, reversed_event, takes_clusters, trial
from helpers import first_always, long, never_estimable

from trialrisk.plan.methods import METHODS

PAIRS = [(name, variance) for name, method in METHODS.items() for variance in method.variances]
CHECKS = [(name, *pair) for name, one in PROPERTIES.items() for pair in PAIRS if one.applies(*pair)]


@pytest.mark.parametrize(("name", "method", "variance"), CHECKS)
def test_property(name, method, variance):
    assert PROPERTIES[name].run(method, variance)


@pytest.mark.parametrize(
    ("method", "variance"),
    [pair for pair in PAIRS if PROPERTIES["reversed_event"].applies(*pair) and takes_clusters(*pair)],
)
def test_the_event_reversed_where_few_clusters_hold_it(method, variance):
    frame, keys = trial(RARE, 0)
    keys = keys | needed_by(method) | {"method": method, "variance": variance, "replicates": 20}
    table = reversed_event(frame, keys)
    assert len(table) in (2, 4) and table.p_value.notna().all()
    if variance == "small-sample":  # the limit is in play, since 36 clusters would give about 34
        assert table.df.max() < 15


@pytest.mark.parametrize(("method", "variance"), PAIRS)
def test_every_method_meets_some_design(method, variance):
    assert len(list(islice(every_case(method, variance), 2))) == 2


def test_every_property_applies_to_a_method_that_takes_every_design():
    assert all((name, "logistic", "small-sample") in CHECKS for name in PROPERTIES)


@pytest.mark.parametrize(
    "method", first_always("logistic", *(name for name in METHODS if name != "logistic"))
)
@pytest.mark.parametrize("excused", first_always(False, True))
def test_a_method_that_never_estimates_fails_every_property(monkeypatch, method, excused):
    never_estimable(monkeypatch, method)
    if excused:
        monkeypatch.setattr("battery.EXCUSES", ".")
    for name, _, variance in [check for check in CHECKS if check[1] == method]:
        with pytest.raises(pytest.fail.Exception, match="Nothing to check"):
            PROPERTIES[name].run(method, variance)


@long
@pytest.mark.parametrize(
    ("method", "name"), [(method, name) for method, row in METHODS.items() for name in row.exempt]
)
def test_an_exemption_is_needed(method, name):
    assert METHODS[method].exempt[name].endswith(".")
    with pytest.raises(AssertionError):
        PROPERTIES[name].run(method, "small-sample")
