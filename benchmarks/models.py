"""Competing causes and a step of the stress, beside the plain Weibull."""

from harness import WEIBULL_PLAN, WEIBULL_TRUTH, one_core, report, side_by_side

import jaxcensor as jc

REPLICATES = 32_768
TWO_CAUSES = jc.Model({"a": "weibull", "b": "weibull"})
OF_CAUSES = {"a.shape": 1.2, "a.scale": 3, "b.shape": 2.5, "b.scale": 2.2}
STEP = {"covariates": {"x": jc.Steps([0, 1], [0.8])}}

# name: the model, the truth, further arguments of simulate, and the limit on the ratio
CASES = {
    "Two Weibull causes": (TWO_CAUSES, OF_CAUSES, {}, 4),
    "    with a fifth of them masked": (TWO_CAUSES, OF_CAUSES, {"masking": 0.2}, None),
    "One step, with cumulative exposure": (
        jc.Model("weibull", covariates={"x": "identity"}), WEIBULL_TRUTH | {"x": -0.7}, STEP, 4
    ),
    "One step of the hazard": (
        jc.Model("weibull", effects={"hazard": {"x": "identity"}}),
        WEIBULL_TRUTH | {"hazard:x": 0.7}, STEP, 4,
    ),
}  # fmt: skip


def measure(name: str, plain: jc.Sample) -> None:
    model, truth, extras, limit = CASES[name]
    batch = jc.simulate(model, truth, WEIBULL_PLAN, 1, REPLICATES, **extras)
    own, base = side_by_side(lambda: jc.fit(model, batch), lambda: jc.fit("weibull", plain))
    met = None if limit is None else own / base <= limit
    report(f"{name}: over the plain fit", f"{own / base:.1f}×", str(limit), met)


def run() -> None:
    with one_core():
        plain = jc.simulate("weibull", WEIBULL_TRUTH, WEIBULL_PLAN, 1, REPLICATES)
        for name in CASES:
            measure(name, plain)
