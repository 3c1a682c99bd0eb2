"""Any input gives a sample or a `DataError`, and no way of writing a table changes its meaning."""

import contextlib
import csv
import io

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxcensor as jc
from jaxcensor.reading.options import OPTIONS, ROLES

pytestmark = pytest.mark.filterwarnings("ignore::jaxcensor.errors.DataWarning")
quick = settings(
    max_examples=300,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
HEADERS = [*ROLES, "Hours (h)", "cens", "n", "T", "x (covariate)", "#", ""]
LAYOUTS = [
    "time",
    "time,status,count",
    "time,failed,removed",
    "time,censored,group,entry",
    "lower,upper,count",
    "w,z,s,r",
    "time,failures,survivors",
    "last inspected,time,status",
    "start,end,status",
    "month,shipped,a,b",
    "replicate,time,removed",
]
ODD = [
    *[
        "-1",
        "1,5",
        "1.234",
        "1,234",
        "120+",
        ">3",
        "1e400",
        "1e-400",
        "999999999999",
        "9007199254740991",
        "inf",
        "-inf",
        "nan",
    ],
    *["<3", "left", "interval", "2024-01-05", "01/02/2024", "2 days"],
    *["", " ", "F", "S", "TRUE", "failed", "n/a", '"', "\0", "\n", "１２", "²", "h", "9" * 5000],
]
cells = st.sampled_from(["0", "1", "1", "2", "3.5"] * 12 + ODD)
options = st.just({}) | st.dictionaries(
    st.sampled_from(list(OPTIONS)), st.sampled_from([*HEADERS, *ODD, ",", ".", "1", 2]), max_size=2
)


@st.composite
def tables(draw):
    header = draw(st.sampled_from(LAYOUTS)).split(",")[draw(st.sampled_from([0, 0, 0, 1, 9])) :]
    header += draw(st.lists(st.sampled_from(HEADERS), max_size=2))
    row = st.lists(cells, min_size=len(header), max_size=len(header))
    return [header, *draw(st.lists(row | row | st.lists(cells, max_size=5), max_size=5))]


def assert_sample_or_error(make):
    with contextlib.suppress(jc.DataError):
        assert (make().units > 0).all()


@quick
@given(tables(), st.sampled_from(",,;\t |"), options)
def test_tables_of_odd_cells(table, delimiter, options):
    text = "\n".join(map(delimiter.join, table))
    assert_sample_or_error(lambda: jc.read(io.StringIO(text), **options))


@quick
@given(tables(), options)
def test_frames_of_odd_cells(table, options):
    frame = [dict(zip(table[0], row, strict=False)) for row in table[1:]]
    assert_sample_or_error(lambda: jc.Sample.from_frame(frame, **options))


@quick
@given(st.sampled_from([b"", b"time\n", b"\xff\xfe", b"PK\x03\x04"]), st.binary() | st.text())
def test_arbitrary_bytes(start, rest):
    data = start + (rest if isinstance(rest, bytes) else rest.encode())
    assert_sample_or_error(lambda: jc.read(io.BytesIO(data)))


@quick
@given(
    rows=st.lists(st.tuples(st.integers(1, 10**7), st.booleans()), min_size=1, max_size=6),
    decimals=st.integers(0, 4),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), ("\xa0", ","), (".", ",")]),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from([[], ["Life test, 3 May"], ["Units", "12"]]),
    codes=st.sampled_from([("0", "1"), ("S", "F"), ("FALSE", "TRUE")]),
)
def test_a_table_is_never_misread(rows, decimals, marks, delimiter, encoding, title, codes):
    times = [whole / 10**decimals for whole, _ in rows]
    spelling = str.maketrans(dict(zip(",.", marks, strict=True)))
    written = [f"{time:,.{decimals}f}".translate(spelling) for time in times]
    body = [[text, codes[failed]] for text, (_, failed) in zip(written, rows, strict=True)]
    csv.writer(file := io.StringIO(), delimiter=delimiter).writerows(
        [title, ["Time (h)", "Status"], *body]
    )
    data = file.getvalue().encode(encoding)
    samples = [jc.read(io.BytesIO(data), decimal=marks[1])]
    # Unless something says otherwise, the point in 1.234 marks decimals outside semicolon files.
    if marks[0] != "." or decimals or delimiter == ";":
        with contextlib.suppress(jc.DataError):
            samples.append(jc.read(io.BytesIO(data)))
    for sample in samples:
        assert sample.time.tolist() == times
        assert sample.failed.tolist() == [failed for _, failed in rows]


@pytest.mark.parametrize("delimiter", ";\t|")
def test_a_number_in_the_title_does_not_choose_the_delimiter(delimiter):
    text = "Life test, 3 May\nTime (h);Status\n1;0\n1\xa0000;1\n".replace(";", delimiter)
    assert jc.read(io.StringIO(text)).time.tolist() == [1, 1000]
