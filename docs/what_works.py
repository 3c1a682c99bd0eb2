"""Writes the tables of what-works.md from the registry of methods. `make table` runs it."""

import itertools
from pathlib import Path

import jaxcensor as jc
from jaxcensor.methods.catalogue import ESTIMATORS, INTERVALS
from jaxcensor.mle.case import Case

MARK = "<!-- What follows is written by `make table`. -->\n"

MODELS = {
    "Exponential": "exponential",
    "Weibull, lognormal": "weibull",
    "Any other family": "gamma",
    "`threshold`": "threshold(weibull)",
    "`cure`": "cure(weibull)",
    "`mixture`": "mixture(a=weibull, b=weibull)",
    "`discrete`": "discrete(weibull)",
    "`dead_on_arrival`": "dead_on_arrival(weibull)",
    "`by_group`": "by_group(A=weibull, B=gamma)",
    "`piecewise`": "piecewise(1)",
    "Causes": {"a": "weibull", "b": "weibull"},
}
ROWS = {
    "Common inspections": "intervals",
    "Overlapping intervals": "overlapping_intervals",
    "Delayed entry": "delayed_entry",
    "Masked causes": "masked_causes",
    "Failures at time 0": "failures_at_0",
    "No two failures at one stress": "isolated_failures",
}


def _cases() -> dict[str, Case]:
    cases = {}
    for label, family in MODELS.items():
        groups = len(jc.Model(family).family.definition.groups) or 1
        cases[label] = Case.described(family, plan=jc.plans.TypeII([9] * groups, 5), groups=groups)
    for label, kind in ROWS.items():
        family = dict.fromkeys("ab", "exponential") if "causes" in kind else "exponential"
        plan = {"intervals": jc.plans.ProgressiveInterval(9, [1, 2], [0, 1])}.get(kind)
        if kind in ("masked_causes", "failures_at_0"):
            plan = jc.plans.TypeII(9, 5)
        cases[label] = Case.described(family, [kind], plan)
    return cases


def tables() -> str:
    methods = {name: x for name, x in ESTIMATORS.items() if x.is_built_in} | INTERVALS
    limited = {name: method for name, method in methods.items() if method.rules}
    rules = itertools.chain.from_iterable(method.rules for method in limited.values())
    numbers = {rule: i + 1 for i, rule in enumerate(dict.fromkeys(rules))}
    everywhere = ", ".join(f"`{name}`" for name in methods if name not in limited)
    lines = [f"These work with every model and every kind of row: {everywhere}.", ""]
    lines += ["| | " + " | ".join(f"`{name}`" for name in limited) + " |"]
    lines += ["|---|" + ":-:|" * len(limited)]
    for label, case in _cases().items():
        broken = (
            [numbers[rule] for rule in method.rules if getattr(case, rule.excludes)]
            for method in limited.values()
        )
        lines.append(
            f"| {label} | " + " | ".join(f"no ({x[0]})" if x else "yes" for x in broken) + " |"
        )
    lines += ["", f"The last {len(ROWS)} rows are for exponential lives.", ""]
    for rule, number in numbers.items():
        reason = rule.reason.replace(
            "{detail}", "the estimate's [exact law](exact.md) is known only for exponential lives"
        )
        lines.append(f"{number}. The method {reason}.")
    return MARK + "\n" + "\n".join(lines) + "\n"


if __name__ == "__main__":
    page = Path(__file__).with_name("what-works.md")
    page.write_text(
        page.read_text(encoding="utf-8").partition(MARK)[0] + tables(), encoding="utf-8"
    )
