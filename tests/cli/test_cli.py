import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcensor as jc
from jaxcensor.cli.main import run
from jaxcensor.families.catalogue import STRUCTURES

FLUID, PAIR = (str(jc.datasets.path(name)) for name in ("fluid_progressive", "fluid_pair"))


@pytest.fixture
def cli(capsys):
    def call(*words):
        code = run([str(word) for word in words])
        out, err = capsys.readouterr()
        return code, json.loads(out) if "--json" in words and out else out, err

    return call


@pytest.fixture
def file(tmp_path):
    def write(text, name="data.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def test_help_shows_examples_and_needs_no_jax():
    program = (
        "import sys; from jaxcensor.cli.main import run\n"
        "try: run(['fit', '--help'])\n"
        "finally: assert not {'jax', 'numpy'} & set(sys.modules)"
    )
    out = subprocess.run(
        [sys.executable, "-c", program], check=True, capture_output=True, text=True
    ).stdout
    assert "jaxcensor fit failures.csv" in out
    words = "".join(out.split())
    assert all(name in words for name in (*jc.families.names(), *jc.plans.KINDS))
    built_in = (name for name, x in STRUCTURES.items() if x.__module__.startswith("jaxcensor"))
    assert all(f"{name}(" in words for name in built_in)


def test_fit_says_what_it_read_and_prints_json(cli):
    code, record, err = cli("fit", PAIR, "--family", "exponential", "--reliability", 2, "--json")
    assert (code, record["status"], record["groups"]) == (0, "converged", ["1", "4"])
    assert_allclose(record["params"]["mean"], [2.635, 2.023])
    assert_allclose(record["se"]["mean"], np.array([2.635, 2.023]) / np.sqrt(10), rtol=1e-6)
    assert record["estimates"][2]["name"] == "reliability(2)[1]"
    assert_allclose(record["estimates"][2]["estimate"], np.exp(-2 / 2.635))
    assert "20 units, 20 failures" in err
    assert "Complete(n=(10, 10)), implied" in err


def test_no_estimate_exits_1(cli, file):
    code, record, err = cli(
        "fit", file("time,status\n1,0\n2,0\n"), "--family", "exponential", "--json"
    )
    assert (code, record["status"], record["params"]) == (1, "no_mle", {"mean": None})
    assert "no failures" in err


def test_covariates_at_a_use_condition(cli, file):
    words = "fit", file("Time (h),Volts\n8,1\n12,1\n1,2\n4,2\n"), "--family", "exponential"
    _, record, _ = cli(
        *words, "--covariate", "volts:log", "--at", "volts=4", "--mean-life", "--json"
    )
    assert_allclose(record["params"]["volts"], -2)
    assert_allclose(record["estimates"][-1]["estimate"], 10 / 16)


def test_exact_interval_under_a_plan_given_as_options(cli):
    plan = "--plan", "hybrid-2", "--failures", 5, "--stop-time", 7
    _, record, _ = cli(
        "fit", PAIR, "--family", "exponential", *plan, "--censor", "--interval", "exact", "--json"
    )
    fit = jc.fit("exponential", jc.plans.HybridII((10, 10), 5, 7).apply(jc.read(PAIR)))
    assert_allclose(
        [row["lower"] for row in record["estimates"]], fit.interval("mean", "exact").lower
    )


def test_bootstrap_and_posterior(cli):
    code, out, _ = cli("fit", FLUID, "--family", "exponential", "--interval", "bootstrap-t")
    assert code == 0
    assert "replaying Progressive(n=19" in out
    prior = "--prior", "mean=InverseGamma(2, 5)"
    _, record, _ = cli(
        "fit",
        FLUID,
        "--family",
        "exponential",
        "--method",
        "conjugate",
        *prior,
        "--side",
        "lower",
        "--json",
    )
    assert_allclose(record["params"]["mean"], (5 + 8 * 9.08625) / 9)
    assert record["estimates"][0]["upper"] == "inf"


def test_compare(cli):
    code, out, _ = cli("compare", FLUID, "--family", "weibull", "exponential")
    assert code == 0
    assert out.index("exponential") < out.index("weibull")


@pytest.mark.slow
def test_report_is_self_contained_and_keeps_labels_as_text(cli, file, tmp_path):
    label = "<script>$\\frac{$"
    data = file("time,group\n" + "".join(f"{t},{g}\n" for t in (1, 2, 4) for g in (label, "_b")))
    assert cli("fit", data, "--family", "exponential", "--report", tmp_path / "r.html")[0] == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert page.count('src="data:image/png') == page.count("src=") == 6
    assert "calibrated intervals" in page


def test_survivors_alone_give_a_calibrated_bound(cli, file):
    data = file("time,failed,removed\n500,0,4\n800,0,3\n1000,0,5\n")
    words = "--interval", "calibrated", "--side", "lower", "--level", 0.9, "--json"
    code, record, _ = cli("fit", data, "--family", "exponential", *words)
    assert (code, round(record["estimates"][0]["lower"], 1)) == (1, 4082.4)


def test_study_with_a_users_family_beside_its_spec(cli, file, tmp_path):
    file(
        "import jaxcensor as jc\nlaw = jc.family(rate='positive')(lambda t, rate: -rate * t)",
        "my_laws.py",
    )
    spec = file(
        '\ufefffamily = "my_laws:law"\r\nreplicates = 9\r\ntruths.a.rate = 2\r\n'
        'plans.b = { kind = "complete", n = 5 }\r\nmethods.c.estimator = "newton"',
        "spec.toml",
    )
    assert cli("study", spec, "--out", tmp_path / "out", "--replicates", 4)[0] == 0
    assert (tmp_path / "out/results.csv").read_text().splitlines()[1].endswith(",4,0")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("fit", "absent.csv", "--family", "weibull"), "absent.csv"),
        (("fit", FLUID, "--family", "weibul"), "did you mean 'weibull'"),
        (("fit", FLUID, "--family", "weibull", "--fixed", "shape"), "NAME=NUMBER"),
        (("fit", FLUID, "--family", "weibull", "--level", 95), "between 0 and 1"),
        (("fit", FLUID, "--family", "weibull", "--method", "nuts"), "prior"),
        (("fit", FLUID, "--family", "weibull", "--interval", "hpd"), "has the intervals"),
        (("fit", FLUID, "--family", "weibull", "--plan", "type-2"), "takes --failures"),
        (("fit", FLUID, "--family", "weibull", "--plan", "type-2", "--failures", 8), "could not"),
        (("fit", FLUID, "--family", "weibull", "--interval", "exact"), "bootstrap"),
        (("study", "absent.toml", "--out", "nowhere"), "cannot read absent.toml"),
    ],
)
def test_bad_input_exits_2_with_a_message(cli, words, message):
    code, out, err = cli(*words)
    assert (code, out) == (2, "")
    assert message in err.splitlines()[-1]


