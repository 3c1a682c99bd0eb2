"""Formulas built at random keep their tails, and no text can crash the parser."""

import contextlib
import random
import re

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxcensor as jc
from jaxcensor.algebra.evaluation import evaluate
from jaxcensor.algebra.formula import NAMED
from jaxcensor.algebra.parsing import parse
from jaxcensor.algebra.printing import as_latex, as_text
from jaxcensor.families.probes import GRID, Probes

# H stands for any cumulative hazard, G for any cdf, and # for a parameter.
GRAMMAR = {
    "H": [
        "#*H", "(H/#)^#", "H + H", "H * H", "exp(H) - 1", "log(1 + H)", "(1 + H)^# - 1",
        "G / (1 - G)", "-log(1 - G)", "sqrt(H)", "sinh(H)", "asinh(H)",
    ],
    "G": [
        "1 - exp(-H)", "H / (1 + H)", "exp(-#/H)", "1 - (1 + H)^-#", "G^#", "1 - (1 - G)^#",
        "G * G", "G / (1 - (1 - #) * (1 - G))", "(#^G - 1) / (# - 1)", "G * (2 - G)",
        "(1 + 0.25) * G - 0.25 * G^2", "1 - (1 + # + #*H) / (1 + #) * exp(-#*H)",
        "(1 - exp(-#*G)) / (1 - exp(-#))", "log(1 + #*G) / log(1 + #)", "G^# / (G^# + (1 - G)^#)",
        "normal_cdf(log(H) / #)", "sin(pi/2 * G)", "2/pi * atan(H)", "tanh(H)", "erf(H)",
        "gammainc(#, H)", "betainc(#, 1.5, G)",
    ],
}  # fmt: skip
IN_MPMATH = vars(mp) | {
    "normal_cdf": mp.ncdf,
    "gammainc": lambda a, x: mp.gammainc(a, 0, x, regularized=True),
    "betainc": lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True),
}


def random_cdf(seed, depth=3):
    rng, values = random.Random(seed), {}

    def grow(kind, depth):
        if not depth:
            return "t" if kind == "H" else "(1 - exp(-t))"
        rule = rng.choice(GRAMMAR[kind])
        if "#" in rule:
            values[name := f"a{len(values)}"] = round(rng.uniform(0.4, 2.5), 2)
            rule = rule.replace("#", name)
        parts = {part: grow(part, depth - 1) for part in "HG" if part in rule}
        return "(" + "".join(parts.get(character, character) for character in rule) + ")"

    text = grow("G", depth)
    return re.sub(r"\bt\b", "(t/s)", text), values | {"s": 1.0}


def errors_against_mpmath(text, values, least_cdf=1e-12, least_survival=1e-60):
    """Return the worst errors of log S, log F and log f between two tails."""
    family = jc.define("random", cdf=text, parameters=dict.fromkeys(values, "positive"))
    formulas, probes = family.formulas, Probes(family.formulas, np.log([[*values.values()]]))
    logs = formulas.survival_in_logs, formulas.cdf_in_logs, formulas.density_in_logs
    survival, cdf = (probes.at(x)[0] for x in logs[:2])
    inside = (cdf > np.log(least_cdf)) & (survival > np.log(least_survival))
    inside = np.flatnonzero(inside & (np.abs(GRID) < 100))
    points = GRID[inside[np.linspace(0, len(inside) - 1, 6).astype(int)]]
    code = compile(text.replace("^", "**"), "formula", "eval")

    def exact(t):
        return eval(code, IN_MPMATH, {"t": t} | {n: mp.mpf(x) for n, x in values.items()})

    with mp.workdps(400):
        expected = []
        for t in map(mp.exp, points):
            at, step = exact(t), t * mp.mpf(10) ** -30
            figures = 1 - at, at, (exact(t + step) - at) / step
            expected.append([float(mp.re(mp.log(x))) for x in figures])
    found, expected = np.array([probes.at(x, points)[0] for x in logs]), np.transpose(expected)
    held = np.isfinite(expected).all(0)  # an inner tail can be beyond even 400 digits
    found, expected = found[:, held], expected[:, held]
    return (np.abs(found - expected) / (1 + np.abs(expected))).max(1)


