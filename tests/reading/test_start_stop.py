"""Start–stop rows, several to a unit."""

import datetime

import numpy as np
import pandas as pd
import pytest
from tables import attempt, offers, outcomes

import jaxcensor as jc
from jaxcensor.cli.main import run

ROWS = [
    ("a", 0, 4, 0, 1),
    ("a", 4, 5, 0, 1),
    ("a", 5, 7, 0, 3),
    ("a", 7, 8, 1, 2),
    ("b", 0, 5, 1, 1),
    ("c", 0, 2, 0, 2),
    ("c", 2, 9, 0, 5),
]
UNITS = [(5, 1, "1"), (8, 1, "1, 3 after 5, 2 after 7"), (9, 0, "2, 5 after 2")]
HEADERS = [
    "id,start,stop,event,load",
    "Serial,tstart,tstop,status,load",
    "Unit,entry,time,failed,load",
    "Patient,From,To,Event,load",
    "zork,Start time,End time,Status,load",
    "Pump,Entry age,Hours,Status,load",
    "Machine,Begin,End,Failed,load",
    "unit,t0,t1,status,load",
    "Nr,von,bis,Status,load",
]


def table(header=HEADERS[0], rows=ROWS):
    return "|".join([header, *(",".join(map(str, row)) for row in rows)])


def units(sample):
    load = sample.covariates["load"]
    texts = load.texts() if isinstance(load, jc.Steps) else load
    return sorted(zip(sample.time, sample.failed, texts, strict=True))


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("order", [range(7), [6, 2, 4, 0, 5, 3, 1]])
def test_such_rows_draw_a_question_whose_answer_joins_them(header, order):
    text = table(header, [ROWS[i] for i in order])
    assert attempt(text)[1]
    joined = [sample for sample in outcomes(text) if sample.units == 3]
    assert UNITS in [units(sample) for sample in joined if sample.entry is None]


def test_dates_count_from_each_units_first_start():
    def day(unit, age):
        return datetime.date(2024, ord(unit) - 96, 13) + datetime.timedelta(age)

    rows = [(unit, day(unit, a), day(unit, b), *rest) for unit, a, b, *rest in ROWS]
    assert {"subject": "id"} in offers(attempt(table(rows=rows))[1][0])
    sample, messages = attempt(table(rows=rows[::-1]), subject="id")
    assert (units(sample), sample.entry, messages) == (UNITS, None, [])


def test_the_rows_may_be_separate_units_after_all():
    text = table(HEADERS[2])
    assert offers(attempt(text)[1][0]) == [{"subject": "Unit"}, {"ignore": "Unit"}]
    sample, messages = attempt(text, ignore="Unit")
    assert (sample.units, messages) == (7, [])


def test_labels_that_repeat_by_chance_draw_no_question():
    assert attempt("Lot,entry,time,status|a,0,4,1|a,4,9,0|a,1,6,1|a,2,7,1|b,0,3,1")[1] == []
    assert attempt("Lot,lower,upper,count|a,0,4,3|a,4,9,2|a,9,,7")[1] == []


def test_entry_groups_causes_counts_and_replicates():
    frame = pd.DataFrame(
        {
            "id": 1,
            "replicate": [1, 1, 2, 2],
            "start": [3, 0.1 + 0.2, 0, 0.3],
            "stop": [6, 3, 0.1 + 0.2, 4],
            "cause": ["seal", None, None, None],
            "qty": [1, 1, 5, 5],
            "group": list("xxyy"),
        }
    )
    one, two = jc.Sample.from_frame(frame, subject="id")
    assert (one.time, one.failed, one.entry, one.cause, one.group) == (6, 1, 0.1 + 0.2, "seal", "x")
    assert (two.time, two.removed, two.entry, two.group) == (4, 5, 0, "y")


def test_a_failure_that_was_found_at_a_stop_lies_within_that_row():
    sample, _ = attempt(table(), subject="id", inspected="repeatedly")
    assert sorted(zip(sample.time, sample.upper, strict=True)) == [(0, 5), (7, 8), (9, np.inf)]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("c", 3, 9, 0, 5), "'c' has a gap .* lines 7 and 8"),
        (("c", 1, 9, 0, 5), "'c' has rows that overlap"),
        (("c", 0, 2, 0, 2), "'c' has rows that overlap"),
        (("c", 2, 2, 0, 5), "'c' has a row that ends by its start"),
        (("b", 5, 9, 0, 5), "'b' goes on after it has failed"),
        (("c", 2, 9, 0, ""), "'c' lacks its load"),
    ],
)
def test_rows_that_make_no_life_are_refused_by_the_units_name(row, words):
    frame = pd.DataFrame([*ROWS[:-1], row], columns=HEADERS[0].split(","))
    with pytest.raises(jc.DataError, match=words.replace("lines 7 and 8", "rows 6 and 7")):
        jc.Sample.from_frame(frame, subject="id", covariates="load")


def test_what_cannot_step_is_refused_if_it_is_needed():
    text = "id,start,stop,event,Site|1,0,4,0,north|1,4,6,1,south"
    assert "'1' changes its Site" in attempt(text, subject="id", covariates="Site")[1][0]
    assert "'1' changes its group" in attempt(text, subject="id", group="Site")[1][0]
    assert "Site" not in attempt(text, subject="id")[0].columns.covariates


def test_the_flags(tmp_path, capsys):
    (path := tmp_path / "rows.csv").write_text(table().replace("|", "\n"))
    words = ["fit", str(path), "--family", "exponential", "--subject", "id"]
    assert run(words) == 0
    assert "3 units, 2 failures" in capsys.readouterr().out
    assert run([*words, "--covariate", "load:log", "--steps", "load=1, 2 after 3"]) == 2
    assert "--ignore load" in capsys.readouterr().err
    assert run([*words, "--warranty", "3"]) == 2
    assert "warranty has no meaning" in capsys.readouterr().err
