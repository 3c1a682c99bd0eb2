"""The studies in the folders here, which commit 7418782 wrote with `jc.Study(keys).run(name)`."""

OWN = {"name": "own", "survival": "exp(-t / mean)", "parameters": {"mean": "positive"}}
FADING = {
    "name": "fading",
    "hazard": "a * exp(b * t)",
    "parameters": {"a": "positive", "b": "real"},
    "defective": True,
}


def _study(family, truth, **keys):
    plans = {"p": {"kind": "type-1", "n": 30, "time": 9}}
    methods = {"mle": {"estimator": "newton"}}
    keys |= {"replicates": 4, "truths": {"t": truth}, "plans": plans, "methods": methods}
    return {"family": family} | keys


STUDIES = {
    "mixture": _study(
        {"mixture": {"x": "exponential", "y": "exponential"}, "least_spread": 0.01},
        {"x.mean": 0.3, "y.mean": 5, "x.share": 0.4},
    ),
    "causes": _study(
        {"a": "weibull", "b": {"cure": "weibull"}, "c": OWN},
        {"shape": 2, "a.scale": 6, "b.scale": 3, "b.cured": 0.5, "c.mean": 9},
        common=["shape"],
    ),
    "defective": _study(FADING, {"a": 0.5, "b": -0.4}),
}
