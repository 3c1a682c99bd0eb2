"""How a fit ended, and why."""

import enum

import numpy as np

from jaxcensor.families.base import Family
from jaxcensor.methods import Wording
from jaxcensor.numerics.newton import Ending


class Status(enum.IntEnum):
    """The outcome of a fit. `NO_MLE`, `NOT_CONVERGED` and `INVALID` have NaN for estimates.

    Attributes:
        CONVERGED: An interior local maximum, with positive definite information.
        NO_MLE: The likelihood has no such maximum.
        NOT_CONVERGED: The method stopped without finding one, or finding that there is none.
        INVALID: Bad data where no error could be raised: under tracing, or in a simulation.
        BOUNDARY: The maximum is where the support ends at a failure, or where a share or a
            rate that may be 0 is.
        DOUBTFUL: A local maximum, but the likelihood is higher toward a limit of the family, or the
            estimate has run so far toward one that the data cannot tell them apart.
    """

    CONVERGED = 0
    NO_MLE = 1
    NOT_CONVERGED = 2
    INVALID = 3
    BOUNDARY = 4
    DOUBTFUL = 5


class Reason(enum.IntEnum):
    """The reasons beyond those for which an ascent ends."""

    NO_FAILURES = len(Ending)
    BAD_DATA = enum.auto()
    OVERFLOW = enum.auto()
    METHOD_STALLED = enum.auto()
    UNSTABLE_CHAIN = enum.auto()
    NO_LAW = enum.auto()
    ROUNDING = enum.auto()
    BOUNDARY = enum.auto()
    UNBOUNDED = enum.auto()
    REJECTED = enum.auto()
    UNSEEN_CAUSE = enum.auto()
    NO_VALUE = enum.auto()
    BELOW_LIMIT = enum.auto()
    NEAR_LIMIT = enum.auto()


_REASONS: dict[int, tuple[Status, str]] = {
    Ending.RUNNING: (Status.NOT_CONVERGED, "the search was cut short"),
    Ending.MAXIMUM: (Status.CONVERGED, "converged"),
    Ending.FLAT: (Status.NO_MLE, "the {criterion} levels off{heading}, without a peak"),
    Ending.ESCAPED: (Status.NO_MLE, "the {criterion} keeps rising{heading}"),
    Ending.SPIKE: (
        Status.NO_MLE,
        "the {criterion} {diverges}{heading}, by piling its mass on a failure time",
    ),
    Ending.EDGE: (Status.NO_MLE, "the {criterion} is highest where the support ends at a failure"),
    Ending.STALLED: (
        Status.NOT_CONVERGED,
        "no step raises the {criterion}, yet this is no maximum",
    ),
    Ending.EXHAUSTED: (Status.NOT_CONVERGED, "the limit on steps was reached{heading}"),
    Ending.UNDEFINED: (
        Status.NOT_CONVERGED,
        "no start was found at which the {criterion} is finite; check that the family's formula "
        "holds at every time in the sample, and give its support, or pass start=",
    ),
    Reason.NO_FAILURES: (Status.NO_MLE, "longer lives are always more likely"),
    Reason.UNSEEN_CAUSE: (
        Status.NO_MLE,
        "longer lives are always more likely for it; leave it out, or fix its parameters",
    ),
    Reason.NO_VALUE: (Status.NOT_CONVERGED, "the estimator gave NaN, or a value out of range"),
    Reason.BAD_DATA: (Status.INVALID, "the data holds a time or a count that is not possible"),
    Reason.OVERFLOW: (
        Status.NOT_CONVERGED,
        "an estimate is beyond the range of float64; use a time unit in which times are near 1, "
        "and subtract a typical value from any covariate that is far from 0",
    ),
    Reason.METHOD_STALLED: (
        Status.NOT_CONVERGED,
        'the method stalled where the score is not zero; use method="newton", or more steps',
    ),
    Reason.UNSTABLE_CHAIN: (
        Status.NOT_CONVERGED,
        'the chain did not settle; use more imputations or steps, or method="newton"',
    ),
    Reason.BOUNDARY: (Status.BOUNDARY, "the maximum lies on a boundary"),
    Reason.BELOW_LIMIT: (
        Status.DOUBTFUL,
        "this is only a local maximum: the {criterion} is higher toward a limit of the family, "
        "where it has no peak that the data determine. Fix a parameter, or use a simpler family",
    ),
    Reason.NEAR_LIMIT: (
        Status.DOUBTFUL,
        "the estimate has run toward a limit of the family{heading}, and the data cannot tell it "
        "from that limit. Fix a parameter, or use a simpler family",
    ),
    Reason.UNBOUNDED: (
        Status.NO_MLE,
        "the {criterion} has no peak, and {diverges} as the support's end nears a failure",
    ),
    Reason.REJECTED: (Status.NO_MLE, "{rejection}"),
    Reason.NO_LAW: (
        Status.NO_MLE,
        "the {criterion} peaks where the family's formula is no law, since its survival does not "
        "fall from 1 to 0 there; check the formula, and narrow the parameters' ranges",
    ),
    Reason.ROUNDING: (
        Status.NOT_CONVERGED,
        "the family's formula rounds to a survival of 0 in its tail, which halts the search; "
        "the data is not at fault: write the survival function or its log directly",
    ),
}

STATUS_OF_REASON = np.array([_REASONS[code][0] for code in range(len(_REASONS))], np.int32)
HAS_ESTIMATE = np.isin(STATUS_OF_REASON, [Status.CONVERGED, Status.BOUNDARY, Status.DOUBTFUL])
STATUS_NAMES = np.array([status.name.lower() for status in Status])


def explain(
    reason: int,
    drift: dict[str, float],
    without_failures: list[str],
    wording: Wording,
    family: Family,
) -> str:
    """Return why a fit ended, given how far each parameter moved and which groups never failed."""
    status, text = _REASONS[reason]
    farthest = max(map(abs, drift.values()))
    moves = [
        f"{name} {'grows' if move > 0 else 'falls'}"
        for name, move in drift.items()
        if abs(move) > max(1.5, farthest / 20)
    ]
    heading = f" as {' and '.join(moves[:4])}" if moves else ""
    rejection = "; or ".join({x.rejection: 0 for x, _ in family.structures() if x.rejection})
    text = text.format(heading=heading, rejection=rejection, **wording._asdict())
    if reason in (Ending.FLAT, Ending.ESCAPED) and (beyond := family.formulas.hints.beyond_limit):
        text += f". {beyond[1]}" * any(
            x.startswith(beyond[0]) and x.endswith("grows") for x in moves
        )
    if status == Status.NO_MLE and without_failures:
        verb = "have" if without_failures[1:] else "has"
        text = f"{' and '.join(without_failures)} {verb} no failures, so {text}"
    prefix = {Status.CONVERGED: "", Status.BOUNDARY: "", Status.DOUBTFUL: ""}
    prefix |= {Status.NO_MLE: f"no {wording.estimate} estimate exists: "}
    return prefix.get(status, "no estimate was found: ") + text
