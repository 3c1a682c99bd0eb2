"""What the registry says of a method.

A method's code is named as "module:function", and is imported only when it runs.
"""

import dataclasses
import enum
import importlib
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

Code = str | Callable[..., Any]


def loaded(code: Code) -> Callable[..., Any]:
    """Return the function that `code` names within the package, or that it is."""
    if callable(code):
        return code
    module, _, name = code.partition(":")
    return getattr(importlib.import_module(f"jaxcensor.{module}"), name)


class Offer(enum.Enum):
    """What an estimator gives. Each value completes the sentence "this needs ..."."""

    FIT = "a fit, and not a posterior"
    STANDARD_ERRORS = "standard errors"
    LIKELIHOOD = "a maximum likelihood fit"
    MAXIMUM = "a maximum likelihood fit that reaches the maximum itself"
    POSTERIOR = "a posterior"
    DRAWS = "draws from the posterior"


class Option(NamedTuple):
    """A keyword of an estimator. One whose default is None may also be given as None."""

    default: Any
    kind: Literal["whole", "chance", "flag", "any"] = "any"
    least: int = 1
    most: int = 2**31 - 1


class Rule(NamedTuple):
    """Something that a method cannot serve, because it has no meaning there.

    Attributes:
        excludes: The property of `mle.case.Case` that must not hold.
        reason: The mathematical reason. It follows the method's name in a sentence.
    """

    excludes: str
    reason: str


class Wording(NamedTuple):
    """How messages speak of an estimator, and of the function that it maximizes."""

    estimate: str = "maximum likelihood"
    criterion: str = "likelihood"
    diverges: str = "grows without bound"
    # Where the criterion has no bound: another estimator, and the advice to give if that applies.
    if_unbounded: tuple[str, str] | None = None
    if_absent: str = "no parameters were found that both the data and the prior allow"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Estimator:
    """A way to get a fit or a posterior.

    Attributes:
        name: Its `method` in Python and on the command line, and its `estimator` in a spec.
        summary: What it does, in a few words.
        code: For a fit, `function(task, **options)` returns a `Solution` and a `Trace` or None;
            see `mle.task`. For a posterior, `function(prior, rows, streams, single, **options)`
            returns its law and diagnostics.
        offers: What it gives, which decides its intervals and what else may use its result.
        options: Its keywords.
        rules: What it cannot serve.
        settle: Checks options that depend on each other, as `function(options)`; or for a
            posterior on the prior, as `function(options, prior)`. It returns them completed.
        wording: The words for why it gave no estimate.
        chunk: How many replicates of a study it gets through in a few seconds.
    """

    name: str
    summary: str
    code: Code
    offers: frozenset[Offer]
    options: Mapping[str, Option] = dataclasses.field(default_factory=dict)
    rules: tuple[Rule, ...] = ()
    settle: Code | None = None
    wording: Wording = dataclasses.field(default_factory=Wording)
    chunk: int = 2**15

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.code, str)

    def _key(self) -> tuple[str, Code]:
        return self.name, self.code

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimator) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"<estimator {self.name}>"


class IntervalMethod(NamedTuple):
    """A way to get limits from an estimator's result.

    Attributes:
        name: As a spec and `--interval` spell it.
        summary: What it does, in a few words.
        source: Whose `interval` gives it: that of a `Fit`, a `Bootstrap` or a `Posterior`.
        method: The `method` that it has there.
        needs: What the estimator must offer.
        code: For a fit, `function(fit, target, tail, side, information)` returns the limits.
        information: The information that it inverts, if it is one of Wald's.
        rules: What it cannot serve.
        check_quantity: Refuses a quantity for which it has no limits.
        least_failures: With fewer than this for each parameter, it is noticeably too short.
        bounds_survivors: Whether it bounds a single parameter even if no unit has failed.
        uses_plan: Whether its limits depend on the plan, which its table then states.
    """

    name: str
    summary: str
    source: Literal["fit", "bootstrap", "posterior"]
    method: str
    needs: Offer
    code: Code = ""
    information: str | None = None
    rules: tuple[Rule, ...] = ()
    check_quantity: Code | None = None
    least_failures: int = 0
    bounds_survivors: bool = False
    uses_plan: bool = False

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that ask its source's `interval` or `table` for it."""
        return {"method": self.method} | (
            {"information": self.information} if self.information else {}
        )


class LossKind(NamedTuple):
    """A loss. `code` is its class, whose one argument is `constant`; squared error has neither."""

    name: str
    code: Code | None = None
    constant: str | None = None
