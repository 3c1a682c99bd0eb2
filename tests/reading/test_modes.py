"""Columns of failure modes, as people write them."""

import pytest
from tables import attempt, offers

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
