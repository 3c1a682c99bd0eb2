"""What is clear is read, what is doubtful is asked about, and the advice leads to the truth."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from tables import attempt, offers, outcomes, tally, units_in

import jaxcensor as jc

MIXED = [(0, 5, 1), (7, 7, 1), (9, None, 1)]
GROUPED = [(0, 5, 2), (5, 8, 3), (8, None, 4)]
ONE_EACH = [(5, 5, 1), (9, None, 1)]
COUNTED = [(5, 5, 2), (5, None, 30), (9, 9, 3), (9, None, 40)]
SEEN_ONCE = [(0, 5, 2), (5, None, 30), (0, 9, 3), (9, None, 40)]
CHART = [(0, 1, 1 + 4 + 6), (1, 2, 2 + 5), (2, 3, 3), (3, None, 94), (2, None, 191), (1, None, 294)]

CLEAR = {
    "Hours,Cause|5,seal|9,": ONE_EACH,
    "km,type of censoring|5,Left-Censored|7,None|9,RIGHT": MIXED,
    "km,status|5,censored (left)|7,Exact failure|9,rightcensored": MIXED,
    "km,status|5,L|7,E|9,R": MIXED,
    "km,status|5,LC|7,F|9,S": MIXED,
    "km|≤ 5|7|9+": MIXED,
    "km,status|<5,1|7,1|9,0": MIXED,
    "from,to,state|5,,left|7,,exact|9,,right|2,4,interval": [*MIXED, (2, 4, 1)],
    "from,to,state|,5,left|7,7,failed|,9,right": MIXED,
    "lower,upper,event,qty|5,5,Left,2|5,8,Interval,3|8,8,Right,4": GROUPED,
    "From,To,Failures,Suspensions|0,5,2,0|5,8,3,4": GROUPED,
    "Weeks,Failed,Still running|5,2,30|9,3,40": COUNTED,
    "Weeks,Units,Failures,Number surviving|5,32,2,30|9,43,3,40": COUNTED,
    "Cycles,Run-out?|5,no|9,yes": ONE_EACH,
    "Cycles,Censored (1 = yes)|5,0|9,1": ONE_EACH,
    "Cycles,Failed (0 = no; 1 = yes)|5,1|9,0": ONE_EACH,
    "Failure no.,Hours|1,5|2,7|3,9": [(5, 5, 1), (7, 7, 1), (9, 9, 1)],
    "Hours,Failures (80% load)|5,4|9,3": [(5, 5, 4), (9, 9, 3)],
    "Hours,Total failures|5,4|9,3": [(5, 5, 4), (9, 9, 3)],
    "Hours,Failures,Total suspended|5,2,30|9,3,7": [*COUNTED[:3], (9, None, 7)],
    "Hours,removed|5,1|6,2|7,3|8,4": [
        row for t in range(5, 9) for row in [(t, t, 1), (t, None, t - 4)]
    ],
    "Hours,Result|5,fail|9,pass": ONE_EACH,
    "Hours,Result (1 = failed)|5,1|9,0": ONE_EACH,
    "Hours,Status|5,F|7,C|9,S": [*ONE_EACH, (7, None, 1)],
    "kV,hours|30,590|40,260": [(590, 590, 1), (260, 260, 1)],
    'km,status|950,F|"1,200",S': [(950, 950, 1), (1200, None, 1)],
    # Minitab, JMP and Weibull++
    "C1\tC2\tC3|Start\tEnd\tFreq|*\t5\t2|5\t8\t3|8\t*\t4": GROUPED,
    "C1,C2-T|Time,Censor|5,F|9,C": ONE_EACH,
    "Start Time,End Time,Frequency|•,5,2|5,8,3|8,•,4": GROUPED,
    "Time,Censor,Freq|5,Failed,1|9,Censored,1": ONE_EACH,
    "State F or S,Time to F or S (hr),Subset ID|F,5,|S,9,": ONE_EACH,
    "Number in State,Last Inspected,State F or S,State End Time|2,0,F,5|3,5,F,8|4,5,S,8": GROUPED,
}


@pytest.mark.parametrize("text", CLEAR)
def test_what_is_clear_is_read_without_a_word(text):
    sample, messages = attempt(text)
    assert not messages
    assert units_in(sample) == tally(CLEAR[text])


FOLLOWED = [(5, 5, 2), (9, 9, 3), (12, 12, 1), (12, None, 44)]
DOUBTFUL = [
    ("Hours,Good,Failed|5,30,2|9,40,3", SEEN_ONCE),
    ("Hours,Good,Failed|5,30,2|9,40,3", COUNTED),
    ("Age,Units,Returns|5,32,2|9,43,3", SEEN_ONCE),
    ("Hours,Units,Failures|5,32,2|9,43,3", COUNTED),
    ("Hours,Units,Failures|5,32,1|9,43,0", [(5, 5, 1), (5, None, 31), (9, None, 43)]),
    ("Wochen,Ausfälle,Intakt|5,2,30|9,3,40", COUNTED),
    ("Months,Failures,Survivors|5,2,48|9,3,45|12,1,44", FOLLOWED),
    ("Months,Failures,Suspensions|12,1,45|9,3,48|5,2,50", FOLLOWED),
    ("Months,At risk,Failures|5,9,2|8,7,3", GROUPED),
    ("Months,Failures,Survivors|5,2,3|9,3,0", [(5, 5, 2), (9, 9, 3)]),
    ("Months,Cum. failures,Sample size|5,2,50|9,5,50|12,6,50", FOLLOWED),
    ("Failure time,Suspension time|5,|,9", ONE_EACH),
    ("Hours,Failures (cum.)|5,2|9,5", [(5, 5, 2), (9, 9, 3)]),
    ("Hours,Total failures|5,2|9,5", [(5, 5, 2), (9, 9, 3)]),
    ("Failures,Hours|1,5|2,6|3,8|4,9", [(5, 5, 1), (6, 6, 1), (8, 8, 1), (9, 9, 1)]),
    ("Hours,Censored (0 = yes)|5,1|9,0", ONE_EACH),
    ("Hours,Failed (1 = no)|5,0|9,1", ONE_EACH),
    ("Days,Status|5,Failed|7,Left|9,Running", [*ONE_EACH, (7, None, 1)]),
    ("km,Failure mode|5,seal|7,None|9,Censored", [*ONE_EACH, (7, None, 1)]),
    ("Hours,Qty (cumulative)|5,2|9,5", [(5, 5, 2), (9, 9, 3)]),
    ("Time,Status|hours,0 = failed|5,0|9,1", ONE_EACH),
    ("Time,Failures|(h),(cum.)|5,2|9,5", [(5, 5, 2), (9, 9, 3)]),
    ("Hours,Status (1 = good)|5,0|9,1", ONE_EACH),
    ("Hours,Result|5,0|9,1", ONE_EACH),
    ("Hours,Result|5,1|9,0", ONE_EACH),
    ("Hours,Result|5,FALSE|9,TRUE", ONE_EACH),
    ("Hours,Status|5,C|9,S", ONE_EACH),
    ("Hours,Status|5,C|9,S", [(5, None, 1), (9, None, 1)]),
    ("Hours,Status|5,C|9,Suspended", ONE_EACH),
    ("Hours,Failures,Total suspended|5,2,30|9,3,40", COUNTED),
    ("Life (log10 h),Status|5,F|9,S", ONE_EACH),
    ("Lower (ln h),Upper (ln h),Qty|0,5,2|5,8,3|8,,4", GROUPED),
    ("Hours,Censored (left)|5,1|7,0", MIXED[:2]),
    ("Hours (at inspection),Status|5,F|9,S", [(0, 5, 1), (9, None, 1)]),
    ("Hours,Failure date|5,2020-01-05|9,", ONE_EACH),
    ("Hours\tStatus\tQty|5\tF\t2|9\tS\t1.000", [(5, 5, 2), (9, None, 1000)]),
    ("Hours,Status,Qty|5,F,2|9,S,1.200", [(5, 5, 2), (9, None, 1200)]),
    ("Stress (MPa),N,Runout|300,5,no|200,9,yes", ONE_EACH),
    ("Readout (h),Failures,Removed|5,2,0|8,3,4", GROUPED),
    ("Inspection time,Failures,Removed|5,2,30|9,3,40", SEEN_ONCE),
    ("Hours,Cracked,Not cracked|5,2,30|9,3,40", SEEN_ONCE),
    ("Last OK (h),Hours,Status|2,5,F|9,9,S", [(2, 5, 1), (9, None, 1)]),
    ("Hours,End of test|5,9|9,9", ONE_EACH),
    ("Hours,Left censored|5,1|7,0", MIXED[:2]),
    ("Cycles,failed,Runout|5,1,0|7,0,0|9,0,1", [*ONE_EACH, (7, None, 1)]),
    ("Months,Failures,Left|5,2,48|9,3,45|12,1,44", FOLLOWED),
    ("time,dead,wt|5,1,2|9,0,7", [(5, 5, 2), (9, None, 7)]),
    ("Hours,Part|5,seal|7,shaft|9,|9,", [(5, 5, 1), (7, 7, 1), (9, None, 2)]),
    ("Hours,Finding|5,worn|7,torn|9,as new|9,as new", [(5, 5, 1), (7, 7, 1), (9, None, 2)]),
    ("Hours,Mode|5,seal|6,-|7,shaft", [(5, 5, 1), (6, None, 1), (7, 7, 1)]),
    ("Hours,Note|5,|9,still running", ONE_EACH),
    ("Hours,status|5,seal|9,", ONE_EACH),
    ("Hours,k|5,0|9,1", ONE_EACH),
    ("Hours,In service|5,no|9,yes", ONE_EACH),
    ("Hours,status|5,2|7,1|9,0", MIXED),
    ("x,c|5,-1|7,0|9,1", MIXED),
    ("Hours,status|5,left|7,failed", MIXED[:2]),
    ("time,time2,event|5,,2|7,,1|9,,0|2,4,3", [*MIXED, (2, 4, 1)]),
    ("Hours,status,qty|5,interval,2|8,interval,3|8,right,4", GROUPED),
    ("Start Time,End Time,Frequency|0,5,2|5,8,3", GROUPED[:2]),
    ("Vorher,Nachher,Qty|0,5,2|5,8,3", GROUPED[:2]),
    ("left,right,qty|0,5,2|5,8,3|8,-1,4", GROUPED),
    ("left,right,qty|0,5,2|5,8,3|8,9999,4", GROUPED),
    ("Month,Sold,Feb,Mar,Apr|Jan,100,1,2,3|Feb,200,,4,5|Mar,300,,,6", CHART),
    (
        "Lot,Made,P1,P2,P3,Total|a,100,1,2,3,6|b,200,,4,5,9|c,300,,,6,6|d,50,,,,0",
        [*CHART, (0, None, 50)],
    ),
    ("Month,Shipped,Jan,Feb,Mar,Apr|Jan,100,0,1,2,3|Feb,200,0,0,4,5|Mar,300,0,0,0,6", CHART),
    ("Lot,Shipped,1,2,3|a,100,1,2,3|b,200,4,5,|c,300,6,,", CHART),
]


@pytest.mark.parametrize(("text", "rows"), DOUBTFUL)
def test_what_is_doubtful_is_asked_about_and_the_advice_leads_to_the_truth(text, rows):
    assert attempt(text)[1]
    assert tally(rows) in map(units_in, outcomes(text))


@pytest.mark.parametrize("text", dict(DOUBTFUL))
def test_no_offer_runs_into_a_contradiction(text):
    for offer in offers(attempt(text)[1][0]):
        if not {"VALUE,VALUE", "TIME"} & set(offer.values()):
            assert next(outcomes(text, **offer), None) is not None, offer


def _reference_cases():
    path = Path(os.environ.get("JAXCENSOR_REFERENCE", "absent"), "files.json")
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else []


@pytest.mark.parametrize("case", _reference_cases(), ids=lambda case: case["name"])
def test_the_reference_tables(case):
    messages = attempt(case["text"])[1]
    assert bool(messages) == (case["must"] != "read")
    if "cut" in case:
        assert "right truncation" in messages[0]
    else:
        assert tally(case["rows"]) in map(units_in, outcomes(case["text"], depth=1))


def test_a_warning_names_the_column_the_reading_taken_and_the_option():
    sample, (message,) = attempt("time,status,Stück|5,1,2|9,0,7")
    assert units_in(sample) == tally(ONE_EACH)
    for part in "'Stück'", "each row was read as one unit", "(--count 'Stück')":
        assert part in message
    with pytest.warns(jc.DataWarning, match="'wt'") as caught:
        jc.Sample.from_frame({"time": [5, 9], "wt": [2, 7]})
    assert caught[0].filename == __file__


def test_every_doubtful_column_is_named_however_many():
    names = [f"q{letter}" for letter in "abcdefghijklmno"]
    text = f"time,{','.join(names)}|5{',7' * 15}|9{',3' * 15}"
    messages = attempt(text)[1]
    assert len(messages) < 8
    assert all(repr(name) in " ".join(messages) for name in names)


@pytest.mark.parametrize(
    ("text", "unsafe"),
    [
        ("hours,event|5,left|7,odd|9,right", "--failure left"),
        ("Cycles,Run-out,Survived|5,0,0|9,1,1", "--status"),
        ("Cycles,Working|5,0|9,1", "--status"),
        ("Hours,Status (0 = failed)|5,0|9,1", "--failure 1"),
        ("Last Inspected,hours,cycles|0,5,50|5,8,80", "--entry"),
        ("Serial,Dauer|1001,5|1007,9", "--time Serial"),
        ("Age (months),In field,Returns|5,300,2|9,200,4", "--time Returns"),
        ("Hours,Left censored|5,1|7,0", "--censored"),
        ("Hours,Cumulative failures|5,3|7,8", "--failed"),
        ("Hours,Not cracked|5,30|9,40", "--failed"),
        ("Stress,N|300,5000|200,9000", "--time Stress"),
        ("Hours,Cum. failures,Survivors|5,2,48|9,5,45", "--tested"),
        ("Pos,Dauer|1,5|2,9|3,12", "--time Pos"),
        ("Kelvin,Dauer|300,5|320,9", "--time Kelvin"),
        ("Start,Hours,status|7,5,1|2,9,0", "--entry"),
        ("Hours,Failures,Passed|5,2,30|9,3,40", "--ignore"),
        ("Hours,Failures,other|5,2,30|9,3,40", "--at-risk"),
        ("Hours,Failures,other|5,2,30|9,3,1", "--tested"),
        ("Hours,remark|5,failed|9,suspended", "--ignore"),
        ("a,b|2024-01-05,2024-03-01", "--start b"),
    ],
)
def test_no_reading_is_offered_that_the_table_contradicts(text, unsafe):
    (message,) = attempt(text)[1]
    assert offers(message)
    assert unsafe not in message


def test_options_that_once_gave_a_wrong_fit_no_longer_do():
    sample, _ = attempt("hours,event|5,Left|7,failed|9,Right", failure="left,failed")
    assert units_in(sample) == tally(MIXED)
    assert attempt("Cycles,Runout|5,0|9,1", status="Runout")[0] is None
    bearings, _ = attempt("hours,event|5,left|7,right|9,none", failure="left,right")
    assert units_in(bearings) == tally([(5, 5, 1), (7, 7, 1), (9, None, 1)])


@pytest.mark.parametrize(
    "header",
    [
        *["Temp", "temp_C", "Oven temperature", "Load level", "Volts", "kV", "RH (%)", "T (°C)"],
        *["Weight (kg)", "Swing (psi)", "Serial No.", "S/N", "Lot", "Pump ID", "Build year", "km"],
    ],
)
@pytest.mark.parametrize("status", ["", ",status"])
def test_stresses_units_and_identifiers_draw_no_warning(header, status):
    cells = [",1", ",0", ",1"] if status else [""] * 3
    text = "{},time{}|40,5{}|2,9{}|40,12{}".format(header, status, *cells)
    assert attempt(text)[1] == []
    assert attempt(text.replace(header, "zork"))[1]
    assert attempt(text.replace(header, "zork"), covariates="zork")[1] == []


@pytest.mark.parametrize(
    "header", ["Lot size", "Claims (n)", "Units at high temp", "Current fleet"]
)
def test_a_count_does_not_hide_behind_a_harmless_word(header):
    assert attempt(f"time,status,{header}|5,1,40|9,0,2")[1]


@pytest.mark.parametrize(
    "text",
    [
        "zork,time|1,5|2,9|3,12",
        "zork,time|4,1|1,2|6,3|2,4|5,5|3,6",
        ",time|0,5|3,9|7,12",
        "time,Operator,zork|5,ann,SN-1|9,bob,SN-7|12,ann,SN-9",
        "time,Side|5,left|9,right|12,left",
        "time,Logged|5,2024-01-05|9,2024-02-05",
        "time,status,Mode,zork|5,1,seal,0.013|900,0,,0.021",
    ],
)
def test_columns_that_cannot_change_the_answer_draw_no_warning(text):
    assert attempt(text)[1] == []


def test_the_shipped_and_reference_data_draw_no_warning():
    reference = Path(os.environ.get("JAXCENSOR_REFERENCE", "absent"), "data").glob("*.csv")
    for path in (*map(jc.datasets.path, jc.datasets.names()), *reference):
        assert attempt(path.read_text(encoding="utf-8").replace("|", "/"))[1] == [], path


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("days,trun|9,100|17,100", "right truncation"),
        ("days,Truncation time|9,100|17,100", "right truncation"),
        ("days,zork|9.5,100.5|87,100.5", "right truncation"),
        ("Cycles (log)|4.2|5.1", "logarithms"),
        ("Hours,Total removed|5,2|7,2|9,6", "running total"),
        ("Year,Failures|2020,3|2021,5", "calendar years"),
        ("time,status,weight|5,1,0.25|9,0,0.5", "fractional weights"),
        ("time,status,count|5,1,0.25|9,0,0.5", "fractional weights"),
    ],
)
def test_what_is_not_fitted_is_said(text, words):
    assert words in attempt(text)[1][0]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("lower,upper,status|2,5,left", {}, "disagrees with that row's status"),
        ("lower,upper,status|5,5,interval", {}, "disagrees with that row's status"),
        ("time,status|<5,S", {}, "marks it censored"),
        ("Hours,% failed|5,3|9,7", {}, "shares or multiples"),
        ("Hours,Failures (per 1000)|5,3|9,7", {}, "shares or multiples"),
        ("Hours,Status,Qty (thousands)|5,F,3|9,S,7", {}, "shares or multiples"),
        ("Hours|5|9*", {}, "as in 120+"),
        ("Failure times,Suspension times|5,7|9,8", {}, "seems to list other units"),
        ("Time,Unit|5,h|9,d", {}, "mixes the units"),
        ("Interval,Failures|0-100,3|100-200,5", {}, "named lower and upper"),
        ("time|<0|5", {}, "before time 0"),
        ("time,failed,k|5,2,9|8,3,8", {"at_risk": "k"}, "fewer units than that were left"),
        ("time,failed,k|5,2,9|5,3,7", {"at_risk": "k"}, "same time"),
        ("time,failed,k|5,2,1", {"tested": "k"}, "fewer than that row's failures"),
        ("time,status|5,1", {"codes": "1=sideways"}, "codes must be"),
        ("time,status|5,1|9,4", {"codes": "R"}, "status in line 3 is 4"),
        ("time|5", {"unit": "hours"}, "for dates and durations"),
        ("M,Sold,Feb,Mar|Jan,5,4,2|Feb,9,,1", {"shipped": "Sold"}, "more units than that"),
        ("M,Sold,Feb,Mar|Jan,50,4,2|Feb,90,1,1|Mar,9,1,1", {"shipped": "Sold"}, "was shipped"),
        ("M,Sold,a,b,c|p,50,4,2,1|q,90,,,1", {"shipped": "Sold"}, "write 0"),
    ],
)
def test_what_is_contradictory_is_refused(text, options, words):
    sample, (message,) = attempt(text, **options)
    assert sample is None
    assert words in message


def test_a_blank_time_survived_to_the_closing_time():
    text = "Serial,Hours|a,5|b,"
    assert offers(attempt(text)[1][0]) == [{"closing": "TIME"}]
    assert units_in(attempt(text, closing=9)[0]) == tally(ONE_EACH)
    assert "after the closing time" in attempt(text, closing=4)[1][0]


def test_a_running_total_of_removals_is_not_read_as_removals():
    (message,) = attempt("Hours,Failures,Removed (cum.)|5,1,2|9,4,3|12,2,7")[1]
    assert "running total" in message
    assert not offers(message)


def test_a_date_in_the_far_future_is_no_failure():
    text = "Installed,Failed on|2020-01-01,2020-01-06|2020-01-01,9999-12-31"
    (offer,) = offers(attempt(text)[1][0])
    assert units_in(attempt(text, closing="2020-01-10", **offer)[0]) == tally(ONE_EACH)


def test_units_at_risk_are_followed_within_each_group_and_stress():
    text = "Hours,Volts,failed,k|5,3,2,9|4,6,1,5|8,3,3,7|6,6,1,3"
    sample, messages = attempt(text, at_risk="k", inspected="repeatedly")
    assert not messages
    assert units_in(sample) == tally([*GROUPED, (0, 4, 1), (4, None, 1), (4, 6, 1), (6, None, 2)])
    assert (sample.failed + sample.removed)[sample.covariates["Volts"] == 3].sum() == 9


def _valid_table(rng):
    """Return the columns of a table in one of the layouts, whose every role shows in its cells."""
    size = int(rng.integers(6, 12))
    time = np.sort(rng.choice(np.arange(200, 900), size, replace=False)) + rng.choice([0, 0.5])
    failed = rng.permutation(np.arange(size) % 3 > 0)
    count, more = rng.integers(1, 30, size), rng.integers(0, 90, size)
    words = [("0", "1"), ("S", "F"), ("suspended", "failed"), ("no", "yes"), ("right", "left")]
    status = np.array(words[rng.integers(len(words))])[failed.astype(int)]
    lower = np.round(time * rng.uniform(0.3, 0.9, size), 1)
    kinds = np.where(failed, "interval", "right")
    layouts = [
        {"time": time, "status": status},
        {"time": time, "status": status, "count": count},
        {"time": time, "censored": 1 - failed, "entry": lower},
        {"time": time, "failed": count, "removed": more},
        {"time": time, "removed": more},
        {"time": time, "count": count},
        {"lower": lower, "upper": np.where(failed, time, np.inf), "count": count},
        {"lower": lower, "upper": np.where(failed, time, lower), "status": kinds},
        {"Last inspected": lower, "time": time, "status": np.where(failed, "F", "S")},
    ]
    table = layouts[rng.integers(len(layouts))]
    return table | ({"Volts": rng.choice([3, 5], size)} if rng.random() < 0.5 else {})


def _text(headers, table):
    rows = zip(*table.values(), strict=True)
    return "|".join(",".join(map(str, row)) for row in (headers, *rows))


def test_nonsense_headers_give_the_right_sample_a_warning_or_a_refusal():
    rng, asked = np.random.default_rng(16), 0
    for _ in range(300):
        table = _valid_table(rng)
        truth, messages = attempt(_text(table, table))
        assert not messages, _text(table, table)
        renamed = rng.random(len(table)) < 0.3
        renamed[rng.integers(len(table))] = True
        nonsense = ["".join(rng.choice(list("bgjqvxz"), 5)) for _ in table]
        text = _text(np.where(renamed, nonsense, list(table)), table)
        sample, messages = attempt(text)
        asked += bool(messages)
        if not messages:
            assert units_in(sample) == units_in(truth), text
            np.testing.assert_equal(sample.entry, truth.entry, text)
    assert asked > 200


@pytest.mark.parametrize("header", ["Outcome", "outcome code", "State", "Flag", "Unit result"])
@pytest.mark.parametrize(("yes", "no"), [(1, 0), ("TRUE", "FALSE"), ("Y", "N")])
def test_yes_is_not_taken_for_a_failure_unless_the_header_says_so(header, yes, no):
    for first, second in (yes, no), (no, yes):
        text = f"Hours,{header}|5,{first}|9,{second}"
        assert attempt(text)[1]
        assert tally(ONE_EACH) in map(units_in, outcomes(text))
    assert {int(x.failures) for x in outcomes(f"Hours,{header}|5,{yes}|9,{yes}")} == {0, 2}


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("Kilohours,Status|5,F|9,S", ONE_EACH),
        ("hoursl,hoursu,count|0,5,2|5,8,3|8,,4", GROUPED),
        ("Life,Status|(kilohours),F/S|5,F|9,S", ONE_EACH),
        ("Time,Status,Temp|thousand hours,,deg C|5,F,40|9,S,40", ONE_EACH),
        ("Time,Status,Number|hours,1 = failed,of units|5,1,1|9,0,1", ONE_EACH),
    ],
)
def test_the_headers_of_published_tables(text, rows):
    sample, messages = attempt(text)
    assert not messages
    assert units_in(sample) == tally(rows)
