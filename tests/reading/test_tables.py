"""Workbooks and frames, and the round trip through `to_frame`."""

import datetime
import io
import re
import warnings
import zipfile

import jax
import numpy as np
import openpyxl
import pandas as pd
import pytest
from tables import tally, units_in

import jaxcensor as jc

pytestmark = pytest.mark.filterwarnings("error::jaxcensor.errors.DataWarning")
ROWS = [["Hours", "Failed"], [1.234, True], [950, False]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def test_the_sheet_with_data_is_found_under_its_title():
    rows = [["Bench 3"], [], *([None, *row] for row in ROWS), [], [None, "12,5", "FALSE"]]
    with pytest.raises(jc.DataError, match="choose one"):
        jc.read(workbook(a=ROWS, b=rows))
    sample = jc.read(workbook(About=[["See the next sheet"]], Data=rows))
    assert sample.time.tolist() == [1.234, 950, 12.5]
    assert sample.failed.tolist() == [1, 0, 0]


@pytest.mark.parametrize("sheet", ["Second", "second", 2, "2"])
def test_a_sheet_is_chosen_by_name_or_number(sheet):
    assert jc.read(workbook(First=ROWS, Second=[[7], [8]]), sheet=sheet).time.tolist() == [7, 8]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "empty"),
        ([["lower", "upper"], [1, 2], [], [2, "=A4+1"]], "B4 has a formula"),
        ([["time", "status"], [datetime.date(2024, 1, 5), 1]], "row 2.*hours elapsed"),
        ([[], ["Hours", "Qty"], [1, -1]], "Qty in row 3 is -1"),
    ],
)
def test_bad_workbooks_are_refused(rows, message):
    with pytest.raises(jc.DataError, match=message):
        jc.read(workbook(Data=rows))


def test_a_damaged_workbook_is_named():
    data = workbook(Data=ROWS).getvalue()
    with pytest.raises(jc.DataError, match="not a readable xlsx"):
        jc.read(io.BytesIO(data[:-40]))


def test_frames_of_every_dtype():
    frame = pd.DataFrame(
        {
            "Hours": ["1.5", 2, "3"],
            "censored": [False, True, False],
            "qty": pd.array([1, 4, 2], "Int64"),
            "line": pd.Categorical(["b", "a", "b"]),
            "volts": pd.array([1.5, None, 2], "Float64"),
            "tested": pd.to_datetime(["2024-01-05"] * 3),
        }
    )
    sample = jc.Sample.from_frame(frame.set_index("line"), group="line")
    assert sample.time.tolist() == [1.5, 2, 3]
    assert (sample.failed.tolist(), sample.removed.tolist()) == ([1, 0, 2], [0, 4, 0])
    assert sample.group.tolist() == ["b", "a", "b"]
    np.testing.assert_equal(dict(sample.covariates), {"volts": [1.5, np.nan, 2]})


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        ({"Hours": [1, np.nan], "status": [1, 0]}, {}, "Hours in row 2 is missing"),
        ({"time": [1, 2], "cens": [1, 0]}, {}, "--failure"),
        ({"time": pd.to_datetime(["2024-01-05"], utc=True)}, {}, "hours elapsed"),
        ({"time": [1, 2], "status": [1]}, {}, "frame or a dict"),
        ({"time": []}, {}, "empty"),
        ({"time": [1]}, {"sheet": 1}, "for files"),
    ],
)
def test_bad_frames_are_refused(frame, options, message):
    with pytest.raises(jc.DataError, match=message):
        jc.Sample.from_frame(frame, **options)


def test_a_frame_is_read_the_same_whatever_was_read_before():
    jc.Sample.from_frame({"time": [1, 2], "censored": [True, False]})
    with pytest.raises(jc.DataError, match="--failure"):
        jc.Sample.from_frame({"time": [1, 2], "cens": [1.0, 0.0]})


