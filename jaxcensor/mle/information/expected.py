"""Expected information under a plan: by quadrature where removals are fixed, else by simulation."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError, warn, whole_number
from jaxcensor.families.base import Family, Part
from jaxcensor.mle.information import failures, inspections, order_statistics
from jaxcensor.mle.information.kinks import may_have_kinks
from jaxcensor.mle.information.order_statistics import (
    Grid,
    grid_of,
    is_affordable,
    moments,
)
from jaxcensor.mle.information.ranks import Phase, phases
from jaxcensor.model.ends import coefficients_moving, moving_ends
from jaxcensor.model.layout import Layout
from jaxcensor.model.likelihood import over_replicates, total
from jaxcensor.model.model import Model, ModelLike, as_model
from jaxcensor.model.rows import Rows, padded
from jaxcensor.numerics.batching import in_chunks, per_replicate
from jaxcensor.numerics.linalg import covariance
from jaxcensor.numerics.newton import expand
from jaxcensor.numerics.precision import Array, added, float64, has_tracers, is_traced, namespace
from jaxcensor.numerics.streams import Seed, as_key, replicate_streams
from jaxcensor.plans import HybridI, Plan, ProgressiveInterval, Separate, TypeII
from jaxcensor.simulation.experiment import Experiment

NO_INFORMATION = (
    "the expected information does not exist: it is infinite, as when the test can see an end of "
    "the support that moves with the parameters (a threshold, or a Pareto shape at or below -1/2). "
    "Standard errors do not describe such a test"
)

_ROWS_AT_ONCE = 2**20
_SETTLED, _MOST_DIVISIONS, _MOST_DIVIDED_CELLS = 1e-4, 3, 2**23


def _contracted(layout: Layout, grid: Grid, seen: Array, free: Array) -> Array:
    terms = seen[:, None, None] * moments(layout, grid, free).information
    return jnp.where(seen[:, None, None] > 0, terms, 0.0).sum(0)


def _in_forward_mode(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Return a function of a short vector, whose derivatives are taken forward in either mode."""
    wrapped = jax.custom_jvp(function)
    wrapped.defjvps(lambda tangent, _, x: _in_forward_mode(jax.jacfwd(function))(x) @ tangent)
    return wrapped


def _traced(kernel: Callable[..., Array], common: tuple[Any, ...], free: Array) -> Array:
    """Return `kernel(*common, free)`, differentiable in either mode in all that is traced."""
    leaves, structure = jax.tree.flatten((*common, free))
    flat, unflatten = ravel_pytree({i: x for i, x in enumerate(leaves) if has_tracers(x)})

    def information(flat: Array) -> Array:
        moving = unflatten(jnp.asarray(flat))
        *common, free = jax.tree.unflatten(
            structure, [moving.get(*pair) for pair in enumerate(leaves)]
        )
        return per_replicate(kernel, tuple(common), (free,), None)

    return _in_forward_mode(information)(flat)


