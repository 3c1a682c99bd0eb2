"""Files as people save them give the sample worked out by hand, or a message that helps."""

import io
import subprocess
import sys

import numpy as np
import pytest

import jaxcensor as jc
from jaxcensor.reading import sources
from jaxcensor.reading.cells import grids
from jaxcensor.reading.options import OPTIONS

pytestmark = pytest.mark.filterwarnings("error::jaxcensor.errors.DataWarning")
CLEAN = "time,status\n12.5,1\n1300,0\n40,1\n"
TIME, FAILED = [12.5, 1300, 40], [1, 0, 1]


def read(contents, **options):
    data = contents.encode() if isinstance(contents, str) else contents
    return jc.read(io.BytesIO(data), **options)


def assert_clean(sample):
    assert sample.time.tolist() == TIME
    assert sample.failed.tolist() == FAILED
    assert sample.removed.tolist() == [0, 1, 0]


def coded(header, yes, no):
    return f"time,{header}\n12.5,{yes}\n1300,{no}\n40,{yes}\n"


SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": f"Prüfung bei 40 °C\n{CLEAN}".encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "spaces": "Time (h)   Status\n  12.5  1\n1300 0\n 40   1",
    "aligned": "Failure time  Status\n12.5          1\n1300          0\n40            1",
    "numpy": "# time status\n1.25e+01 1.0e+00\n1.3e+03 0.0e+00\n4.0e+01 1.0e+00\n",
    "markdown": "| time | status |\n|---|---|\n| 12.5 | 1 |\n| 1300 | 0 |\n| 40 | 1 |",
    "fence": f"```csv\n{CLEAN}```\n",
    "comments": "# bench 3, June\ntime,status\n12.5,1\n# moved\n1300,0\n40,1",
    "decimal comma": "time;status\n12,5;1\n1.300;0\n40;1",
    "spaced decimal comma": "time status\n12,5 1\n1300,0 0\n40,0 1",
    "quoted decimal comma": 'time,status\n"12,5",1\n1300,0\n40,1',
    "thousands": 'time,status\n12.5,1\n"1,300",0\n40,1',
    "thin spaces": "time;status\n12,5;1\n1\u202f300;0\n40;1",
    "apostrophes": "time;status\n12.5;1\n1'300;0\n40;1",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": f"Time to failure, bench 3\n\n{CLEAN}",
    "details": f"Operator,QA\nUnits,3\nTime,10:30\n,\n{CLEAN}",
    "units row": "time,status\nh,-\n12.5,1\n1300,0\n40,1",
    "blanks": ",time,status,,\n,12.5,1,,\n\n  \n,1300,0,,\n,40,1\n,,,,\n",
    "index": ",time,status\n0,12.5,1\n1,1300,0\n2,40,1",
    "notes": 'time,status,remarks\n12.5,1,"a, b;\nc"\n1300,0,\n40,1,6" pipe',
    "synonyms": " Hours to Failure ,EVENT\n12.5,1\n1300,0\n40,1",
    "reliasoft": "Number in State,State F or S,State End Time\n1,F,12.5\n1,S,1300\n1,F,40",
    "short names": "T,Status\n12.5,1\n1300,0\n40,1",
    "plus": "Cycles\n12.5\n1300+\n40",
    "plus alone": "12.5\n1300 +\n40",
    "plus with commas": "Zeit\n12,5\n1.300+\n40",
    "greater": "time\n12.5\n>1300\n40",
    "plus and status": "time,status\n12.5,1\n1300+,0\n40,1",
    "both senses": "time,status,censored\n12.5,1,0\n1300,0,1\n40,1,0",
    "counted": "time,failures,suspensions\n12.5,1,0\n1300,0,1\n40,1,0",
    "booleans": coded("status", "TRUE", "false"),
    "t/f": coded("status", "T", "F"),
    "f/s": coded("status", "F", "S"),
    "f/c": coded("cens", "f", "c"),
    "words": coded("Result", "Failed.", "Right-censored"),
    "censored": coded("Censored?", 0, 1),
    "censored t/f": coded("is_censored", "F", "T"),
    "censored words": coded("censored", "failed", "censored"),
    "suspended": coded("suspended", "no", "yes"),
    "failed": coded("failed", 1, 0),
    "failed words": coded("Failed", "Y", "N"),
    "legend": coded("Status (1=failed 0=censored)", 1, 0),
}