def _samples():
    time = np.random.default_rng(0).lognormal(size=4) + 0.5
    names = [
        "status",
        "age",
        "n",
        "entry",
        "start",
        "replicate",
        "time",
        "lower",
        "w",
        "z",
        "s",
        "r",
        "cens",
        "2020",
        "Celsius(C)",
    ]
    awkward = {name: np.array([0, 1, np.nan, i]) for i, name in enumerate(names)}
    groups = ["NA", "a, b", "01", "Total"]
    rows = jc.Sample(time, [1, 0, 3, 2], [0, 5, 1, 0], group=groups[::-1], entry=[0, 0.1, 0, 0.2])
    ends = [-np.inf, 0, 1.234, 2], [1.5, 2.125, np.inf, 2], [2, 1, 1, 9]
    plan = jc.plans.Progressive((4, 3), "2, 0, 2")
    return {
        "rows": rows,
        "one row": jc.Sample([1.234]),
        "extreme": jc.Sample([1e-300, 1e300, -3.0]),
        "covariates": jc.Sample(time, covariates=awkward),
        "intervals": jc.Sample.intervals(*ends, covariates=awkward),
        "joint": jc.datasets.load("coating_joint"),
        "batch": jc.simulate("exponential", {"mean": [1, 2]}, plan, replicates=12),
        "mixed batch": jc.Sample.stack([jc.Sample([1, 2], 1, 0), jc.Sample.intervals(*ends)]),
    }


@pytest.mark.parametrize("through", ["frame", "csv"])
def test_to_frame_round_trips_exactly(through):
    for name, sample in _samples().items():
        frame = sample.to_frame()
        if through == "frame":
            again = jc.Sample.from_frame(frame)
        else:
            with warnings.catch_warnings(action="ignore", category=jc.DataWarning):
                again = jc.read(io.StringIO(frame.to_csv(index=False)))
        assert (again.groups, again.replicates) == (sample.groups, sample.replicates), name
        pairs = zip(again, sample, strict=True) if sample.replicates else [(again, sample)]
        for one, other in pairs:
            jax.tree.map(np.testing.assert_array_equal, one.columns, other.columns)


