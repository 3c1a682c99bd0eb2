"""Where a hazard jumps, its value is the one from the left, however the jump is written."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcensor as jc
from jaxcensor.algebra.evaluation import evaluate

A, B = 0.3, 0.8
TIMES = np.array([1, 3 - 1e-9, 3, 3 + 1e-9, 5])
HAZARD = np.where(TIMES <= 3, A, B)
SURVIVAL = np.exp(-A * np.minimum(TIMES, 3) - B * np.maximum(TIMES - 3, 0))

# Each is a hazard of a up to t = 3, and of b afterwards.
FORMS = {
    "min and max": {"cumulative_hazard": "a*min(t, 3) + b*max(t - 3, 0)"},
    "operands swapped": {"cdf": "1 - exp(-a*min(3, t) - b*max(0, t - 3))"},
    "abs": {"survival": "exp(-(a + b)/2*t - (b - a)/2*(abs(t - 3) - 3))"},
    "root of a square": {"cumulative_hazard": "(a + b)/2*t + (b - a)/2*(sqrt((t - 3)^2) - 3)"},
    "rounded break": {"cumulative_hazard": "10*a*min(t/10, 0.3) + 10*b*max(t/10 - 0.3, 0)"},
    "in logs": {"cumulative_hazard": "a*t + (b - a)*(t - 3*exp(min(log(t/3), 0)))"},
    "quotient": {"hazard": "(a + b)/2 + (b - a)/2 * abs(t - 3)/(t - 3)"},
    "clip": {"cumulative_hazard": lambda t, a, b: b * t + (a - b) * jnp.clip(t, 0, 3)},
    "relu": {"cumulative_hazard": lambda t, a, b: a * t + (b - a) * jax.nn.relu(t - 3)},
    "where <": {"hazard": lambda t, a, b: jnp.where(t < 3, a, b)},
    "where <=": {"hazard": lambda t, a, b: jnp.where(t <= 3, a, b)},
    "and": {"hazard": lambda t, a, b: jnp.where((t >= 0) & ~(t >= 3), a, b)},
    "sign": {"hazard": "(a + b)/2 + (b - a)/2 * sign(t - 3)"},
    "heaviside": {"hazard": lambda t, a, b: a + (b - a) * jnp.heaviside(t - 3, 0.5)},
    "truth value": {"hazard": lambda t, a, b: a * (t < 3) + b * jnp.where(t >= 3, 1, 0)},
    "clamp": {"cumulative_hazard": lambda t, a, b: b * t + (a - b) * jax.lax.clamp(0.0, t, 3.0)},
    "cond of hazards": {"hazard": lambda t, a, b: jax.lax.cond(t < 3, lambda: a, lambda: b)},
    "select": {"hazard": lambda t, a, b: jnp.select([t < 1, t < 3], [a, a], b)},
    "piecewise": {"hazard": lambda t, a, b: jnp.piecewise(t, [t < 1, t >= 3], [a, b, a])},
    "density": {
        "density": lambda t, a, b: jnp.where(
            t < 3, a * jnp.exp(-a * t), b * jnp.exp(-3 * a - b * (t - 3))
        )
    },
    "cond": {
        "cumulative_hazard": lambda t, a, b: jax.lax.cond(
            t < 3, lambda: a * t, lambda: 3 * a + b * (t - 3)
        )
    },
    "arrays": {
        "cumulative_hazard": lambda t, a, b: (
            jnp.stack([a, b]) @ jnp.clip(t - np.array([0, 3.0]), 0, np.array([3, np.inf]))
        )
    },
}


def define(**formulas):
    return jc.define("steps", parameters=dict.fromkeys("ab", "positive"), **formulas)


def survival_and_density(family, times, **params):
    """Evaluate with NumPy, which needs no compilation."""
    formulas = family.formulas
    inputs = {name: (np.float64(x), None) for name, x in params.items()}
    age = times - evaluate(formulas.law.origin, inputs, with_numpy=True)
    inputs[formulas.law.age.name] = age, None
    logs = formulas.survival_in_logs, formulas.density_in_logs
    return [np.exp(evaluate(x, inputs, with_numpy=True)) for x in logs]


@pytest.mark.parametrize("form", FORMS)
def test_the_hazard_at_a_break_is_the_one_from_the_left(form):
    found = survival_and_density(define(**FORMS[form]), TIMES, a=A, b=B)
    assert_allclose(found, [SURVIVAL, HAZARD * SURVIVAL], rtol=1e-11)


def test_failures_at_a_break_count_for_the_piece_before_it():
    fit = jc.fit(define(**FORMS["min and max"]), jc.Sample([1, 3, 3, 3, 4, 6.0]))
    assert_allclose([fit.params["a"], fit.params["b"]], [4 / 16, 2 / 4], rtol=1e-9)
    assert_allclose([fit.se["a"], fit.se["b"]], [np.sqrt(4) / 16, np.sqrt(2) / 4], rtol=1e-7)


@pytest.mark.parametrize("form", ["min and max", "where <"])
def test_a_base_keeps_its_values_from_the_left(form):
    base = define(**FORMS[form])
    cured = survival_and_density(jc.families.cure(base), TIMES, a=A, b=B, cured=0.2)[1]
    assert_allclose(cured, 0.8 * HAZARD * SURVIVAL, rtol=1e-11)
    # The density at the threshold itself is the one from the right.
    shifted = jc.families.cure(jc.families.threshold(base))
    found = survival_and_density(shifted, np.r_[0, TIMES] + 2, a=A, b=B, threshold=2, cured=0.2)[1]
    assert_allclose(found, 0.8 * np.r_[A, HAZARD * SURVIVAL], rtol=1e-11)


def test_a_break_at_zero_on_the_real_line():
    def density(t, a, b):
        return a * b / (a + b) * jnp.where(t < 0, jnp.exp(a * t), 0) + jnp.where(
            t < 0, 0, a * jnp.exp(-a * t) * a / (a + b)
        )

    found = survival_and_density(define(density=density, support="real"), np.zeros(1), a=A, b=B)
    assert_allclose(np.ravel(found), [A / (A + B), A * B / (A + B)], rtol=1e-11)


@pytest.mark.parametrize("role", ["cumulative_hazard", "hazard"])
def test_many_breaks_are_exact(role):
    edges, rates = np.arange(21) / 10, {f"r{k}": 1 + k % 3 for k in range(21)}
    ends = [*edges[1:], np.inf]

    def hazard(t, **r):
        inside = [(t >= low) & (t < high) for low, high in zip(edges, ends, strict=True)]
        return sum(jnp.where(holds, r[name], 0.0) for holds, name in zip(inside, r, strict=True))

    text = " + ".join(f"r{k}*(min(t, {ends[k]}) - min(t, {edges[k]}))" for k in range(20))
    formula = hazard if role == "hazard" else f"{text} + r20*max(t - 2, 0)"
    family = jc.define("many", parameters=dict.fromkeys(rates, "positive"), **{role: formula})
    survival, density = survival_and_density(family, np.r_[edges[1:], 2.1], **rates)
    expected = np.array([*rates.values()])
    assert_allclose(-np.log(survival), np.cumsum(expected) / 10, rtol=1e-11)
    assert_allclose(density / survival, expected, rtol=1e-11)
