"""What each readout means, from its definition alone. f = rest + d + e, and d and e are 0 at solid sites."""

import numpy as np

from tests.support.carleman import velocities


def moments(field):
    """The density and then the momentum."""
    return field @ np.insert(velocities(field.ndim - 1), 0, 1, axis=1)


def links(owners, obstacle):
    """Whether each population of the fluid has just bounced off the obstacle."""
    axes = tuple(range(owners.ndim))
    return np.stack([(owners < 0) & (np.roll(owners, c, axes) == obstacle) for c in velocities(owners.ndim)], axis=-1)


def entries_of(readout, flow, orders=None):
    """The entries of the result, for the flow's own d and e or for others."""
    kind, _, detail = readout.partition(":")
    (d, e), c = orders or flow.orders, velocities(len(flow.size))
    fluid = np.where(flow.solid, np.nan, 1)[..., None]
    rho, j = fluid * (flow.density + (d + e).sum(axis=-1, keepdims=True)), (d + e) @ c
    if kind == "flow":
        return {"rho": rho[..., 0], "u": j / rho}
    if kind == "nonlinear":
        # u less the linear u, over a common denominator, so that nothing large cancels.
        linear_rho = flow.density + d.sum(axis=-1, keepdims=True)
        difference = (e @ c * linear_rho - d @ c * e.sum(axis=-1, keepdims=True)) / (rho * linear_rho)
        return {"f_nonlinear": fluid * e, "u_nonlinear": difference}
    if kind == "mode":
        turns = np.tensordot(np.divide(numbers(detail), flow.size), np.indices(flow.size), 1)
        return {"mode": (j * np.exp(-2j * np.pi * turns)[..., None]).reshape(flow.solid.size, -1).mean(axis=0)}
    if kind == "mean":
        region = tuple(slice(first, last + 1) for first, last in spans(detail))
        return {"mean": j[region][~flow.solid[region]].mean(axis=0)}
    # It arrived along -c and leaves along c, so the obstacle took -2 c from it.
    return {"drag": -2 * ((d + e) * links(flow.owners, int(detail or 0))).reshape(-1, len(c)).sum(axis=0) @ c}


def modal_entries(readout, size, orders):
    """The same for `mode` and `mean`, where each order maps wave numbers to coefficients."""
    kind, _, detail = readout.partition(":")

    def weight(k):
        if kind == "mode":
            return not (np.subtract(k, numbers(detail)) % size).any()
        axes = zip(k, spans(detail), size, strict=True)
        return np.prod([np.exp(2j * np.pi * (m * np.arange(a, b + 1) % n) / n).mean() for m, (a, b), n in axes])

    value = sum(weight(k) * f @ velocities(len(size)) for field in orders for k, f in field.items())
    return {kind: value if kind == "mode" else value.real}


def numbers(detail):
    return tuple(map(int, detail.split(",")))


def spans(detail):
    return [tuple(map(int, span.split(":"))) for span in detail.split(",")]