def _with_stored_values(rows, value, flag):
    """Return a workbook whose formulas store a value, as XlsxWriter's do."""
    with (
        zipfile.ZipFile(workbook(Data=rows)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            part = re.sub(rb"</f><v\s*(?:/>|></v>)", b"</f><v>%d</v>" % value, old.read(name))
            new.writestr(name, part if flag else part.replace(b'fullCalcOnLoad="1"', b""))
    return io.BytesIO(file.getvalue())


def test_formulas_that_were_never_computed_are_refused():
    rows = [["time", "status"], [5, 1], [9, "=IF(A3<10,1,0)"]]
    with pytest.raises(jc.DataError, match="B3 has a formula that was never computed"):
        jc.read(_with_stored_values(rows, 0, flag=True))
    assert jc.read(_with_stored_values(rows, 0, flag=False)).failures == 1
    assert jc.read(_with_stored_values(rows, 1, flag=True)).failures == 2


def test_a_workbook_of_dates_and_one_of_returns():
    months = [datetime.date(2024, month, 1) for month in (1, 2, 3)]
    dated = workbook(About=[["Fleet"]], Data=[["Installed", "Failed"], months[:2], months[1:]])
    assert jc.read(dated).time.tolist() == [31, 29]
    chart = [
        ["Returns"],
        ["Month", "Sold", *months[1:]],
        [months[0], 50, 1, 2],
        [months[1], 9, None, 3],
    ]
    sample = jc.read(workbook(Data=chart), shipped="Sold")
    assert units_in(sample) == tally([(0, 1, 4), (1, 2, 2), (2, None, 47), (1, None, 6)])


LABELS = [2**53, 2**53 + 1]


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64", "category", object])
def test_large_labels_stay_distinct(dtype):
    frame = pd.DataFrame({"time": [1.0, 2.0], "group": pd.Series(LABELS, dtype=dtype)})
    through_csv = jc.read(io.StringIO(frame.to_csv(index=False)))
    for sample in jc.Sample.from_frame(frame), jc.Sample([1, 2], group=frame.group), through_csv:
        assert sample.groups == tuple(map(str, LABELS))


@pytest.mark.parametrize(("library", "maker"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_other_frames_keep_their_names(library, maker):
    columns = {"volts": [3, None], "status": [True, False], "hours": [5.0, 9.0], "group": LABELS}
    sample = jc.Sample.from_frame(getattr(pytest.importorskip(library), maker)(columns))
    assert units_in(sample) == tally([(5, 5, 1), (9, None, 1)])
    assert sample.groups == tuple(map(str, LABELS))
    np.testing.assert_equal(dict(sample.covariates), {"volts": [3, np.nan]})


def merged(rows, *ranges):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("rows", "cells", "each", "first"),
    [
        ([[1, 5], [2]], "B2:B3", [(1, 5, 1), (2, 5, 1)], [(1, 5, 1), (2, None, 1)]),
        ([[1, 5], [None, 6]], "A2:A3", [(1, 5, 1), (1, 6, 1)], [(1, 5, 1), (0, 6, 1)]),
        ([[1, 5], [7]], "A3:B3", [(1, 5, 1), (7, 7, 1)], [(1, 5, 1), (7, None, 1)]),
    ],
)
def test_a_merged_cell_is_no_open_end_until_the_user_says_so(rows, cells, each, first):
    data = merged([["lower", "upper"], *rows], cells)
    with pytest.raises(jc.DataError, match=r"row 3 .* merged cell.*--merged each.*--merged first"):
        jc.read(io.BytesIO(data))
    assert units_in(jc.read(io.BytesIO(data), merged="each")) == tally(each)
    assert units_in(jc.read(io.BytesIO(data), merged="first")) == tally(first)


def test_merged_titles_labels_and_stresses_need_no_question():
    rows = [["Bench 3"], ["Group", "Volts", "Hours"], ["a", 3, 5], [None, None, 7], ["b", 4, 9]]
    sample = jc.read(io.BytesIO(merged(rows, "A1:C1", "A3:A4", "B3:B4")))
    assert sample.group.tolist() == ["a", "a", "b"]
    assert sample.covariates["Volts"].tolist() == [3, 3, 4]


def test_merged_returns_in_a_chart_are_asked_about():
    chart = [["Month", "Sold", "Feb", "Mar"], ["Jan", 50, 3], ["Feb", 9, None, 3]]
    with pytest.raises(jc.DataError, match=r"Mar in row 2 .* merged"):
        jc.read(io.BytesIO(merged(chart, "C2:D2")), shipped="Sold")


def _with_names(kind, names, columns):
    if kind == "pandas":
        return pd.DataFrame(np.transpose(columns), columns=names)
    if kind == "index":
        return _with_names("pandas", names[1:], columns[1:]).set_axis(
            pd.Index(columns[0], name=names[0])
        )
    arrow = pytest.importorskip("pyarrow")
    return getattr(arrow, kind).from_arrays(list(map(arrow.array, columns)), names)


@pytest.mark.parametrize("kind", ["pandas", "index", "Table", "RecordBatch"])
def test_two_columns_of_one_name_are_both_seen(kind):
    frame = _with_names(kind, ["time", "time"], [[5.5, 9], [700.5, 2]])
    with pytest.raises(jc.DataError, match="could be any"):
        jc.Sample.from_frame(frame)
    assert jc.Sample.from_frame(frame, ignore="time").time.tolist() == [700.5, 2]
    frame = _with_names(kind, ["volts", "time", "volts"], [[3, 4], [5, 9], [6, 7]])
    with pytest.warns(jc.DataWarning, match="same header"):
        jc.Sample.from_frame(frame, covariates="volts")
    assert jc.Sample.from_frame(frame, ignore="volts (3)").covariates["volts"].tolist() == [3, 4]


def test_an_index_that_is_a_column_too_is_read_once():
    frame = pd.DataFrame({"time": [5.0, 9]}).set_index("time", drop=False)
    assert jc.Sample.from_frame(frame).time.tolist() == [5, 9]


def test_frames_keep_their_masks():
    time = np.ma.masked_equal([5, 999.0], 999)
    records = np.ma.array([(5, 1), (999, 1)], [("time", int), ("status", int)], mask=False)
    records["time"][1] = np.ma.masked
    for frame in {"time": time, "status": [1, 1]}, {"time": list(time), "status": [1, 1]}, records:
        with pytest.raises(jc.DataError, match="time in row 2 is missing"):
            jc.Sample.from_frame(frame)
    with pytest.raises(jc.DataError, match="group in row 2 is missing"):
        jc.Sample.from_frame({"time": [5, 9], "group": np.ma.array(["a", "b"], mask=[0, 1])})
