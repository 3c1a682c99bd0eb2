"""Dates and durations become lives only as the time between two of them."""

import datetime

import numpy as np
import pandas as pd
import pytest
from tables import attempt, offers, outcomes, tally, units_in

import jaxcensor as jc

START = [datetime.date(2023, 1, 25), datetime.date(2023, 11, 2)]
END = [datetime.date(2024, 3, 1), datetime.date(2023, 12, 31)]
DAYS = [(end - start).days for start, end in zip(START, END, strict=True)]


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%y", '"%B %d, %Y"', "%Y%m%d", "%m/%d/%Y 1:30 PM"],
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_life_runs_from_its_start_to_its_end(form, delimiter):
    rows = [[a.strftime(form), b.strftime(form)] for a, b in zip(START, END, strict=True)]
    lines = map(delimiter.join, [["Installed", "Failure date"], *rows])
    sample, messages = attempt("Fleet report|" + "|".join(lines))
    assert not messages
    assert sample.time.tolist() == DAYS


FLEET = "Serial,In service,Failed on|7,2024-01-01,2024-01-31|9,2024-02-01,"


def test_units_with_no_end_need_a_closing_date():
    sample, (message,) = attempt(FLEET)
    assert sample is None
    assert offers(message) == [{"closing": "DATE"}]
    for closing in "2024-03-01", datetime.date(2024, 3, 1), pd.Timestamp("2024-03-01"):
        assert units_in(attempt(FLEET, closing=closing)[0]) == tally([(30, 30, 1), (29, None, 1)])
    assert attempt(FLEET, closing="2024-03-01", unit="hours")[0].time.tolist() == [720, 696]
    assert "is after the closing date" in attempt(FLEET, closing="2024-01-15")[1][0]


@pytest.mark.parametrize(
    "text",
    [
        "Start,Failed,Last seen|2024-01-01,2024-01-31,|2024-02-01,,2024-03-01",
        "Start,End,Status|01/01/2024,31/01/2024,F|01/02/2024,01/03/2024,S",
        "Installed,Failed on,Status|45292,45322,F|45323,45352,S",
        "von,bis,Status|2024-01-01,2024-01-31,F|2024-02-01,2024-03-01,S",
        "Start,End,Status|01/01/2024,01/31/2024,F|02/01/2024,03/01/2024,S",
    ],
)
def test_the_advice_on_dates_leads_to_the_truth(text):
    assert list(map(units_in, outcomes(text))) == [tally([(30, 30, 1), (29, None, 1)])]


def test_day_and_month_are_not_guessed():
    text = "Installed,Failed|01/02/2023,03/04/2023"
    assert offers(attempt(text)[1][0]) == [{"dates": "dmy"}, {"dates": "mdy"}]
    assert [sample.time[0] for sample in outcomes(text)] == [61, 61]
    assert [s.time[0] for s in outcomes("Installed,Failed|01/02/2023,01/04/2023")] == [59, 2]
    mixed = "Installed,Failed|13/02/2023,03/14/2023"
    assert "must be a date like the others" in attempt(mixed)[1][0]


def test_ends_that_pile_up_may_be_survivors():
    text = "Start,End|2024-01-01,2024-01-06|2024-01-01,2024-01-10|2024-01-02,2024-01-10"
    assert attempt(text)[0].is_complete
    assert tally([(5, 5, 1), (9, None, 1), (8, None, 1)]) in map(units_in, outcomes(text))


def test_one_start_for_all_and_a_date_of_entry():
    text = "Watched,Failed|2023-12-01,2024-01-11|2024-01-04,2024-01-21"
    sample, _ = attempt(text, start="2024-01-01", entry="Watched")
    assert (sample.time.tolist(), sample.entry.tolist()) == ([10, 20], [0, 3])


def test_time_zones_count():
    start = pd.to_datetime(["2024-03-30 12:00"]).tz_localize("Europe/Berlin")
    end = pd.to_datetime(["2024-03-31 12:00"]).tz_localize("Europe/Berlin")
    frame = pd.DataFrame({"installed": start, "failed": end})
    assert jc.Sample.from_frame(frame, unit="hours").time.tolist() == [23]
    with pytest.raises(jc.DataError, match="no time zone"):
        jc.Sample.from_frame(frame.assign(failed=end.tz_localize(None)))


def test_durations_are_in_days_unless_a_unit_is_named():
    elapsed = pd.to_timedelta([36, 6], "h")
    frame = pd.DataFrame({"elapsed": elapsed, "status": [1, 0]})
    assert jc.Sample.from_frame(frame).time.tolist() == [1.5, 0.25]
    assert attempt(frame.to_csv(index=False))[0].time.tolist() == [1.5, 0.25]
    assert jc.Sample.from_frame(frame, unit="minutes").time.tolist() == [2160, 360]
    in_hours = {"Life (hours)": np.array([datetime.timedelta(hours=6), elapsed[0]], object)}
    assert jc.Sample.from_frame(in_hours).time.tolist() == [6, 36]
    with pytest.raises(jc.DataError, match="plain numbers beside"):
        jc.Sample.from_frame(frame.assign(entry=[0.1, 0.2]))


@pytest.mark.parametrize("cell", ["2024-01-05", "20240105", "5 Jan 2024", "12:30"])
def test_a_lone_date_is_no_time(cell):
    assert attempt(f"time,status|{cell},1")[0] is None
