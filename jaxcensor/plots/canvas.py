"""What all plots share: axes, labels that stay text, and naming several results."""

from collections.abc import Mapping
from typing import Any

from jaxcensor.display.tables import printable
from jaxcensor.errors import DataError, optional

Axes = Any

_MOST_IN_A_LEGEND = 12


def axes(ax: Axes | None, **kind: Any) -> Axes:
    """Return `ax`, or new axes in a new figure."""
    if ax is None:
        pyplot = optional("matplotlib.pyplot", "plot")
        ax = pyplot.figure(figsize=(6.4, 4.2), layout="constrained").add_subplot(**kind)
    return ax


def text(label: object) -> str:
    """Return a label that matplotlib will neither read as mathematics nor hide."""
    label = printable(str(label)).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def finish(ax: Axes, x: str, y: str, title: str = "") -> Axes:
    ax.set(xlabel=text(x), ylabel=text(y))
    if title:
        ax.set_title(text(title), fontsize="medium")
    ax.grid(alpha=0.25, linewidth=0.6)
    if 0 < len(ax.get_legend_handles_labels()[0]) <= _MOST_IN_A_LEGEND:
        ax.legend(fontsize="small", framealpha=0.85)
    return ax


def next_colour(ax: Axes) -> Any:
    """Return the next colour in the axes' cycle, so that repeated calls overlay cleanly."""
    (line,) = ax.plot([], [])
    line.remove()
    return line.get_color()


def named(results: Any) -> dict[str, Any]:
    """Return one result, a list or a dict of them as a dict, labelled by what tells them apart."""
    if not isinstance(results, Mapping):
        several = list(results) if isinstance(results, list | tuple) else [results]
        traits = [_traits(result) for result in several]
        telling = [i for i in range(3) if len({own[i] for own in traits}) > 1]
        names = [", ".join(own[i] for i in telling) for own in traits]
        if len(set(names)) < len(names):
            names = [f"{name} #{i}".strip() for i, name in enumerate(names, 1)]
        results = dict(zip(names, several, strict=True))
    if not results:
        raise DataError("there is nothing to plot")
    return {str(name): single(result) for name, result in results.items()}


def _traits(result: Any) -> tuple[str, str, str]:
    method = "bootstrap" if hasattr(single(result), "fit") else result.method
    result = getattr(result, "fit", result)
    return str(result.model), method, result.sample.describe_plan().split(", implied")[0]


def single(result: Any) -> Any:
    """Return `result`, which must be one fit, posterior or bootstrap that has an estimate."""
    base = getattr(result, "fit", result)
    if not hasattr(base, "model") or not hasattr(base, "sample"):
        raise DataError(f"expected a fit or a posterior, not {type(result).__name__}")
    if base.replicates:
        raise DataError("a plot shows one replicate: choose it with result[i]")
    if not getattr(base, "converged", True):
        raise DataError(f"there is nothing to plot: {base.message}")
    return result


def interval_options(level: float, method: str | None) -> dict[str, Any]:
    """Return the keywords for a result's `interval`, which has a default method of its own."""
    return {"level": level} | ({} if method is None else {"method": method})


def joined(*parts: str) -> str:
    return ": ".join(filter(None, parts))
