"""What all plots share: axes, colours, and labels that stay text."""

from typing import Any

from jaxcensor.display.tables import printable
from jaxcensor.errors import optional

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


def interval_options(level: float, method: str | None) -> dict[str, Any]:
    """Return the keywords for a result's `interval`, which has a default method of its own."""
    return {"level": level} | ({} if method is None else {"method": method})


def joined(*parts: str) -> str:
    return ": ".join(filter(None, parts))
