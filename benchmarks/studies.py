"""What a study costs beyond simulating and fitting."""

from typing import Any

import jax
from harness import MODEL, PLAN, TRUTH, peak_gib, report, side_by_side

import jaxcensor as jc


def study(replicates: int, truth: Any = TRUTH, plan: Any = PLAN) -> None:
    jc.Study(
        family=MODEL.family,
        shared=["scale"],
        replicates=replicates,
        truths={"base": truth},
        plans={"only": plan},
        methods={"mle": {"estimator": "newton", "intervals": ["wald"]}},
    ).run(progress=False)


def run() -> None:
    whole, bare = side_by_side(
        lambda: study(10**6),
        lambda: jc.fit(MODEL, jc.simulate(MODEL, TRUTH, PLAN, replicates=10**6)),
    )
    what = "a study of a million: time over bare simulating and fitting"
    report(what, f"{whole / bare:.2f}× ({whole:.1f} s)", "≤ 1.2", whole <= 1.2 * bare)

    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    for n, removals in ((30, 30), "35, 0*24"), ((45, 40), "0*9, 65, 0*10"), ((8, 9), "0*11, 5"):
        study(2000, {"shape": [n[0] / 10, 1], "scale": 7}, jc.plans.Progressive(n, removals))
    count = sum("backend_compile" in name for name in events)
    report("compilations for three more cells with other numbers", str(count), "0", count == 0)

    small, large = (peak_gib(f"from studies import *; study({n})") for n in (10**6, 10**7))
    medians = 9e6 * 3 * 8 / 2**30
    figure = f"{small:.2f}, {large:.2f} GiB (the medians need {medians:.2f} more)"
    report("memory for 10⁶ and 10⁷ replicates", figure)
