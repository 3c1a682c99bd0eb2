"""Call on each dependency as users do: a posterior, an optimizer, files, plots and a cluster."""

import tempfile
from pathlib import Path

import distributed
import numpy as np
import optax
from numpyro.distributions import Beta, Gamma, TransformedDistribution, transforms

import jaxcensor as jc

sample = jc.datasets.load("carbon")
fit = jc.fit("weibull", sample)
shifted = TransformedDistribution(Beta(1, 1), transforms.AffineTransform(2, 3))
posterior = jc.posterior("weibull", sample, {"shape": shifted, "scale": Gamma(1, 0.1)})
print(posterior, posterior.to_arviz())
climbed = jc.fit("weibull", sample, optax.adam(0.05))
for other in posterior.estimate("shape"), climbed.params["shape"]:
    np.testing.assert_allclose(other, fit.params["shape"], rtol=0.05)

study = jc.Study(
    family="exponential",
    replicates=100,
    truths={"t": {"mean": 2}},
    plans={"p": jc.plans.TypeII(20, 5)},
    methods={"mle": {"estimator": "newton"}, "own": lambda s: {"mean": s.time.max()}},
    quantities={"rate": lambda params: 1 / params["mean"]},
)
with (
    tempfile.TemporaryDirectory() as folder,
    distributed.Client(
        processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as client,
):
    assert study.run(folder, executor=client.get_executor()).to_csv() == study.run().to_csv()
    sample.to_frame().to_excel(book := Path(folder, "sample.xlsx"), index=False)
    np.testing.assert_allclose(jc.read(book).time, sample.time)
    jc.plots.survival(fit).figure.savefig(Path(folder, "survival.png"))
