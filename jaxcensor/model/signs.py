"""Times at or below 0, under a family that may need positive ones."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxcensor.data.columns import refuse
from jaxcensor.errors import warn
from jaxcensor.families.base import Family
from jaxcensor.model.rows import Rows
from jaxcensor.numerics.precision import has_tracers


def off_the_origin(family: Family, fixed: Mapping[str, Any], rows: Rows) -> Rows:
    """Return the rows with any failures at time 0 just after it, if they can happen then."""
    last = rows.time if rows.upper is None else rows.upper
    if family.support == "real" or last.min() > 0:
        return rows
    at_once = (rows.time == 0) & (last == 0) & (rows.failed > 0)
    if not at_once.any() or not _can_fail_at_once(family, fixed):
        return rows
    # Formulas work in log time. So early, their density is its limit to rounding.
    times = np.where(rows.time > 0, rows.time, np.where(last > 0, last, np.inf))
    instant = 2.0**-53 * times.min(-1, keepdims=True)
    time = np.where(at_once & (instant < np.inf), instant, rows.time)
    return rows._replace(time=time, upper=None if rows.upper is None else np.fmax(last, time))


def _can_fail_at_once(family: Family, fixed: Mapping[str, Any]) -> bool:
    """Return whether the density at 0 is finite and positive, whatever is not fixed."""
    if has_tracers(fixed):
        return False
    if family.definition.groups:
        return False
    domains = family.parameters
    frees = np.sin(np.outer([1, 2, 4, 5], np.arange(1, len(domains) + 1)))[..., None]
    params = {n: domain.constrain(frees[:, j]) for j, (n, domain) in enumerate(domains.items())}
    params |= {name: fixed[name] for name in domains.keys() & fixed.keys()}
    with jax.ensure_compile_time_eval():
        return bool(np.isfinite(family.log_density(0.0, **params)).all())


def check_signs(family: Family, rows: Rows) -> None:
    time, upper = rows.time, rows.upper
    for atoms in family.definition.atoms:
        atoms.check(time, (rows.failed > 0) & (True if upper is None else upper == time))
        if atoms.is_at_zero:
            rows = rows._replace(failed=rows.failed * ((time if upper is None else upper) != 0))
    if family.support == "real" and not family.has_atoms:
        if upper is not None and (time == 0).any() and ((time < 0) & (time > -np.inf)).any():
            warn("a lower end of 0 means left-censored; write 1e-300 for a true bound at 0")
        return
    rule = f"the {family.name} family needs positive times"
    if rows.entry is not None:
        refuse(rows.entry < 0, "entry", rows.entry, rule)
    remedy = (
        f"{rule}. If the unit failed before it could be timed, left-censor it at the first "
        "time that could be: write <0.5, say, in a file, or use jc.Sample.intervals(0, 0.5). "
        f"If it was dead on arrival, use the family dead_on_arrival({family.name})"
    )
    last = time if upper is None else upper
    if not last.min() > 0:
        refuse((last == 0) & (rows.failed > 0), "time" if upper is None else "upper", last, remedy)
    if upper is not None:
        refuse((upper <= 0) & (rows.failed > 0), "upper", upper, rule)
        refuse((time < 0) & (time > -np.inf), "lower", time, rule)
    elif not time.min() > 0:
        negative = (time < 0) & (time > -np.inf) & (rows.removed > 0)
        refuse(negative | ((time <= 0) & (rows.failed > 0)), "time", time, rule)