@pytest.mark.parametrize("name", SAME)
def test_other_spellings_give_the_clean_sample(name):
    assert_clean(read(SAME[name]))


# A file that can be read in two ways, what its message must offer, and options that settle it.
SETTLED = [
    (coded("status", 2, 1), "--failure", {"failure": "2"}),
    (coded("status", 1, -1), "--failure", {"failure": 1}),
    (coded("cens", 0, 1), "--failure 0", {"failure": 0}),
    (coded("Censor", 0, 1), "--failure", {"censored": "censor"}),
    (coded("Censor", 1, 0), "--failure", {"status": "Censor"}),
    (coded("Status (0 = failed)", 0, 1), "--failure", {"failure": "0"}),
    (coded("failed", 2, 1), "--failure 2", {"failure": 2}),
    (coded("broken", 1, 0), "--status broken", {"status": "broken"}),
    (coded("remark", "F", "S"), "--status remark", {"status": "remark"}),
    (coded("delta", 1, 0), "--status delta", {"status": "delta"}),
    (
        "time,failure mode\n12.5,wear\n1300,none\n40,crack",
        "--status 'failure mode'",
        {"status": "failure mode", "failure": "wear, crack"},
    ),
    ("time,status\n12.5,1\n1300,0\n40,2", "line 4", {"failure": [1, 2]}),
    ("12.5,1\n1300,0\n40,1", "--names time,status", {"names": "time,status"}),
    ("Life\n12.5,1\n1300,0\n40,1", "--names", {"names": ["time", "status"]}),
    ("Dauer,age,status\n12.5,3,1\n1300,4,0\n40,5,1", "--time Dauer", {"time": "dauer"}),
    ("hours,cycles,status\n12.5,3,1\n1300,4,0\n40,5,1", "--time hours", {"time": "hours"}),
    ("No,time,n,status\na,12.5,1,1\nb,1300,2,0\nc,40,3,1", "--ignore n", {"ignore": "n,No"}),
    (f"{CLEAN}end of test\n", "--skip 5", {"skip": "5"}),
    ("id,time\na,12.5\nb,1300+\nc,40\nTotal,1352.5", "--skip 5", {"skip": 5}),
    (f"time\n1\n2\n\n{CLEAN}", "--header 5", {"header": "5"}),
    (f"Испытание\n{CLEAN}".encode("cp1251"), "--encoding", {"encoding": "cp1251"}),
    (CLEAN.replace(",", "!"), "", {"delimiter": "!"}),
]


@pytest.mark.parametrize(("contents", "offer", "options"), SETTLED)
def test_an_ambiguous_file_names_the_option_that_settles_it(contents, offer, options):
    with pytest.raises(jc.DataError) as error:
        read(contents)
    assert offer in str(error.value)
    assert_clean(read(contents, **options))


@pytest.mark.parametrize(
    ("contents", "point", "comma"),
    [
        ('time,status\n"1,200",1\n"2,950",1', 1200, 1.2),
        ("time;status\n1,200;1\n950;1", 1200, 1.2),
        ("time;status\n1.200;1\n2.500;1", 1.2, 1200),
        ("time\n1.200\n950", 1.2, 1200),
        ("time\n1,200\n950", 1200, 1.2),
    ],
)
def test_three_digits_after_a_mark_are_not_guessed(contents, point, comma):
    with pytest.raises(jc.DataError, match=r'line 2.*decimal="," \(--decimal ,\)'):
        read(contents)
    assert read(contents, decimal=".").time[0] == point
    assert read(contents, decimal=",").time[0] == comma


def test_another_column_can_show_the_decimal_mark():
    assert read("time;volts\n1,200;2,5\n950;3").time.tolist() == [1.2, 950]
    assert read("time;group\n1.25;1,2\n950;3").time.tolist() == [1.25, 950]