@pytest.fixture
def page(tmp_path, monkeypatch):
    """The options for a report without the plots and limits that take time to compile."""
    monkeypatch.setattr("jaxcensor.report._figures", lambda *_: [])
    return "--interval", "wald", "--report", tmp_path / "page.html"


WEIGHTED = "time,status,<wt>,x\n120,1,1,3\n260,1,2,3\n410,1,1,4\n590,1,3,4\n900,0,60,4\n"


def test_a_doubt_reaches_the_terminal_the_json_and_the_report(cli, file, page):
    words = file(WEIGHTED), "--family", "exponential", "--ignore", "x", "--json"
    code, record, err = cli("fit", *words, *page)
    (warning,) = record["warnings"]
    assert (code, record["units"]) == (0, 5)
    assert "(--count '<wt>')" in warning
    assert err.count(warning) == 1
    assert "Warning: the column &#x27;&lt;wt&gt;" in page[-1].read_text("utf-8")
    assert cli("compare", *words)[1]["warnings"] == [warning]
    record = cli("fit", *words, "--count", "<wt>")[1]
    assert (record["warnings"], record["units"]) == ([], 67)


def test_a_column_that_the_model_names_is_not_doubted(cli, file):
    words = "--family", "exponential", "--covariate", "x", "--covariates", "<wt>", "--json"
    assert cli("fit", file(WEIGHTED), *words)[1]["warnings"] == []


