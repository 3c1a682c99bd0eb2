"""What must hold for any sample, and for any text given to our own parsers."""

import contextlib
import copy
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import scipy_loglik
from scipy import optimize

import jaxcensor as jc
from jaxcensor.mle.maximum import solver
from jaxcensor.plans.notation import format_removals, parse_removals

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)
pytestmark = pytest.mark.filterwarnings("ignore::jaxcensor.errors.FitWarning")

MODELS = [jc.Model("weibull", ["shape"]), jc.Model("generalized-pareto")]


@st.composite
def rows(draw):
    rng, length = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(3, 25))
    time = np.exp(draw(st.sampled_from([0.05, 1, 3])) * rng.normal(size=length))
    failed = rng.integers(0, 3, length)
    removed = np.where(failed == 0, 1, 0) + rng.integers(0, 2, length) * draw(
        st.sampled_from([0, 1, 50])
    )
    return time, failed, removed, np.arange(length) % 2


def _conclusions(model, time, failed, removed, group):
    fit = jc.fit(model, jc.Sample(time, failed, removed, group=group))
    return fit.status, np.array([fit.params["scale"], fit.se["scale"]])


@pytest.mark.parametrize("model", MODELS, ids=str)
@seeded
@given(rows(), st.floats(-12, 12))
def test_how_the_data_is_written_changes_nothing(model, columns, log_unit):
    time, failed, removed, group = columns
    status, figures = _conclusions(model, *columns)
    unit, none = 10**log_unit, 0 * failed
    split = (
        np.tile(time, 3),
        np.r_[failed // 2, failed - failed // 2, none],
        np.r_[none, none, removed],
        np.tile(group, 3),
    )
    variants = [
        (_conclusions(model, *(x[::-1] for x in columns)), figures),
        (_conclusions(model, time * unit, failed, removed, group), figures * unit),
        (_conclusions(model, *split), figures),  # which also pads it with empty rows
        (_conclusions(model, time, failed, removed, np.where(group, "a", "b")), figures[:, ::-1]),
    ]
    for (found_status, found), expected in variants:
        assert found_status == status
        assert_allclose(found, expected, rtol=1e-4)


def test_chunk_size_changes_nothing(monkeypatch):
    batch = jc.simulate("weibull", {"shape": 2, "scale": 1}, jc.plans.TypeI(6, 0.6), 1, 700)
    usual = jc.fit("weibull", batch)
    monkeypatch.setattr(solver, "_LANES", 24)
    assert_allclose(
        jc.fit("weibull", batch).to_frame().iloc[:, :4], usual.to_frame().iloc[:, :4], rtol=1e-9
    )


def _interior_maxima(family, sample, rng, starts):
    """Yield the log-likelihood at each well-conditioned maximum that SciPy finds."""
    domains = jc.families.get(family).parameters
    time = sample.time / np.exp(np.log(sample.time).mean())

    def loss(x):
        params = {
            name: d.constrain(free) for (name, d), free in zip(domains.items(), x, strict=True)
        }
        value = scipy_loglik(family, params, time, sample.failed, sample.removed)
        return -value if np.isfinite(value) else 1e10

    for start in rng.normal(size=(starts, len(domains))):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = optimize.minimize(loss, start, method="BFGS", options={"maxiter": 60})
            moves = 1e-3 * np.eye(len(start))
            curvature = [
                [
                    loss(found.x + a + b)
                    - loss(found.x + a - b)
                    - loss(found.x - a + b)
                    + loss(found.x - a - b)
                    for a in moves
                ]
                for b in moves
            ]
        values = np.linalg.eigvalsh(np.array(curvature) / 4e-6)
        if np.abs(found.jac).max() < 1e-4 and values[0] > 0.02 and values[-1] < 1e5:
            yield -found.fun - sample.failures * np.log(sample.time).mean()


@pytest.mark.parametrize("family", ["weibull", "generalized-pareto", "exponentiated-weibull"])
@settings(seeded, max_examples=12)
@given(rows())
@pytest.mark.slow
def test_multi_start_scipy_finds_no_maximum_that_was_missed(family, columns):
    sample = jc.Sample(*columns[:3])
    fit = jc.fit(family, sample)
    assert fit.status in (jc.Status.CONVERGED, jc.Status.NO_MLE)
    for loglik in _interior_maxima(family, sample, np.random.default_rng(0), 3):
        assert fit.loglik > loglik - 1e-6
    if fit.converged:
        moves = [
            {
                name: x + sign * 1e-4 * fit.se[name] * (name == moved)
                for name, x in fit.params.items()
            }
            for moved in fit.names
            for sign in (1, -1)
        ]
        assert all(jc.loglik(family, params, sample) <= fit.loglik + 1e-11 for params in moves)


@settings(seeded, max_examples=300)
@given(st.text("0123456789*, ()-.e٣²\n", max_size=30) | st.text(max_size=10))
def test_removal_notation_gives_removals_or_a_data_error(text):
    with contextlib.suppress(jc.DataError):
        removals = parse_removals(text)
        assert parse_removals(format_removals(removals)) == removals


SPEC = {
    "family": "weibull",
    "replicates": 5,
    "seed": 1,
    "level": 0.9,
    "title": "t",
    "shared": ["shape"],
    "fixed": {},
    "covariates": {},
    "quantities": {"q": {"quantile": 0.1, "at": {}}},
    "truths": {"t": {"shape": 2, "scale": [1, 2]}},
    "plans": {
        "p": {
            "kind": "progressive",
            "n": [2, 2],
            "grid": {"removals": ["0, 2"]},
            "truths": ["t"],
            "covariates": {},
        }
    },
    "methods": {
        "m": {"estimator": "sem", "intervals": ["wald"], "start": "truth", "steps": 9, "fixed": {}},
        "b": {
            "estimator": "importance",
            "draws": 500,
            "losses": [{"linex": 1}],
            "prior": {
                "shape": {"distribution": "Gamma", "concentration": 1, "rate": 1},
                "scale": "Gamma(1, 1)",
            },
        },
    },
}


def _paths(tree, path=()):
    for key, value in tree.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from _paths(value, (*path, key))


WORDS = st.sampled_from(["", "shape", "t", "0*999999999999", "nuts", "type-1", "a:b", "linex"])
ATOMS = st.booleans() | st.integers(-3, 10**19) | st.floats() | WORDS | st.dates()
VALUES = st.recursive(
    ATOMS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


@settings(seeded, max_examples=600)
@given(st.sampled_from(list(_paths(SPEC))), VALUES)
def test_a_spec_gives_a_study_or_a_data_error(path, value):
    spec = place = copy.deepcopy(SPEC)
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    with contextlib.suppress(jc.DataError):
        assert jc.Study(spec).table().rows


def test_the_fuzzed_spec_is_valid_to_begin_with():
    assert len(jc.Study(SPEC).table().rows) == 1