def test_random_formulas_agree_with_mpmath_in_both_tails():
    far = []
    for seed in range(100):
        text, values = random_cdf(seed)
        far.append(errors_against_mpmath(text, values, 1e-12, 1e-60).max() < 1e-8)
        # A few cancel to a higher order than the rules follow, and hold only less far out.
        assert far[-1] or errors_against_mpmath(text, values, 1e-6, 1e-6).max() < 1e-8, text
    assert sum(far) >= 98


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1*4", 2),
        ("2**3 - 8/4/2 - 1", 6),
        ("exp{−[1 + 1]} × e²", 1),
        ("1e-2 + .5E1 + 3.", 8.01),
        ("max(abs(-3), min(1, 2)) + gamma(4) + gamma(-0.5)/sqrt(pi)", 7),
        ("erfc(0.3) + erf(0.3) + cosh(1)^2 - sinh(1)^2 + tan(atan(2))", 4),
    ],
)
def test_text_is_read_as_mathematics(text, value):
    formula = parse(text, [])
    assert_allclose(evaluate(formula.expression({}), {}, with_numpy=True), value, rtol=1e-14)
    assert parse(as_text(formula), []) == formula


TOKENS = [*NAMED, *"tab0129+-*/^(),.e[]", "pi", "1e308", "**", " ", "G", "__import__", "²", "="]
ATOMS = st.sampled_from(["t", "t", "a", "0", "1", "2", "9", "0.5", "1e308", "1e-320", "pi"])
WELL_FORMED = st.recursive(
    ATOMS,
    lambda x: (
        st.builds("({}{}{})".format, x, st.sampled_from("+-*/^"), x)
        | st.builds(
            "{}({})".format,
            st.sampled_from(sorted(NAMED.keys() - {"gammainc", "betainc", "max", "min"})),
            x,
        )
        | st.builds("{}({}, {})".format, st.sampled_from(["max", "min", "gammainc"]), x, x)
    ),
    max_leaves=10,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=400)
@given(
    st.lists(st.sampled_from(TOKENS), max_size=12).map("".join)
    | st.text(max_size=12)
    | WELL_FORMED
    | WELL_FORMED.map("1 - exp(-a * {})".format),
    st.sampled_from(["cdf", "survival", "cumulative_hazard"]),
)
def test_any_text_gives_a_family_or_a_data_error(text, role):
    with contextlib.suppress(jc.DataError):
        family = jc.define("fuzz", **{role: text}, parameters={"a": "positive"})
        assert as_latex(family.definition.formulas[role])
        assert family.formulas.density_in_logs is not None
        assert family.dimensions is None or set(family.dimensions) <= {"a"}


@pytest.mark.parametrize(
    "text",
    [
        "a * t * 9^9^9^9",
        "a * t^9^9^9^9",
        "(" * 999 + "a*t" + ")" * 999,
        "-" * 1990 + "a*t",
        "a*t" + "^t" * 900,
        "a*t + " * 400,
        "a * " + "*".join(f"(t+{k})^4" for k in range(150)),
        "a * " + "sin(1-" * 24 + "t" + ")" * 24,
        "a * " + "max(t," * 45 + "1" + ")" * 45,
        "__import__('os').getcwd()",
    ],
    ids=lambda text: text[:16],
)
def test_hostile_text_is_refused(text):
    with pytest.raises(jc.DataError):
        jc.define("hostile", cdf=text, parameters={"a": "positive"})


def test_a_hazard_with_many_factors_is_integrated_exactly():
    text = "a * " + "*".join(f"(1 + t/{k})" for k in range(1, 40))
    family = jc.define("long", hazard=text, parameters={"a": "positive"})
    times = np.array([0.01, 1, 30])
    found = Probes(family.formulas, np.zeros((1, 1))).at_time(times)[0]
    exact = [mp.quad(lambda t: mp.binomial(t + 39, 39), [0, end / 2, end]) for end in times]
    assert_allclose(-found, np.array(exact, float), rtol=1e-11)


@pytest.mark.parametrize(
    "text",
    [
        "*".join(f"(1 + exp(-t/{k}))" for k in range(1, 40)),
        "*".join(f"(t - {k})^2" for k in range(1, 40)),  # multiplied out, it would lose its digits
        "+".join(f"(1 + t)^(1/{k}) * log(t + {k})" for k in range(2, 70)),
        "log(1 + " * 45 + "t" + ")" * 45,
    ],
    ids=lambda text: text[:16],
)
def test_a_formula_too_long_for_quadrature_is_refused(text):
    with pytest.raises(jc.DataError, match=r"at most 64 operations.* or cumulative_hazard"):
        jc.define("long", hazard=f"a * ({text})", parameters={"a": "positive"})


def test_a_long_formula_serves_as_a_cumulative_hazard():
    text = "a * t * " + "*".join(f"(2 - exp(-t/{k}))" for k in range(1, 40))
    family = jc.define("long", cumulative_hazard=text, parameters={"a": "positive"})
    found = Probes(family.formulas, np.zeros((1, 1))).at_time(np.ones(1))
    assert_allclose(-found, np.prod(2 - np.exp(-1 / np.arange(1, 40))), rtol=1e-11)