def test_a_family_from_a_file_with_several_starts(cli, file, page):
    text = '[family]\nname = "<mine>"\ncdf = "1 - exp(-t / m)"\nparameters = { m = "positive" }\n'
    words = "fit", FLUID, "--family", file(text, "mine.toml"), "--starts", 3
    code, record, _ = cli(*words, "--json", *page)
    sample = jc.read(FLUID)
    assert code == 0
    assert_allclose(record["params"]["m"], sample.time @ (1 + sample.removed) / sample.failures)
    assert "<pre>&lt;mine&gt;" in page[-1].read_text("utf-8")
    assert "--starts is for" in cli(*words, "--method", "em")[2]


@pytest.mark.slow
def test_a_posterior_mean_that_does_not_exist_is_no_bad_input(cli, file):
    # The posterior is inverse gamma with shape 1.
    words = "--family exponential --method tierney-kadane --prior mean=reciprocal --json"
    code, record, err = cli("fit", file("time,status\n3,failed\n5,censored\n"), *words.split())
    assert (code, record["params"]["mean"], record["loglik"]) == (0, None, None)
    assert "warning" in err


def test_a_bound_without_failures_does_not_advise_itself(cli, file):
    words = "fit", file("time,status\n3,censored\n5,censored\n"), "--family", "exponential"
    assert "--interval calibrated" in cli(*words)[2]
    _, out, err = cli(*words, "--interval", "calibrated")
    assert f"{8 / np.log(40):.5g}" in out
    assert "--interval calibrated" not in out + err


@pytest.mark.slow
def test_the_warnings_of_a_reports_own_table_stay_in_the_report(cli, file, page):
    data = file("time\n3\n4\n5.5\n8\n")
    _, _, err = cli("fit", data, "--family", "threshold-exponential", *page[2:])
    assert "warning:" not in err
    assert page[-1].read_text(encoding="utf-8").count("too irregular") == 1


MODES = "Hours,Failure mode\n2,seal\n3,wear\n5,seal\n6,unknown\n7,seal\n9,\n9,\n"


@pytest.mark.parametrize("words", [["--cause"], ["--cause", "Failure mode"]])
def test_a_fit_by_cause(cli, file, words):
    code, record, _ = cli("fit", file(MODES), "--family", "exponential", *words, "--json")
    assert (code, record["units"], record["failures"]) == (0, 7, 5)
    assert_allclose(
        [record["params"][f"{x}.mean"] for x in ("seal", "wear")], [41 / 3.75, 41 / 1.25]
    )


def test_without_cause_a_column_of_modes_draws_a_hint(cli, file):
    code, _, err = cli("fit", file(MODES), "--family", "exponential")
    assert (code, "--cause 'Failure mode'" in err) == (2, True)
    told = file("time,status,mode\n2,1,seal\n3,1,wear\n9,0,\n")
    code, record, err = cli("fit", told, "--family", "exponential", "--json")
    assert (code, "--cause mode" in err) == (0, True)
    assert_allclose(record["params"]["mean"], 7)


def test_cause_asks_for_its_column_if_none_is_headed_so(cli, file):
    code, _, err = cli("fit", file("time,part\n2,seal\n3,wear\n"), "--family", "weibull", "--cause")
    assert (code, "--cause part" in err) == (2, True)


