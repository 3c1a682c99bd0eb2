"""One self-contained web page for a fit or a posterior."""

import base64
import html
import io
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jaxcensor
from jaxcensor import plots
from jaxcensor.bayes.result import Posterior
from jaxcensor.display.tables import Table
from jaxcensor.errors import DataError, FitWarning, optional
from jaxcensor.methods import intervals_of
from jaxcensor.model.quantities import At
from jaxcensor.plots.subjects import Estimate

Figure = optional("matplotlib.figure", "plot").Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2530; max-width: 70rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem } h2 { font-size: 1.15rem; margin-top: 2rem } p { margin: .4rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin-bottom: .6rem }
th, td { padding: .25rem .9rem; border-bottom: 1px solid #d8dee6 }
.warning { background: #fff4dc; border-left: 4px solid #d98e04; padding: .5rem .9rem;
           white-space: pre-line }
.plots { display: grid; gap: 1.5rem;
         grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)) }
figure { margin: 0 } img { width: 100% } figcaption, footer { color: #566270; font-size: .9rem }
footer { margin-top: 2rem } pre { white-space: pre-wrap }
"""
_CAPTIONS = (
    (plots.probability, "Probability plot: the points follow the line if the model fits."),
    (plots.survival, "Survival, with a pointwise 95% band and the data's own estimate."),
    (plots.density, "Density, over a histogram that allows for censoring."),
    (plots.hazard, "Failure rate, with a pointwise 95% band and the data's rate in bins."),
    (plots.pp, "Fitted against observed fraction failed."),
)
_BANDED = (plots.probability, plots.survival, plots.hazard)
_MOST_CALIBRATED_ROWS = 5000  # each band takes hundreds of searches through the data


def can_calibrate(result: Estimate) -> bool:
    """Return whether a result is at the likelihood's maximum, where calibrated limits start."""
    return "calibrated" in intervals_of(result.estimator)


def _figures(result: Estimate, at: At) -> Iterator[str]:
    calibrated = can_calibrate(result) and len(result.sample) <= _MOST_CALIBRATED_ROWS
    bands = {"method": "calibrated"} if calibrated else {}
    wanted: list[tuple[str, Any, Any]] = [
        (text, plot, {"at": at, **(bands if plot in _BANDED else {})}) for plot, text in _CAPTIONS
    ]
    if result.model.causes:
        caption = "Each cause's share of the failures, fitted and by Aalen and Johansen's estimate."
        wanted.insert(0, (caption, plots.incidence, {"at": at}))
    if isinstance(result, Posterior):
        names = result.layout.shapes
        wanted += [(f"Posterior of {name}.", plots.histogram, {"quantity": name}) for name in names]
    elif len(result.names) > 1:
        wanted.append(("Joint likelihood regions.", plots.contour, {}))
    for caption, plot, options in wanted:
        figure, picture = Figure((6.4, 4.2), layout="constrained"), io.BytesIO()
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("ignore")  # the page already lists the analysis's own
                if "method" in options:
                    warnings.simplefilter("always", FitWarning)
                plot(result, ax=figure.add_subplot(), **options)
                figure.savefig(picture, format="png", dpi=150)
        except DataError as error:
            yield f"<p>{html.escape(f'{caption} Not drawn: {error}')}</p>"
            continue
        caption += "".join(f" In the band, {warning.message}." for warning in caught)
        source, words = base64.b64encode(picture.getvalue()).decode(), html.escape(caption)
        image = f'<img alt="{words}" src="data:image/png;base64,{source}">'
        yield f"<figure>{image}<figcaption>{words}</figcaption></figure>"


def write(
    path: str | Path,
    source: str,
    result: Estimate,
    table: Table,
    notes: Sequence[str],
    cautions: Sequence[str],
    at: At = None,
) -> None:
    """Write the page for a result, with what was read from the file `source` and any warnings."""
    if Path(path).exists() and Path(source).exists() and Path(path).samefile(source):
        raise DataError(f"the report would overwrite the data file {source}; choose another name")
    name = "standard input" if source == "-" else Path(source).name
    title = html.escape(f"{name}: {result.model.family.name}")
    parts = [
        f'<!doctype html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<style>{_STYLE}</style></head><body><h1>{title}</h1>",
        *(f'<p class="warning">Warning: {html.escape(caution)}</p>' for caution in cautions),
        table._repr_html_(),
        "<h2>Data</h2><ul>",
        *(f"<li>{html.escape(note)}</li>" for note in notes),
        "</ul>",
    ]
    for family in dict.fromkeys(x for x, _ in result.model.family.risks if not x.is_built_in):
        parts.append(f"<h2>Family</h2><pre>{html.escape(str(family))}</pre>")
    if table.rows and (isinstance(result, Posterior) or result.converged):
        parts += ['<h2>Plots</h2><div class="plots">', *_figures(result, at), "</div>"]
    parts.append(f"<footer>Made by jaxcensor {jaxcensor.__version__}</footer></body></html>")
    Path(path).write_text("\n".join(parts), encoding="utf-8", errors="backslashreplace")
