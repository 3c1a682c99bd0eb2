"""Columns of failure modes, as people write them."""

import pytest
from tables import attempt, offers, outcomes

import jaxcensor as jc


def modes(*last):
    return "Hours,Mode|10,seal|20,wear|30,seal|" + "|".join(f"50,{x}" for x in last)


@pytest.mark.parametrize("last", [("OK", "OK", ""), ("N.A.", "N.A."), ("none", "0", "suspended")])
def test_survivors_labels_are_no_causes(last):
    sample, messages = attempt(modes(*last), cause=True)
    assert (sample.failures, sample.causes, messages) == (3, ("seal", "wear"), [])


@pytest.mark.parametrize(
    "last",
    [("S", ""), ("Good", ""), ("No fault", "0"), ("end of test",), ("99", "99"), ("-1",) * 3],
)
def test_a_label_that_may_mean_survival_is_doubted_and_the_advice_helps(last):
    (message,) = attempt(modes(*last), cause="Mode")[1]
    outcomes = [attempt(modes(*last), cause="Mode", **offer) for offer in offers(message)]
    assert [said for _, said in outcomes] == [[], []]
    assert outcomes[0][0].failures == 3 < outcomes[1][0].failures


def test_spellings_of_one_cause_are_one():
    sample, _ = attempt("Hours,Mode|1,Seal|2,seal|3,SEAL|4,Seal|5,01|6,1|6.5,1|7,", cause=True)
    assert sample.causes == ("1", "Seal")


def test_a_failure_with_the_survivors_label_is_doubted():
    text = "Hours,Status,Mode|10,F,1|20,F,2|25,F,0|50,S,0"
    assert "as survivors have" in attempt(text, cause="Mode")[1][0]


def test_a_factors_labels_that_differ_only_in_case_are_doubted():
    sample = jc.Sample([1.0, 2, 3, 4], covariates={"maker": ["Acme", "acme"] * 2})
    with pytest.warns(jc.DataWarning, match="'Acme' and 'acme'"):
        jc.fit(jc.Model("exponential", covariates={"maker": "factor"}), sample)


DATED = "|".join(
    f"2024-01-01,{x}" for x in ["2024-01-06,seal", "2024-01-08,{}", "2024-01-09,wear", ","]
)


@pytest.mark.parametrize("header", ["Failed on", "Failure date", "Date returned"])
def test_a_failure_date_with_no_mode_is_a_failure_of_unknown_cause(header):
    text = f"Installed,{header},Mode|{DATED.format('')}"
    sample, messages = attempt(text, cause=True, closing="2024-02-01")
    assert (sample.cause.tolist(), messages) == (["seal", "?", "wear", ""], [])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"Start,End,Mode|{DATED.format('')}", {"closing": "2024-02-01"}),
        (f"Installed,Failed on,Mode|{DATED.format('none')}", {"closing": "2024-02-01"}),
        ("Hours,Mode|5,seal|7,|8,wear|9+,", {}),
        ("Id,Hours,Mode|a,5,seal|b,7,|c,8,wear|d,,", {"closing": 9}),
        ("Hours,Failed on,Mode|5,2024-01-06,seal|7,2024-01-08,|8,2024-01-09,wear|9,,", {}),
    ],
)
def test_a_blank_mode_is_doubted_where_the_row_may_have_failed(text, options):
    assert attempt(text, cause="Mode", **options)[1]
    found = {int(sample.failures): sample for sample in outcomes(text, cause="Mode", **options)}
    assert found.keys() == {2, 3}
    assert found[3].failed.tolist() == [1, 1, 1, 0]
    assert found[3].causes == ("seal", "wear")


@pytest.mark.parametrize("status", [False, True])
def test_a_column_of_zeros_and_ones_for_each_mode(status):
    rows = ["Hours,Seal,Wear", "5,1,0", "7,0,1", "8,1,0", "9,0,0"]
    ends = [",Status", ",F", ",F", ",F", ",S"] if status else [""] * 5
    text = "|".join(map(str.__add__, rows, ends))
    for options in {}, {"cause": True}:
        assert {"cause": "Seal,Wear"} in offers(attempt(text, **options)[1][0])
    sample, messages = attempt(text, cause=["Seal", "Wear"])
    assert (sample.cause.tolist(), messages) == (["Seal", "Wear", "Seal", ""], [])
    assert "Seal in line 2 is 2" in attempt(text.replace("5,1", "5,2"), cause="Seal,Wear")[1][0]


def test_codes_from_0_to_2_may_be_rs_or_causes():
    found = offers(attempt("Hours,status|5,2|7,1|9,0")[1][0])
    assert {"codes": "R"} in found
    assert {"cause": "status"} in found
