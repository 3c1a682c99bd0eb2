"""Warranty charts, by age and by calendar, with their rows in any order."""

import calendar
import io

import numpy as np
import pytest
from scipy import optimize, stats
from tables import attempt, offers, outcomes, tally, units_in

import jaxcensor as jc

SIZE, MONTHS = 2000, 8
RETURNS = np.round(SIZE * np.diff(stats.weibull_min(1.5, scale=40).cdf(range(12)))).astype(int)
NAMES = calendar.month_abbr[1:]
ORDERS = {
    "oldest first": range(MONTHS + 1),
    "newest first": range(MONTHS, -1, -1),
    "shuffled": [3, 7, 0, 5, 8, 1, 6, 2, 4],
}


def chart(form, order="oldest first", width=MONTHS, future="", warranty=99, expired="", early=""):
    """Return a chart of monthly lots. The oldest is `MONTHS` old, and the newest has just left."""
    by_age, is_named = form.endswith("age"), form in ("calendar", "named age")
    heads = {"age": range(1, 12), "calendar": NAMES[1:]}.get(form, [f"M{j}" for j in range(1, 12)])
    lines = [f"Lot,Shipped,{','.join(map(str, heads[:width]))}"]
    for lot in ORDERS[order]:
        cells = []
        for age in np.arange(width) - (0 if by_age else lot):
            cell = future if age + lot >= MONTHS else expired if age >= warranty else RETURNS[age]
            cells.append(early if age < 0 else str(cell))
        lines.append(f"{NAMES[lot] if is_named else f'L{lot}'},{SIZE},{','.join(cells)}")
    return "|".join(lines)


def truth(warranty=99):
    rows = []
    for age in np.minimum(range(MONTHS + 1), warranty):
        rows += [(j, j + 1, RETURNS[j]) for j in range(age)]
        rows.append((age, None, SIZE - RETURNS[:age].sum()))
    return tally(rows)


FORMS = ["age", "named age", "calendar", "unlabelled calendar"]
every_form = pytest.mark.parametrize("form", FORMS)
every_order = pytest.mark.parametrize("order", ORDERS)


@every_form
@every_order
def test_a_plain_chart_keeps_its_newest_shipment(form, order):
    sample, messages = attempt(chart(form, order), shipped="Shipped")
    assert not messages
    assert units_in(sample) == truth()


@every_form
@every_order
@pytest.mark.parametrize(
    "how",
    [
        {"future": "0"},
        {"future": "0", "width": 11},
        {"width": 11},
        {"warranty": 4},
        {"warranty": 4, "expired": "0"},
        {"warranty": 4, "expired": "0", "future": "0", "width": 10},
    ],
    ids=str,
)
def test_cells_that_were_not_observed_are_read_so_or_doubted(form, order, how):
    text, right = chart(form, order, **how), truth(how.get("warranty", 99))
    assert right in map(units_in, outcomes(text, shipped="Shipped"))
    if "warranty" in how and "future" not in how:
        sample, messages = attempt(text, shipped="Shipped", warranty=4)
        assert (units_in(sample), messages) == (right, [])


@pytest.mark.parametrize("form", FORMS[2:])
@every_order
def test_zeros_before_shipping_do_not_make_a_calendar_a_chart_of_ages(form, order):
    for how in {}, {"width": 11}, {"warranty": 4}:
        found = outcomes(chart(form, order, early="0", **how), shipped="Shipped")
        assert units_in(next(found)) == truth(how.get("warranty", 99))


@every_form
def test_every_offer_settles_its_doubt(form):
    text = chart(form, width=10, future="0")
    message = attempt(text, shipped="Shipped", warranty="inf")[1][0]
    assert len(offers(message)) > 1
    for offer in offers(message):
        assert attempt(text, shipped="Shipped", warranty="inf", **offer)[1] == []


@every_form
def test_returns_after_the_warranty_are_survivors_to_its_end(form):
    assert units_in(attempt(chart(form), shipped="Shipped", warranty=3.5)[0]) == truth(3)


def test_a_warranty_is_in_the_unit_of_the_headers():
    text = "Lot,Shipped,3,6,9|a,100,1,2,3|b,200,4,5,"
    rows = [(0, 3, 5), (3, 6, 7), (6, None, 288)]
    assert units_in(attempt(text, shipped="Shipped", warranty=6)[0]) == tally(rows)


def test_a_few_returns_leave_zeros_that_are_not_doubted():
    text = "Month,Shipped,Feb,Mar,Apr,May|Jan,50,0,1,0,0|Feb,50,,1,0,0|Mar,50,,,0,1|Apr,50,,,,0"
    assert attempt(text, shipped="Shipped")[1] == []


def test_months_that_come_round_again_are_not_mistaken_for_last_year():
    months = [*NAMES, "Jan", "Feb"]
    rows = [f"{name},100,{',' * i}{','.join('1' * (14 - i))}" for i, name in enumerate(months)]
    sample, _ = attempt("|".join([f"Month,Shipped,{','.join(months)}", *rows]), shipped="Shipped")
    assert units_in(sample)[0, 1] == 14
    assert units_in(sample)[1, np.inf] == 99


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"warranty": 0}, "an age from 1 up"),
        ({"warranty": "soon"}, "an age from 1 up"),
        ({"warranty": 0.5}, "an age from 1 up"),
        ({"closing": "Dec"}, "last period observed"),
        ({"closing": "Mar"}, "returns after closing"),
    ],
)
def test_bad_options(options, words):
    assert words in attempt(chart("calendar"), shipped="Shipped", **options)[1][0]
    assert "no meaning for the layout" in attempt("time|5", warranty=3)[1][0]


@pytest.mark.parametrize(
    ("family", "law"),
    [("weibull", stats.weibull_min), ("lognormal", stats.lognorm)],
)
def test_units_of_age_zero_leave_the_fit_as_it_is(family, law):
    sample = jc.read(io.StringIO(chart("calendar").replace("|", "\n")), shipped="Shipped")
    lower, upper, units = np.array([(*ends, n) for ends, n in truth().items()]).T

    def loss(x):
        life = law(np.exp(x[0]), scale=np.exp(x[1]))
        return -units @ np.log(life.sf(lower) - life.sf(upper))

    best = optimize.minimize(loss, [0.3, 4], method="Nelder-Mead", options={"fatol": 1e-9})
    fit = jc.fit(family, sample)
    assert fit.converged
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("has_labels", [True, False])
def test_a_chart_with_a_column_for_each_shipment(form, has_labels):
    rows = [line.split(",") for line in chart(form).split("|")][0 if has_labels else 1 :]
    text = "|".join(map(",".join, zip(*rows, strict=True)))
    assert {"shipped": "first row"} in offers(attempt(text)[1][0])
    sample, messages = attempt(text, shipped="first row")
    assert (units_in(sample), messages) == (truth(), [])


def test_zeros_that_fill_a_triangle_are_doubted_however_few_the_returns():
    text = "Lot,Shipped,1,2,3|a,60,0,0,1|b,60,1,0,0|c,60,0,0,0"
    assert {"closing": "3"} in offers(attempt(text, shipped="Shipped")[1][0])
