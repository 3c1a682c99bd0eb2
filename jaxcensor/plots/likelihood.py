"""The likelihood's shape, and the paths that methods take across it."""

import numpy as np

from jaxcensor.errors import DataError, choice
from jaxcensor.methods import Offer
from jaxcensor.mle.result import Fit
from jaxcensor.model.likelihood import over_replicates, total
from jaxcensor.model.reporting import labels
from jaxcensor.model.target import QuantityLike
from jaxcensor.numerics.precision import float64
from jaxcensor.plots.canvas import Axes, axes, finish, text
from jaxcensor.plots.subjects import single

_REGIONS = (0.5, 0.9, 0.99)


def _fit(fit: Fit) -> Fit:
    if not isinstance(single(fit), Fit):
        raise DataError(f"this plot needs the result of jc.fit, not {type(fit).__name__}")
    fit.require(Offer.LIKELIHOOD, "this plot")
    return fit


def _grid(
    fit: Fit, x: str | None, y: str | None
) -> tuple[list[int], np.ndarray, np.ndarray, np.ndarray]:
    """Return two parameters' indices, their values on a grid, and the fall in log-likelihood.

    The other parameters follow their regression on these two, which is near their best.
    """
    if len(fit.names) < 2:
        raise DataError("this plot needs two parameters; for one, use jc.plots.profile")
    x = choice("parameter", x or next(name for name in fit.names if name != y), fit.names)
    others = [name for name in fit.names if name != x]
    pair = [fit.names.index(x), fit.names.index(choice("parameter", y or others[-1], others))]
    free, cov = np.asarray(fit.solution.free), np.asarray(fit.solution.cov)
    moves = np.stack(np.meshgrid(*[np.linspace(-4, 4, 81)] * 2), -1) * np.sqrt(np.diag(cov)[pair])
    points = free + moves.reshape(-1, 2) @ np.linalg.solve(cov[np.ix_(pair, pair)], cov[pair])
    params = fit.layout.params(points)
    if np.isnan(fit.layout.join(params)[:, pair]).any():
        raise DataError("the baseline is beyond the range of a float; centre the covariates")
    rows = fit.model.rows(fit.sample, check=False)
    fall = float64(over_replicates)(total, fit.layout, points, rows) - fit.loglik
    values = fit.layout.join(params)[:, pair].T.reshape(2, 81, 81)
    return (
        pair,
        np.asarray(values[0]),
        np.asarray(values[1]),
        np.nan_to_num(fall, nan=-1e9, neginf=-1e9).reshape(81, 81),
    )


def contour(fit: Fit, x: str | None = None, y: str | None = None, *, ax: Axes = None) -> Axes:
    """Return the 50%, 90% and 99% likelihood regions of two of `fit.names`, with any EM path.

    Any other parameters follow these two along the likelihood's ridge, to first order.
    """
    (i, j), across, up, fall = _grid(_fit(fit), x, y)
    ax, levels = axes(ax), {np.log1p(-p): f"{p:.0%}" for p in _REGIONS[::-1]}
    ax.contourf(across, up, fall, [*levels, 1], cmap="Blues", alpha=0.55)
    lines = ax.contour(across, up, fall, list(levels), colors="C0", linewidths=0.9, linestyles="-")
    inside = fall > min(levels) - 1.5
    shown = [across[inside], up[inside]]
    if fit.trace is not None:
        visited = fit.layout.join(fit.trace.params)[:, [i, j]].T
        ax.plot(*visited, ".-", color="C1", linewidth=0.6, markersize=3, label=f"{fit.method} path")
        shown = [np.append(a, b) for a, b in zip(shown, visited, strict=True)]
    ax.plot(*fit.layout.join(fit.params)[[i, j]], "k+", markersize=9, label="estimate")
    for axis, values in zip("xy", shown, strict=True):
        wide = values.min() > 0 and values.max() > 30 * values.min()
        ax.set(
            **{
                f"{axis}scale": "log" if wide else "linear",
                f"{axis}lim": (values.min(), values.max()),
            }
        )
    ax.clabel(lines, fmt=levels, fontsize="small")
    return finish(ax, fit.names[i], fit.names[j])


def surface(fit: Fit, x: str | None = None, y: str | None = None, *, ax: Axes = None) -> Axes:
    """Return the log-likelihood near its peak as a surface. `ax` must be 3D axes."""
    (i, j), across, up, fall = _grid(_fit(fit), x, y)
    ax = axes(ax, projection="3d")
    height = fit.loglik + np.maximum(fall, -10)
    ax.plot_surface(across, up, height, cmap="viridis", rcount=81, ccount=81, linewidth=0)
    ax.set(xlabel=text(fit.names[i]), ylabel=text(fit.names[j]), zlabel="log-likelihood")
    ax.set_box_aspect(None, zoom=0.88)
    return ax


def profile(fit: Fit, quantity: QuantityLike, *, level: float = 0.95, ax: Axes = None) -> Axes:
    """Return a quantity's profile log-likelihood, with the height that gives its interval."""
    from scipy.special import erf, erfinv

    ax, estimate = axes(ax), _fit(fit).estimate(quantity)
    cut = np.sqrt(2) * erfinv(level)
    depths = np.linspace(0, cut + 0.6, 17)[1:]
    ends = [fit.interval(quantity, "profile", erf(depth / np.sqrt(2))) for depth in depths]
    limits: np.ndarray = np.reshape(ends, (len(depths), 2, -1))
    values = np.vstack([limits[::-1, 0], np.ravel(estimate), limits[:, 1]])
    fall = -(np.concatenate([depths[::-1], [0], depths]) ** 2) / 2
    names, domain = labels(quantity, np.shape(estimate), fit.groups), fit.target(quantity).domain
    values = np.where(domain.contains(values), values, np.nan)
    for name, column in zip(names, values.T, strict=True):
        ax.plot(column, fall, label=text(name) if names[1:] else None)
    ax.axhline(
        -(cut**2) / 2, color="0.4", linewidth=0.8, linestyle="--", label=f"{100 * level:g}% limits"
    )
    if np.nanmax(values) > 30 * np.nanmin(values) > 0:
        ax.set_xscale("log")
    return finish(ax, labels(quantity, (), fit.groups)[0], "profile log-likelihood, from its peak")


def path(fit: Fit, *, ax: Axes = None) -> Axes:
    """Return each parameter's path under "em", "sem" or an optimizer, and its estimate."""
    if not isinstance(fit, Fit) or fit.trace is None or fit.replicates:
        raise DataError('a path needs one fit by "em", "sem" or an optax optimizer')
    ax, trace = axes(ax), fit.trace
    visited = fit.layout.join(trace.params)
    for name, values, end in zip(fit.names, visited.T, fit.layout.join(fit.params), strict=True):
        (line,) = ax.plot(trace.step, values, linewidth=1, label=text(name))
        ax.axhline(end, color=line.get_color(), linewidth=0.8, linestyle="--")
    if visited.max() > 30 * visited.min() > 0:
        ax.set_yscale("log")
    return finish(ax, f"step of {fit.method}", "value")
