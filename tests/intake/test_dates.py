"""Dates in their usual spellings, and visits and periods that are dates."""

from datetime import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import ARMS

import trialrisk
from trialrisk.errors import InputError
from trialrisk.intake.formats import read_file
from trialrisk.intake.values.dates import read_dates
from trialrisk.plan.model import DataFile

MOMENTS = [datetime(2021, 12, 13, 14, 5, 9), datetime(2022, 1, 3, 0, 30), datetime(1999, 5, 2, 12)]


@pytest.mark.parametrize(
    ("spelling", "unit"),
    [
        *((day, "D") for day in ("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y")),
        *((day, "D") for day in ("%d-%b-%y", "%d %b %Y", "%b %d, %Y", "%d%b%Y", "%A, %B %d, %Y", "%Y-%b-%d")),
        *((month, "M") for month in ("%b %Y", "%B %Y", "%Y-%m", "%Ym%m", "%m/%Y", "%b%Y")),
        *((minute, "m") for minute in ("%Y-%m-%dT%H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p")),
        *((second, "s") for second in ("%d%b%Y:%H:%M:%S", "%d%b%y:%H:%M:%S", "%Y-%m-%d %H:%M:%S+01:00")),
        *((second, "s") for second in ("%Y-%m-%dT%H:%M:%S.%fZ", "%b %d, %Y, %I:%M:%S %p")),
    ],
)
def test_a_date_is_read_back_from_each_spelling(spelling, unit):
    for case in (str, str.upper):
        read = read_dates([case(moment.strftime(spelling)) for moment in MOMENTS])
        assert (read == np.array(MOMENTS, f"datetime64[{unit}]")).all()


@pytest.mark.parametrize(
    ("texts", "dates"),
    [
        (["2021Q4", "2022-q1"], ["2021-10-01", "2022-01-01"]),
        (["Q4 2021", "Q1 2022"], ["2021-10-01", "2022-01-01"]),
        (["Dec-21", "Jan-22"], ["2021-12-01", "2022-01-01"]),
        (["21-12-28", "22-01-04"], ["2021-12-28", "2022-01-04"]),
        (["1st Sept 2021", "", "2nd June 2022"], ["2021-09-01", "NaT", "2022-06-02"]),
        (["2021-12-13", "2021-12-13 08:00:00"], ["2021-12-13", "2021-12-13T08"]),  # as a workbook gives them
        (["1/1/2021", "2/2/2021"], ["2021-01-01", "2021-02-02"]),
        (["13-Dec-55"], ["1955-12-13"]),
    ],
)
def test_other_spellings(texts, dates):
    np.testing.assert_array_equal(read_dates(texts), np.array(dates, "datetime64[us]"))


@pytest.mark.parametrize(
    "texts",
    [
        [],
        [""],
        ["2021", "2022"],
        ["20211213"],
        ["2021.12"],
        ["Week 12"],
        ["2020-21"],
        ["Dec-21", "Dec-28", "Jan-04"],
        ["Jan-28", "Feb-25", "Mar-24"],
        ["13/12/2021", "12/13/2021"],
        ["13/12/2021", "2021-12-14"],
        ["2021-02-30"],
        ["2021-12-13 25:00"],
        ["2021-12-13", "unknown"],
    ],
)
def test_what_is_not_a_column_of_dates(texts):
    assert read_dates(texts) is None


def test_it_asks_where_day_and_month_could_be_swapped():
    with pytest.raises(InputError, match="day or the month first, as in '01/02/2021'"):
        read_dates(["", "01/01/2021", "01/02/2021"])


@pytest.mark.parametrize("suffix", ["dta", "sav", "xpt", "parquet"])
def test_dates_as_the_readers_give_them(tmp_path, suffix):
    frame = pd.DataFrame({"moment": MOMENTS, "day": [moment.date() for moment in MOMENTS]})
    writers = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}
    writers.get(suffix, pd.DataFrame.to_parquet)(frame, path := tmp_path / f"dates.{suffix}")
    table = read_file(path, DataFile(data=str(path), **ARMS))
    for name, unit in (("moment", "s"), ("day", "D")):
        codes, texts = table.column(name).coded()
        assert (read_dates(texts)[codes] == np.array(MOMENTS, f"datetime64[{unit}]")).all()


def by_ar1(names, **keys):
    """The estimate under ar1, in a simulated trial whose four visits have these names."""
    person, visit = np.indices((40, 4)).reshape(2, -1)
    y = np.random.default_rng(1).integers(0, 2, len(visit))
    frame = pd.DataFrame({"id": person, "visit": pd.Series(names)[visit].array, "arm": person % 2, "y": y})
    return trialrisk.fit(frame, **ARMS, cluster="id", time="visit", correlation="ar1", **keys).table.estimate[
        0
    ]


EITHER_WAY = ["05/01/2022", "02/02/2022", "01/03/2022", "04/04/2022"]


@pytest.mark.parametrize(
    ("names", "visits"),
    [
        (["15/11/2021", "06/12/2021", "03/01/2022", "07/02/2022"], []),
        (["01/11/2021", "01/12/2021", "01/01/2022", "01/02/2022"], []),  # both readings give one order
        (pd.Categorical(["Nov 15, 2021", "Dec 6, 2021", "Jan 3, 2022", "Feb 7, 2022"]), []),
        (["Q3 2021", "Q4 2021", "Q1 2022", "Q2 2022"], []),
        (EITHER_WAY, EITHER_WAY),
        (EITHER_WAY, ["2022-01-05", "2022-02-02", "2022-03-01", "2022-04-04"]),
    ],
)
def test_visits_are_put_in_the_order_of_their_dates(names, visits):
    assert by_ar1(names, visits=visits) == pytest.approx(by_ar1([1, 2, 3, 4]))
    assert by_ar1([3, 2, 1, 4]) != pytest.approx(by_ar1([1, 2, 3, 4]))


def test_it_asks_where_the_two_readings_give_two_orders():
    with pytest.raises(InputError, match="Set visits to a list"):
        by_ar1(EITHER_WAY)