def _at_each(
    kernel: Callable[..., Array], common: tuple[Any, ...], free: Array, cells: int
) -> Array:
    """Return the information at one free vector or a batch, by a kernel that holds `cells`."""
    if has_tracers(common, free):
        one = functools.partial(_traced, kernel, common)
        return jax.lax.map(one, free) if free.ndim == 2 else one(free)
    replicates = len(free) if free.ndim == 2 else None
    return per_replicate(kernel, common, (free,), replicates, max(1, min(16, 2**19 // cells)))


def _in_phase(experiment: Experiment, phase: Phase, free: Array) -> Array:
    plan, layout = experiment.plan, experiment.layout
    ranks = None if phase.failures == plan.total else phase.ranks
    grid, seen = grid_of(experiment, ranks, phase.start, phase.end), np.ones(1)
    if grid.ranks is not None:
        seen = np.pad(phase.chances(plan.total)[0], (0, len(grid.ranks) - phase.ranks))
    cells = order_statistics.cells(plan.sizes, ranks)
    found = _at_each(_contracted, (layout, grid, seen), free, cells)
    if not may_have_kinks(layout.family) or has_tracers(found):
        return found
    # A panel finds one kink. It may hold more, so panels are divided until the result stays.
    for _ in range(_MOST_DIVISIONS):
        grid, cells, rough = order_statistics.divided(grid), 3 * cells, found
        found = _at_each(_contracted, (layout, grid, seen), free, cells)
        with np.errstate(invalid="ignore", divide="ignore"):
            size = np.sqrt(np.diagonal(found, 0, -2, -1))
            error = np.nan_to_num(np.abs(found - rough) / failures.outer(size), posinf=0).max()
        if error < _SETTLED or cells > _MOST_DIVIDED_CELLS:
            break
    if error >= _SETTLED:
        warn(
            f"the expected information may be wrong by {error:.2%} or more: the formula of "
            f"{layout.family.name} has more kinks than its quadrature can resolve"
        )
    return found


def _inspections_of(experiment: Experiment) -> tuple[Any, ...]:
    assert isinstance(experiment.plan, ProgressiveInterval)
    times = experiment.model.family.age(np.array(experiment.plan.times))
    return experiment.layout, experiment.arms, times, experiment.masking


def integrated(experiment: Experiment, free: Array) -> Array | None:
    """Return the information in free coordinates by quadrature, or None if that cannot be done."""
    plan, family = experiment.plan, experiment.model.family
    if isinstance(plan, ProgressiveInterval):
        if not inspections.is_exact(plan):
            return None
        stay = inspections.staying(plan)
        common = *_inspections_of(experiment), stay
        return _at_each(inspections.exact, common, free, stay.shape[1] ** 2)
    parts = None if family.has_atoms else phases(plan)
    if parts is None or not all(
        phase.failures == plan.total or is_affordable(plan.sizes, phase.ranks) for phase in parts
    ):
        return None
    return added(_in_phase(experiment, phase, free) for phase in parts)


def default_replicates(plan: Plan, replicates: int | None, most: int = 20_000) -> int:
    """Return how many tests to simulate. A large test varies little, so it needs fewer."""
    if replicates is not None:
        return whole_number("replicates", replicates, least=2)
    return min(most, max(100, 200 * most // plan.most_failures))


def simulated_batches(
    experiment: Experiment, free: Array, seed: Seed, replicates: int
) -> Iterator[Sample]:
    """Yield `replicates` simulated tests, in batches of bounded size."""
    plan = experiment.plan
    size = max(2, _ROWS_AT_ONCE // (experiment.most_failures * len(plan.sizes)))
    for first in range(0, replicates, size):
        yield experiment.draw(free, replicate_streams(seed, first, min(size, replicates - first)))


def _at_failures(layout: Layout, free: Array, rows: Rows) -> Array:
    """Return the information in a test's failures: with their causes seen, and with none seen."""
    time = layout.family.formulas.axis.unconstrain(rows.time)
    both = jnp.stack([failures.at_times(layout, free, time, rows, masking) for masking in (0, 1)])
    return jnp.where(rows.failed[:, None, None] > 0, both, 0.0).sum(1)


def _inspected(
    experiment: Experiment, free: Array, seed: Seed, replicates: int
) -> tuple[Array, Array]:
    """Return the mean information of simulated inspections, and its standard error."""
    plan: Any = experiment.plan
    unit = per_replicate(inspections.of_one_unit, _inspections_of(experiment), (free,), None)
    batches = simulated_batches(experiment, free, seed, replicates)
    every = np.concatenate([np.tensordot(inspections.on_test(b, plan), unit) for b in batches])
    return every.mean(0), every.std(0, ddof=1) / np.sqrt(replicates)


def _observed(layout: Layout, free: Array, rows: Rows) -> Array:
    return expand(lambda x: total(layout, x, rows), free).curvature


def _observed_on_average(
    experiment: Experiment, free: Array, seed: Seed, replicates: int
) -> tuple[Array, Array]:
    """Return the mean observed information, for a law that has no hazard at its atoms."""
    batches = simulated_batches(experiment, free, seed, replicates)
    rows = (padded(experiment.model.rows(batch, check=False)) for batch in batches)
    every = np.concatenate([over_replicates(_observed, experiment.layout, free, x) for x in rows])
    return every.mean(0), every.std(0, ddof=1) / np.sqrt(replicates)


def _simulated(
    experiment: Experiment, free: Array, seed: Seed, replicates: int
) -> tuple[Array, Array]:
    """Return the mean information of simulated tests, and its standard error."""
    plan, draws, fewest_left = experiment.plan, [], experiment.plan.total
    for batch in simulated_batches(experiment, free, seed, replicates):
        rows = padded(experiment.model.rows(batch, check=False))
        seen, hidden = over_replicates(_at_failures, experiment.layout, free, rows).swapaxes(0, 1)
        draws.append(seen + experiment.masking * (hidden - seen) if experiment.masking else seen)
        last = np.where(batch.failed > 0, batch.time, -np.inf).max(1, keepdims=True)
        left = np.sum(batch.removed, 1, where=batch.time >= last) // plan.set_size
        fewest_left = min(fewest_left, left.min())
    every = np.concatenate(draws)
    with np.errstate(invalid="ignore", over="ignore"):
        mean, error = every.mean(0), every.std(0, ddof=1) / np.sqrt(replicates)

    # An average is finite even where its expectation is not. A test that withdraws no unit, and
    # goes as far into the tail as any of these did, has an integral that tells.
    deadline = float(plan.deadline(0))
    for count in plan.total, max(1, plan.total - fewest_left):
        bound = HybridI(plan.n, count, deadline) if deadline < np.inf else TypeII(plan.n, count)
        limit = integrated(dataclasses.replace(experiment, plan=bound), free)
        if limit is None or np.isfinite(limit).all():
            return mean, error
    exists = np.isfinite(np.asarray(limit))
    return np.where(exists, mean, np.asarray(limit)), np.where(exists, error, np.nan)


def free_information(
    experiment: Experiment, free: Array, seed: Seed = 0, replicates: int | None = None
) -> tuple[Array, Array]:
    """Return the information in free coordinates and its Monte Carlo error, for one or a batch."""
    matrix, error = _regular_information(experiment, free, seed, replicates)
    is_grouped = any(x.covers(np.ones(())) for x in experiment.model.family.definition.atoms)
    if is_grouped or isinstance(experiment.plan, ProgressiveInterval):
        return matrix, error
    if not any(
        name in experiment.layout.shapes for name, _ in _beginnings(experiment.model.family)
    ):
        return matrix, error
    layout, replicates = experiment.layout, len(free) if free.ndim == 2 else None
    abrupt = per_replicate(_begins_abruptly, (layout,), (free,), replicates)
    xp, crossed = namespace(matrix, abrupt), abrupt[..., None] | abrupt[..., None, :]
    return xp.where(crossed, np.inf, matrix), xp.where(crossed, np.nan, error)


def _beginnings(family: Family) -> Iterator[tuple[str, Part]]:
    """Yield each parameter at which the law, or a part of it, begins; and that part."""
    if isinstance(first := family.definition.ends[0], str):
        yield first, Part(family, {name: name for name in family.arguments})
        return
    for part, names in family.parts:
        for name, (inner, own) in _beginnings(part):
            yield names[name], Part(inner, {key: names[x] for key, x in own.items()})


def _begins_abruptly(layout: Layout, free: Array) -> Array:
    """Return the entries θ at which F begins as (t - θ)^k with k at most 2.

    Their information is infinite (Smith, 1985), but a quadrature would make it finite, even 0.
    """
    found, values = layout.split(jnp.zeros(layout.size, bool)), layout.values(free)
    for name, (family, names) in _beginnings(layout.family):
        if name in found:
            formulas, params = family.formulas, [values[x] for x in names.values()]
            near, nearer = (
                formulas.evaluate(
                    formulas.cdf_in_logs, params, (formulas.law.age, np.exp(x), np.array(x))
                )
                for x in (-200.0, -300.0)
            )
            abrupt = (near - nearer) / 100 <= 2 + 1e-9
            for own in found.keys() & {name, *coefficients_moving(layout, name)}:
                found[own] |= abrupt if layout.shapes[own] else abrupt.any()
    return layout.join(found)


def _regular_information(
    experiment: Experiment, free: Array, seed: Seed, replicates: int | None
) -> tuple[Array, Array]:
    count, key = default_replicates(experiment.plan, replicates), as_key(seed)
    if isinstance(experiment.plan, Separate):
        parts = [
            free_information(test, free, jax.random.fold_in(key, i) if i else key, replicates)
            for i, test in enumerate(experiment.tests)
        ]
        return added(matrix for matrix, _ in parts), np.sqrt(sum(error**2 for _, error in parts))
    if (matrix := integrated(experiment, free)) is not None:
        return matrix, np.zeros(matrix.shape)
    if is_traced(free, experiment.layout, experiment.stresses):
        raise DataError(
            f"the expected information of this {experiment.plan.kind} plan is simulated, which "
            "cannot be done inside jit, vmap or grad; a smaller plan with fixed removals can"
        )
    watched = _observed_on_average if experiment.model.family.has_atoms else _simulated
    simulated = _inspected if isinstance(experiment.plan, ProgressiveInterval) else watched
    if free.ndim == 1:
        return simulated(experiment, free, seed, count)

    def one(index: Array) -> tuple[Array, ...]:
        return tuple(x[None] for x in simulated(experiment, free[index[0]], seed, count))

    matrix, error = in_chunks(one, len(free), 1)
    return matrix, error


def in_parameters(layout: Layout, free: Array, information: Array) -> Array:
    """Return information about the free forms as information about the parameters themselves."""
    slopes = namespace(layout, free).exp(-layout.log_slopes(free))
    return information * slopes[..., None] * slopes[..., None, :]


def _where_estimated(experiment: Experiment, free: Array) -> Array:
    """Return the information at each estimate, and NaN where there is none."""
    found = ~namespace(free).isnan(free).any(-1)
    if has_tracers(free):
        information = free_information(experiment, jnp.where(found[..., None], free, 0.0))[0]
        return jnp.where(found[..., None, None], information, jnp.nan)
    information = np.full((*free.shape, free.shape[-1]), np.nan)
    if found.any():
        information[found] = free_information(experiment, free[found] if found.ndim else free)[0]
    return information


def expected_cov(model: Model, sample: Sample, free: Array) -> Array:
    """Return the inverse expected information under a sample's plan, in free coordinates."""
    experiment = Experiment.replaying(model, sample)
    if experiment is None:
        if sample.entry is not None:
            raise DataError('no plan describes delayed entry; use information="observed"')
        if sample.plan is None or (sample.plan_is_implied and model.columns):
            raise DataError(
                "expected information needs the plan that produced the sample: attach it with "
                'sample.with_plan(plan) or --plan, or use information="observed" (--interval '
                "transformed)"
            )
        raise DataError(
            "expected information needs a test that can be repeated, but the plan does not say how "
            "the sample's stress levels, or causes that are narrowed to a few, came about; use "
            'information="observed"'
        )
    if np.ndim(masking := experiment.masking):  # in which the information is linear
        seen, hidden = (
            _where_estimated(dataclasses.replace(experiment, masking=x), free) for x in (0.0, 1.0)
        )
        information = seen + np.reshape(masking, (-1, 1, 1)) * (hidden - seen)
    else:
        information = _where_estimated(experiment, free)
    # An end of the support with infinite information has no Wald error. The others keep theirs.
    layout, xp = experiment.layout, namespace(information)
    movers = (x for name in moving_ends(layout) for x in coefficients_moving(layout, name))
    known = layout.among([*moving_ends(layout), *movers]) & xp.isinf(
        xp.diagonal(information, 0, -2, -1)
    )
    information = xp.where(known[..., None] | known[..., None, :], np.eye(layout.size), information)
    if free.ndim == 1 and not has_tracers(information) and np.isinf(information).any():
        warn(NO_INFORMATION)
    return xp.where(
        known[..., None] & np.eye(layout.size, dtype=bool), np.nan, covariance(information)
    )


@float64
def expected_information(
    model: ModelLike,
    params: Mapping[str, Any],
    plan: Plan,
    *,
    covariates: Mapping[str, Any] | None = None,
    seed: Seed = 0,
    replicates: int | None = None,
    return_error: bool = False,
    masking: float = 0.0,
) -> Any:
    """Return the Fisher information of a test, as a matrix in the order of `fit.names`.

    With fixed removals and deadlines it is a quadrature, for one group or many, and can be
    differentiated in `params`. Adaptive and balanced plans, random removals, tests with many
    thousands of failures, and joint or large inspection plans with withdrawals are simulated.
    Entries that do not exist are infinite, with a warning.

    Args:
        model: A model, a family or a family's name.
        params: The true parameters. A leading axis gives a matrix for each replicate.
        plan: How the test is run.
        covariates: As in `jc.simulate`.
        seed: For a plan that is simulated.
        replicates: How many tests to simulate; by default 20,000, or fewer of a large test.
        return_error: Also return each entry's Monte Carlo standard error, 0 for a quadrature.
        masking: The chance that a failure's cause is not found.

    Examples:
        >>> plan = jc.plans.Progressive(n=20, removals="12, 0*7")
        >>> print(jc.expected_information("exponential", {"mean": 2}, plan).round(6))
        [[2.]]
    """
    experiment = Experiment.planned(as_model(model), params, plan, covariates, masking)
    layout = experiment.layout
    if not layout.size:
        raise DataError("the model fixes every parameter, so there is no information to give")
    free = layout.flatten(params)
    found = free_information(experiment, free, seed, replicates)
    matrix, error = (in_parameters(layout, free, x) for x in found)
    if not has_tracers(matrix) and np.isinf(found[0]).any():
        warn(NO_INFORMATION)
    elif not has_tracers(matrix) and np.isnan(matrix).any():
        warn("the expected information is NaN: the family's formulas fail at these parameters")
    return (matrix, error) if return_error else matrix
