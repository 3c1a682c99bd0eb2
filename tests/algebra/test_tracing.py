"""JAX's public functions are read as formulas in every version, and all else runs as written."""

import jax
import jax.numpy as jnp
import jax.scipy.special as jsp
import numpy as np
import pytest
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.scipy import stats as jstats
from numpy.testing import assert_allclose
from scipy import stats

import jaxcensor as jc
from jaxcensor.algebra import recognizing
from jaxcensor.algebra.evaluation import evaluate
from jaxcensor.algebra.expressions import symbol
from jaxcensor.algebra.tracing import trace
from jaxcensor.families.probes import Probes
from jaxcensor.numerics.simplify import without_repeats
from jaxcensor.user_code import tracing

LISTED = recognizing._ELEMENTARY | recognizing._COMPOSITE


@pytest.mark.parametrize("function", LISTED, ids=LISTED.values())
def test_a_listed_function_is_read_as_the_formula_that_it_computes(function):
    names = sorted(recognizing.parse(LISTED[function], "abc").names)
    formula, values = trace(function, names), [0.7, 1.3, 0.4][: len(names)]
    # Where this JAX breaks the gamma function up, its sign runs as written.
    assert formula.is_plain or function is jsp.gamma
    expression = formula.expression({name: symbol(name, -np.inf, np.inf) for name in names})
    inputs = {name: (np.float64(x), None) for name, x in zip(names, values, strict=True)}
    with jax.enable_x64(True):
        expected = function(*map(np.float64, values))
    assert_allclose(evaluate(expression, inputs, with_numpy=True), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        {"cdf": lambda t, s: jsp.ndtr(jnp.log(t) / s)},
        {"cdf": lambda t, s: jstats.norm.cdf(jnp.log(t), 0, s)},
        {"survival": lambda t, s: jstats.norm.sf(jnp.log2(t) * np.log(2), scale=s)},
        {"cdf": lambda t, s: jnp.exp(jsp.log_ndtr(jnp.log10(t) * np.log(10) / s))},
        {"cumulative_hazard": lambda t, s: -jstats.norm.logsf(jnp.log(t), 0, s)},
    ],
)
def test_the_normal_law_keeps_its_tail(formula):
    family = jc.define("lognormal", parameters={"s": "positive"}, **formula)
    assert family.definition.is_plain
    log_t = np.array([0.3, 20, 100])
    found = Probes(family.formulas, np.log([[2.0]])).at(family.formulas.survival_in_logs, log_t)
    assert_allclose(found[0], stats.norm.logsf(log_t / 2), rtol=1e-10)


def test_a_name_alone_does_not_make_a_function_known():
    @jax.jit
    def log_ndtr(x):
        return 2 * x

    formula = trace(log_ndtr, ["x"]).expression({"x": (x := symbol("x", 0, np.inf))})
    assert formula is 2 * x


def test_an_unknown_primitive_runs_as_written():
    cube = Primitive("cube")
    cube.def_impl(lambda x: x**3)
    cube.def_abstract_eval(lambda x: x)
    ad.defjvp(cube, lambda tangent, x: 3 * x**2 * tangent)
    batching.defvectorized(cube)
    mlir.register_lowering(cube, mlir.lower_fun(lambda x: x**3, multiple_results=False))

    family = jc.define(
        "cubic", cumulative_hazard=lambda t, s: cube.bind(t / s), parameters={"s": "positive"}
    )
    fit = jc.fit(family, jc.Sample([1.0, 2.0, 3.0]))
    assert_allclose(fit.params["s"], 12 ** (1 / 3), rtol=1e-9)
    assert_allclose(fit.estimate(lambda params: cube.bind(params["s"])), 12, rtol=1e-8)


def test_repeats_are_merged_around_any_kind_of_call():
    double = jax.custom_vjp(lambda x: 2 * x)
    double.defvjp(lambda x: (2 * x, None), lambda _, g: (2 * g,))

    def function(x):
        return jnp.exp(x) + jax.jit(jnp.exp)(x) + double(x) + jax.checkpoint(jnp.sin)(x)

    def merged(x):
        return without_repeats(lambda: function(x))

    assert str(jax.make_jaxpr(merged)(1.0)).count(" exp") == 1
    assert_allclose(merged(jnp.ones(())), 2 * np.e + 2 + np.sin(1), rtol=1e-6)


def test_functions_share_a_program_only_if_they_differ_in_numbers_alone():
    def traced(function):
        return tracing.trace(function, {"a": (), "b": ()})

    twice, thrice = (traced(lambda p, k=k: k * jnp.exp(p["a"])) for k in (2.0, 3.0))
    assert twice.program == thrice.program
    assert twice.program.reads == ("a",)
    assert_allclose(tracing.Traced(twice.program, thrice.numbers)({"a": 0.0}), 3)
    assert twice.program != traced(lambda p: 2.0 * jnp.exp(p["b"])).program
    assert twice.program != traced(lambda p: 2.0 * jnp.sin(p["a"])).program


@pytest.mark.parametrize("step", [jnp.sqrt, jnp.cbrt], ids=lambda step: step.__name__)
def test_a_very_deep_function_runs_as_a_whole(step):
    def deep(x):
        for _ in range(130):
            x = step(1 + x)
        return x

    _, whole = trace(deep, ["x"]).steps
    with jax.enable_x64(True):
        assert_allclose(whole.operation.jax(0.5), deep(0.5), rtol=1e-12)