def test_a_stress_profile_as_an_option(cli, file):
    steps = "--covariate", "on", "--steps", "on=0, 1 after 4"
    data = file("time\n1\n3\n5\n6\n")
    code, record, _ = cli("fit", data, "--family", "exponential", *steps, "--json")
    assert code == 0
    assert_allclose([*record["params"].values()], [12 / 2, np.log(1.5 / 6)])


@pytest.mark.parametrize(("last", "expected"), [(1, 0), (2, 2)])
def test_steps_must_agree_with_a_column_of_their_name(cli, file, last, expected):
    data = file(f"time,volts\n1,0\n4,0\n5,1\n6,{last}\n")
    steps = "--covariate", "volts", "--steps", "volts=0, 1 after 4"
    code, _, err = cli("fit", data, "--family", "exponential", *steps)
    assert (code, "disagrees" in err) == (expected, bool(expected))
    assert cli("fit", data, "--family", "exponential", *steps, "--ignore", "volts")[0] == 0


def test_naming_the_causes_asks_for_their_column(cli, file):
    words = "--family", "exponential", "--causes", "Seal=rayleigh", "--json"
    assert list(cli("fit", file(MODES), *words)[1]["params"]) == ["seal.scale", "wear.mean"]


@pytest.mark.parametrize(
    "words",
    [
        "fit --family exponential --cause FILE",
        "fit --cause --quantile 0.1 0.5 FILE --family exponential",
        "fit --family exponential --causes seal wear FILE",
        "compare --cause --family exponential FILE",
    ],
)
def test_an_option_before_the_file_leaves_it_its_name(cli, file, words):
    data = file(MODES, "modes")
    command, *rest = words.split()
    code, record, _ = cli(command, "--json", *(data if x == "FILE" else x for x in rest))
    assert (code, record) == (0, cli(command, data, "--json", *(x for x in rest if x != "FILE"))[1])


def test_a_missing_file_is_still_missed(cli, capsys):
    assert "absent.csv" in cli("fit", "--family", "weibull", "--cause", "absent.csv")[2]
    with pytest.raises(SystemExit, match="2"):
        cli("fit", "--family", "weibull", "--cause", "Mode")
    assert "required: FILE" in capsys.readouterr().err


def test_a_loss(cli):
    words = "--family exponential --method conjugate --prior mean=reciprocal --loss entropy=1"
    _, record, _ = cli("fit", FLUID, *words.split(), "--json")
    assert record["loss"] == "entropy(1)"
    assert_allclose([record["params"]["mean"], record["estimates"][0]["estimate"]], 9.08625)


def test_expected_information_and_stress_strength(cli, file):
    data = file("time,failed,removed\n1,1,0\n2,1,0\n3,0,4\n")
    words = "--family exponential --plan type-1 --stop-time 3 --interval wald-expected --json"
    row = cli("fit", data, *words.split())[1]["estimates"][0]
    assert_allclose(row["upper"], 7.5 * (1 + 1.959964 / np.sqrt(-6 * np.expm1(-3 / 7.5))), 1e-6)
    record = cli("fit", PAIR, "--family", "exponential", "--stress-strength", "--json")[1]
    assert_allclose(record["estimates"][-1]["estimate"], 2.635 / (2.635 + 2.023))
    assert record["estimates"][-1]["name"] == "P({} > {})".format(*record["groups"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--method newtn", "did you mean 'newton'"),
        ("--method sem --option steps=9 burn_in=9", "burn_in must be at most 8"),
        ("--method em --option step=9", "did you mean 'steps'"),
        ("--start-at mean=-1", "mean must be positive"),
        ("--loss squared", "need a --method among"),
        ("--method lindley --loss linex", "linex=H"),
        ("--method lindley --interval hpd", "use one of nuts, gibbs"),
    ],
)
def test_a_method_is_held_to_the_registry(cli, words, message):
    code, _, err = cli("fit", FLUID, "--family", "exponential", *words.split())
    assert (code, message in err) == (2, True)
