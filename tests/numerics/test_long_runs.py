"""Nothing that a loop does piles up: not compiled programs, not memory, and not the disk."""

import ast
import gc
import math
import pickle
import subprocess
import sys
import types
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.backend import get_backend
from numpy.testing import assert_allclose

import jaxcensor as jc
from jaxcensor.numerics import compiling
from jaxcensor.user_code.shipping import by_value


def _programs():
    gc.collect()
    return len(get_backend().live_executables())


@pytest.fixture
def compiled():
    """The names of the programs that are compiled, or fetched from a cache on disk."""
    names = []

    def listen(event, seconds, **about):
        if event.endswith("backend_compile_duration"):
            names.append(about.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(scope="module")
def fit():
    return jc.fit("exponential", jc.Sample([1.0, 2.0, 6.0]))  # a mean of 3, with an error of √3


def _error(fit, function):
    lower, upper = fit.interval(function, "wald", level=math.erf(0.5**0.5))
    return (upper - lower) / 2


def test_a_quantity_compiles_once_and_still_follows_its_closure(fit, compiled):
    weights = np.zeros(2)
    for k in 1.5, 2.5, 3, -4.0:
        weights[:] = k, 1
        assert_allclose(fit.estimate(lambda p, k=k: k / p["mean"]), k / 3)
        assert_allclose(_error(fit, lambda p: jnp.sum(weights * p["mean"])), abs(k + 1) * 3**0.5)
        if k == 1.5:
            compiled.clear()
    assert not compiled


def _looped(k):
    return lambda p: jax.lax.fori_loop(0, 2, lambda _, x: x * k, p["mean"])


def _with_rule(k):
    same = jax.custom_jvp(lambda x: x)
    same.defjvp(lambda x, slope: (x[0], k * slope[0]))
    return lambda p: same(p["mean"])


@pytest.mark.parametrize(
    ("make", "slope"),
    [
        (lambda k: lambda p: p["mean"] ** k, lambda k: k * 3 ** (k - 1)),
        (lambda k: lambda p: (jnp.log if k == 2 else jnp.square)(p["mean"]), {2: 1 / 3, 3: 6}.get),
        (lambda k: jax.jit(lambda p: np.array([k, 1.0]) @ jnp.full(2, p["mean"])), lambda k: k + 1),
        (_looped, lambda k: k**2),
        (_with_rule, lambda k: k),
    ],
)
def test_programs_are_shared_only_if_they_are_alike_throughout(fit, compiled, make, slope):
    for k in 2, 3:
        assert_allclose(_error(fit, make(k)), slope(k) * 3**0.5)
    compiled.clear()
    assert_allclose(_error(fit, make(2)), slope(2) * 3**0.5)
    assert not compiled


def test_a_quantity_may_close_over_what_the_caller_differentiates(fit):
    with jax.enable_x64(True):
        slope = jax.grad(lambda k: fit.estimate(lambda p: k**2 * p["mean"]))(2.0)
    assert_allclose(slope, 12)


_LOOP = """
import gc, psutil, jaxcensor as jc
from jax.extend.backend import get_backend
def ratio(params):
    return params["scale"] / params["shape"]
batch = jc.simulate("weibull", {"shape": 2, "scale": 3}, jc.plans.TypeII(20, 10), replicates=5000)
for i in range(5000):
    jc.fit("weibull", batch[i]).estimate(ratio)
    if i + 1 in (50, 5000):
        gc.collect()
        print(len(get_backend().live_executables()), psutil.Process().memory_info().rss)
"""


@pytest.mark.slow
def test_five_thousand_estimates_leave_what_fifty_do():
    printed = subprocess.run([sys.executable, "-c", _LOOP], check=True, capture_output=True).stdout
    (programs, memory), (programs_later, memory_later) = np.loadtxt(printed.splitlines())
    assert programs_later == programs
    assert memory_later < memory + 5e6  # a kilobyte a round; a program takes a thousand


@pytest.mark.slow
def test_families_defined_in_a_loop_give_their_programs_back(monkeypatch):
    monkeypatch.setattr(compiling, "_MOST_PROGRAMS", 6)
    sample, counts = jc.Sample([1.0, 2.0, 6.0]), []
    for power in np.linspace(1, 2, 5):
        family = jc.family(scale="positive")(lambda t, scale, k=power: -((t / scale) ** k))
        found = jc.fit(family, sample).params["scale"]
        assert_allclose(found, np.mean(sample.time**power) ** (1 / power), rtol=1e-7)
        assert_allclose(family.survival(found, scale=found), np.exp(-1))
        jc.simulate(family, {"scale": 1}, jc.plans.Complete(3))
        counts.append(_programs())
    assert counts[-1] <= counts[2]


@pytest.mark.parametrize("limit", ["programs", "mappings"])
@pytest.mark.slow
def test_the_least_recently_used_programs_go(monkeypatch, compiled, limit):
    monkeypatch.setattr(compiling, "_programs", type(compiling._programs)())
    if limit == "programs":
        monkeypatch.setattr(compiling, "_MOST_PROGRAMS", 4)
    else:
        monkeypatch.setattr(compiling, "_FEWEST_PROGRAMS", 3)
        monkeypatch.setattr(compiling, "_share_of_mappings", lambda: 0.9)
    power, before = compiling.Kernel(lambda k, x: x**k, static=1), _programs()
    for k in range(2, 12):
        assert (float(power(k, 2.0)), float(power(1, 2.0))) == (2**k, 2)
    assert len(compiled) == 11
    assert _programs() <= before + 4


def test_no_module_keeps_a_jit_of_its_own():
    """These two take no family and only a few shapes."""
    root = Path(jc.__file__).parent
    unbounded = {
        path.relative_to(root).as_posix()
        for path in root.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        for part in getattr(node, "decorator_list", [getattr(node, "value", node)])
        if not isinstance(part, ast.Constant) and "jax.jit" in ast.unparse(part)
    }
    assert unbounded <= {"numerics/precision.py", "numerics/streams.py"}


def test_a_users_modules_travel_by_value(tmp_path, monkeypatch):
    (tmp_path / "tools.py").write_text(
        "import functools\n@functools.cache\ndef fib(n): return n if n < 2 else fib(n-1) + fib(n-2)"
    )
    (tmp_path / "mine.py").write_text("import tools\ndef f(n): return tools.fib(n)")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "path", [str(tmp_path), *sys.path])
        content = by_value(__import__("mine").f)
    del sys.modules["mine"], sys.modules["tools"]
    assert pickle.loads(content)(10) == 55
    with pytest.raises(jc.DataError, match="cannot be sent"):
        by_value(types.SimpleNamespace(file=(x for x in ())))
