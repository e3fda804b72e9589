"""Hold an experiment's saved files, and the package's decoding of what they give, to the tests' own solution."""

import warnings

import numpy as np

from qlbm_compiler import TooFewShotsWarning, decode, load_manifest
from tests.support.quantities import entries_of, links, moments
from tests.support.signed import run_saved, signal_of

MOST_WORK = 3 * 10**8
"""Far more than a trial needs. A program that spreads over too many amplitudes fails before it fills the memory."""


def read_saved(experiment, folder):
    """The runs of its saved programs, and the package's reading of their counts."""
    path = experiment.save(folder / "experiment.qasm")
    runs = run_saved(path, MOST_WORK)
    with warnings.catch_warnings():
        warnings.simplefilter("error", TooFewShotsWarning)
        return runs, decode(load_manifest(path), [run.counts for run in runs])


def assert_exact(experiment, flow, folder):
    """To 1e-9, and each order to a millionth of its own size, so that neither rest nor d can hide a wrong e."""
    runs, reading = read_saved(experiment, folder)
    assert reading.dropped <= 10**3, "of 10^18 shots, more than rounding reads an unused code"
    for damping in reading.damping.values():
        np.testing.assert_allclose(damping.value, 1, rtol=1e-9, err_msg="a calibration without noise")
    runs = [run for run in runs if "expected" not in run.manifest["signal"]]
    return max(assert_entries(reading, flow), *_assert_parts(runs, experiment.readout, flow))


def assert_entries(reading, flow):
    worst = 0.0
    for name, wanted in entries_of(reading.readout, flow).items():
        allowed = _allowed(flow, "quadratic" if reading.kind == "nonlinear" else "both", reading.readout)
        if name.startswith("u"):
            allowed /= flow.density
        worst = max(worst, _close(reading.entries[name], wanted, min(allowed, 1e-9), name))
    return worst


def _assert_parts(runs, readout, flow):
    """What each part adds to the answer, by the tests' own decoder. An order with no program must add nothing."""
    (d, e), found = flow.orders, {}
    for plus, minus in zip(runs[::2], runs[1::2], strict=True):
        signal = plus.manifest["signal"]
        found[signal["orders"]] = signal_of(plus, minus)
        if signal["orders"] != "quadratic":
            found[signal["orders"]] += (signal["density"] / flow.density - 1) * flow.rest * ~flow.solid[..., None]
    wanted = {"both": d + e} if "both" in found else {"linear": d, "quadratic": e}
    for orders, field in wanted.items():
        error = found.get(orders, 0) - field
        if readout == "nonlinear" and orders == "quadratic":
            values = error
        elif readout == "nonlinear" and orders not in found:
            continue
        elif readout in ("flow", "nonlinear"):
            values = moments(error)
        else:
            (values,) = entries_of(readout, flow, (error, 0)).values()
        yield _close(values, 0, _allowed(flow, orders, readout), f"the {orders} part")


def _allowed(flow, orders, readout):
    """The floors are for rounding: in the input, and in an order that cancels or fades."""
    d, e = (np.abs(field).max() for field in flow.orders)
    start = np.abs(flow.start.populations - flow.rest)[~flow.solid].max() / flow.density
    if orders == "quadratic":
        allowed = 1e-6 * e + (1e-9 * start + 1e-12) * start * flow.density
    else:
        allowed = 1e-6 * (d + e) + 1e-11 * flow.density
    return allowed * (links(flow.owners, int(readout[5:])).sum() if readout.startswith("drag") else 1)


def _close(found, wanted, allowed, what):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=allowed, err_msg=what)
    return np.nanmax(np.abs(found - wanted))