@pytest.mark.parametrize("contents", ["1,5\n2,25", "Time, h\n1,5\n2,25"])
def test_decimal_commas_in_one_column_are_not_taken_for_two(contents):
    with pytest.raises(jc.DataError, match="--decimal ,"):
        read(contents)
    assert read(contents, decimal=",").time.tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "empty"),
        ("time,status\n", "no rows"),
        (b"\xd0\xcf\x11\xe0 old", "xls"),
        ("Title\n\nHours,Qty\n1,1\n\n2,1.5", "Qty in line 6 is 1.5"),
        ("Hours,status\n1,1\n,0", "Hours in line 3 is missing"),
        ("Hours,status\n,F\n1,S", "Hours in line 2 is missing"),
        ("time\nn/a\n2", "line 2 is missing"),
        ("n/a\n2\n3", "--time"),
        ("12O\n2\n3", "--time"),
        ("1\n2\nlost\n3", "line 3 is 'lost'"),
        ("time\n1_0\n2", "line 2"),
        ("time\n1\x002\n2", "line 2"),
        ("time,status\n120 h,1\n130 h,0", "time in line 2 is '120 h'"),
        ("time,status\n2024-01-05,1", "hours elapsed"),
        ("time;status\n1.5;1\n2,5;1", "line 3.*decimal mark"),
        ("time,status\n1,1\n1,200,1", "line 3 has 3 cells"),
        ("time status volts\n1 1 3\n2 1", "line 3 has 2 cells"),
        ('time,note\n1,"\n2,"\n3,x', "line 2 opens a quote"),
        ("time,status\n1,1\n2,", "status in line 3 is missing"),
        ("time,status\n1,F\n2,0", "not a known coding"),
        ("time,status\n1+,1\n2,0", "line 2.*marks it censored"),
        ("time,status,censored\n1,1,0\n2,1,1", "censored in line 3.*disagrees"),
        ("time,status,remark\n1,0,failed\n2,1,censored", "remark in line 2.*disagrees"),
        ("time,censored\n1,0\n2,5", "--removed censored"),
        ("time,note\n1,\n2,still running", "--status note"),
        ("time,R\n1,0\n2,3", "--removed R"),
        ("start,time,event\n1,5,1\n2,6,0", "--entry start"),
        ("Failure time,Suspension time\n1,5\n2,", "Suspension time"),
        ("time,count,notes\n950,3,\n1,200,3,", "line 3 has 4 cells"),
        ("lower (h),upper (days)\n1,2", "one unit"),
        ("time,Zustand\n1,defekt\n2,läuft", "--status Zustand"),
        ("time,At risk,Failures\n1,10,5\n2,5,3", "'At risk'"),
        ("Censored times\n5\n6", "--time"),
        ("time,time\n1,2", "could be any"),
        ("time,unit\n1,hours\n2,days", "mixes the units"),
        ("time,Line,group\n1,4,a\n2,5,", "group in line 3 is missing"),
        ("Hours,Entry age\n5,1\n5,6", "Entry age in line 3"),
        ("From,To\n1,2\n4,3", "To in line 3"),
        ("lower,upper,count\n1,2,3\n,,3", "lower in line 3 is missing"),
        ("lower,upper\n1,#DIV/0!", "upper in line 2"),
        ("lower,upper\n1\n2\n3\n4,x", "upper in line 5"),
        ("lower,upper,failed\n1,2,3", "--count failed"),
        ("lower,upper,status\n1,2,0", "upper in line 2.*disagrees"),
        ("lower,count\n1,2", "lacks its upper"),
        ("W,Z,S,R\n1,1,0,0\n2,0,3,2", "S in line 3"),
        ("w,z,s,r\n1,1,0,0\n2,0,0,-2", "r in line 3"),
        ("w,z,s\n1,1,0", "lacks its r"),
    ],
)
def test_bad_files_are_refused_in_their_own_terms(contents, message):
    with pytest.raises(jc.DataError, match=message):
        read(contents)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tim": "time"}, "did you mean 'time'"),
        ({"time": "hours"}, "unknown column 'hours'"),
        ({"time": "time", "ignore": "time"}, "named twice"),
        ({"failure": "F"}, "holds only '0', '1'"),
        ({"failure": 1, "ignore": "status"}, "needs a status column"),
        ({"decimal": ";"}, "decimal must be"),
        ({"delimiter": "ab"}, "one character"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"header": 99}, "header must be"),
        ({"skip": "x"}, "line numbers"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(jc.DataError, match=message):
        read(CLEAN, **options)


def test_counts_groups_entry_and_covariates():
    sample = read(
        "Hours,State,Qty,Group,Age at entry,Celsius (C),Operator\n"
        "10,F,2,NA,0,40,p\n20,S,30,1.0,5,,q\n30,F,1, 1 ,0,80,r"
    )
    assert (sample.failed.tolist(), sample.removed.tolist()) == ([2, 0, 1], [0, 30, 0])
    assert sample.group.tolist() == ["NA", "1", "1"]
    assert sample.entry.tolist() == [0, 5, 0]
    np.testing.assert_equal(dict(sample.covariates), {"Celsius (C)": [40, np.nan, 80]})


def test_a_column_of_zeros_and_ones_can_be_kept_as_a_covariate():
    sample = read(coded("coated", 1, 0), covariates="coated")
    assert sample.is_complete
    assert sample.covariates["coated"].tolist() == [1, 0, 1]


@pytest.mark.parametrize("open_end", ["", "NA", "*", "inf", "∞"])
def test_inspection_data_has_open_ends(open_end):
    sample = read(f"Left,Right,Frequency\n,1,2\n1,2,7\n2,{open_end},5\n3,3,1")
    assert sample.time.tolist() == [-np.inf, 1, 2, 3]
    assert sample.upper.tolist() == [1, 2, np.inf, 3]
    assert (sample.failures, sample.units) == (10, 15)


def test_files_imply_their_plans():
    assert read("time,removed\n1,0\n2,3").plan == jc.plans.Progressive(5, [0, 3])
    joint = read("w_i;z_i;s_i;R_i\n0,5;1;1;2\n0,7;0;0;1")
    assert joint.plan == jc.plans.Progressive((2, 3), [2, 1])
    assert read("Strength\n1\n2").plan == jc.plans.Complete(2)
    with pytest.raises(jc.DataError, match="could not have produced"):
        read(CLEAN, plan=jc.plans.TypeII(3, 2))


def test_notes_say_what_was_understood_and_what_was_left_out(capsys):
    text = "Bench 3\nHours;Censored;Volts;Coated\n1,5;0;3;yes\n2;1;high;no\n3;0;4;no"
    with pytest.warns(jc.DataWarning, match="'Coated'"):
        jc.read(io.StringIO(text), verbose=True)
    notes = capsys.readouterr().out
    for part in (
        "'Bench 3'",
        "time = 'Hours', censored = 'Censored'",
        "Failed where 'Censored' is '0'",
        "Commas mark decimals",
        "Volts in line 4 is 'high'",
        "Ignored the column 'Coated', though it looks like a status",
    ):
        assert part in notes


def test_paths_open_files_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "données (2).TXT"
    path.write_text(CLEAN)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    with path.open() as file:
        for source in (path, str(path), file, "-"):
            assert_clean(jc.read(source))
    for source, message in ((tmp_path / "no.csv", "no.csv"), (tmp_path, "cannot"), (3, "a path")):
        with pytest.raises(jc.DataError, match=message):
            jc.read(source)


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(sources.MOST_BYTES + 1)
    with pytest.raises(jc.DataError, match="256 MiB"):
        jc.read(tmp_path / "big.csv")
    with pytest.raises(jc.DataError, match="1,000 columns"):
        read("time" + ",x" * 2000 + "\n1,2")
    with pytest.raises(jc.DataError, match="1,000 groups"):
        read("time,group\n" + "".join(f"1,{i}\n" for i in range(1001)))
    monkeypatch.setattr(grids, "MOST_CELLS", 7)
    with pytest.raises(jc.DataError, match="7 cells"):
        read(CLEAN)


def test_options_and_text_files_load_nothing_needless():
    script = (
        "import sys, jaxcensor.reading.options; assert not {'numpy', 'jax'} & set(sys.modules)\n"
        "import jaxcensor as jc; jc.datasets.load('coating')\n"
        "assert not {'pandas', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    assert all(OPTIONS.values())
