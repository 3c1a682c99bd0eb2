"""Arrays are freed at once. Python's collector counts objects, and lets gigabytes wait."""

import gc
import tracemalloc

import pytest

import jaxcensor as jc

TRUTH, PLAN = {"shape": 1.5, "scale": 2.0}, jc.plans.TypeII(60, 50)


def fitted(replicates):
    return jc.fit("weibull", jc.simulate("weibull", TRUTH, PLAN, replicates=replicates))


@pytest.mark.parametrize(
    "work",
    [lambda: fitted(4096).interval("shape"), lambda: jc.bootstrap(fitted(16), 256)],
    ids=["fit", "bootstrap"],
)
def test_no_cycle_keeps_a_batch_alive(work):
    work()
    gc.collect()
    gc.disable()
    tracemalloc.start()
    try:
        work()
        left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < 4096 * 50 * 8 / 2  # half of the times alone
