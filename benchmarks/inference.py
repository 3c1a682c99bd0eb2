"""The bootstrap, EM, and profile and calibrated intervals, on batches of the standard cell."""

from harness import MODEL, PLAN, TRUTH, peak_gib, report, side_by_side

import jaxcensor as jc


def bootstrap_cell() -> None:
    boot = jc.bootstrap(jc.fit(MODEL, jc.simulate(MODEL, TRUTH, PLAN, replicates=1000)), 1000)
    for name in TRUTH:
        for method in "percentile", "t":
            boot.interval(name, method, level=0.9)


def run() -> None:
    cell, million = side_by_side(
        bootstrap_cell,
        lambda: jc.fit(MODEL, jc.simulate(MODEL, TRUTH, PLAN, replicates=10**6)),
        repeats=2,
    )
    what = "1,000 × 1,000 bootstrap: time over a million simulated fits"
    report(what, f"{cell / million:.2f}× ({cell:.1f} s)", "≤ 1.5", cell <= 1.5 * million)
    peak = peak_gib("from inference import *; bootstrap_cell()")
    report("  its memory", f"{peak:.2f} GiB", "≤ 4", peak <= 4)

    batch = jc.simulate(MODEL, TRUTH, PLAN, replicates=4096)
    fits = jc.fit(MODEL, batch)
    newton, em, profile, calibrated = side_by_side(
        lambda: jc.fit(MODEL, batch),
        lambda: jc.fit(MODEL, batch, "em"),
        lambda: fits.interval("scale", "profile"),
        lambda: fits.interval("scale", "calibrated"),
        repeats=2,
    )
    report("batched EM: time over Newton's", f"{em / newton:.0f}× ({em / 4096 * 1e6:.0f} µs a fit)")
    report(
        "batched profile interval: time over a fit's",
        f"{profile / newton:.0f}× ({profile / 4096 * 1e6:.0f} µs each)",
    )
    report(
        "batched calibrated interval: time over a profile's",
        f"{calibrated / profile:.2f}× ({calibrated / 4096 * 1e6:.0f} µs each)",
        "≤ 3",
        calibrated <= 3 * profile,
    )
