"""The networks from the equations in docs/networks.md, in float64, one vector at a time."""

import numpy as np
from scipy.special import softmax


def _relu(x):
    return np.maximum(x, 0)


def _log_like(x):
    return 2 * (1 + np.minimum(x, 1e3)) ** 0.25 - 2


def _shared(w, layers, A, y, noise_var, values):
    D, G = values.shape[1], A.T @ A
    units = len(G) // D
    diagonal = np.diag(G)[:units]
    crosstalk = np.minimum((G**2).sum(1)[:units] / diagonal**2 - 1, 2)
    x, v = np.zeros((D, units)), np.zeros((w["W2"].shape[1] - D, units))
    for k in range(layers):
        rest = y - A @ x.ravel()
        variance = (rest @ rest / (len(y) / 2) + 1e-4) / diagonal
        q = x + w["step"][k] * (A.T @ rest).reshape(D, -1) / diagonal
        h = _relu(
            w["W1"][k] @ np.vstack([q, x, np.minimum(variance**0.5, 2), crosstalk, v])
            + w["b1"][k][:, None]
        )
        new, head = (w[f"W{n}"][k] @ h + w[f"b{n}"][k][:, None] for n in (2, 3))
        x, v = np.clip((x + new[:D]) / 2, -2, 2), (v + new[D:]) / 2
    distance = (((q + head[:D]).T[:, None] - values) ** 2).sum(2)
    return softmax(-distance * (np.exp(np.clip(head[D], -8, 8)) / variance)[:, None], axis=1)


def _robust(w, layers, A, y, noise_var, values):
    D, G, rows, known = values.shape[1], A.T @ A, len(y), noise_var is not None
    units, prior = len(G) // D, (values**2).mean()
    s = max(noise_var / 2 if known else np.exp(w["noise_guess"][0]), 1e-6)
    x, before, spread = np.zeros((D, units)), 0, np.full(units, prior)
    v = np.zeros((w["W2"].shape[1] - 6, units))

    def scores(mean, variance):
        return -((mean.T[:, None] - values) ** 2).sum(2) / (2 * variance[:, None])

    for k in range(layers):
        a = np.tile(s / spread, D)
        inverse = np.linalg.inv(G + np.diag(a))
        d, gain = inverse @ A.T @ (y - A @ x.ravel()), np.maximum(1 - a * np.diag(inverse), 1e-4)
        q, tau = x + (d / gain).reshape(D, -1), (s * np.diag(inverse) / gain)[:units]
        p = softmax(scores(q, tau), axis=1)
        m = (p @ values).T
        variance = np.maximum(p @ (values**2).sum(1) - (m**2).sum(0), 0) / D
        ratio, miss = np.minimum(variance / tau, 4), ((m - q) ** 2).mean(0) / tau
        misfit = ((y - A @ m.ravel()) ** 2).mean()
        inputs = [
            *(
                np.log(tau / prior) / 4,
                np.log(spread / tau) / 4,
                ratio,
                variance / (variance + spread),
            ),
            *map(
                _log_like,
                (miss, ((m - x) ** 2).mean(0) / spread, ((m - before) ** 2).mean(0) / tau),
            ),
            *(
                np.full(units, f)
                for f in (ratio.mean(), _log_like(miss.mean()), _log_like(misfit / s), known)
            ),
        ]
        h = _relu(w["W1"][k] @ np.vstack([*inputs, v]) + w["b1"][k][:, None])
        out, tails = (w[f"W{n}"][k] @ h + w[f"b{n}"][k][:, None] for n in (2, 3))
        (follow, extrapolate, widen, lean, sharpness, anneal), v = np.clip(out[:6], -6, 6), out[6:]
        trim, tail = np.exp(np.clip(tails, -4, 4))[:, :, None]
        gaussian = scores(q + lean * (m - x) / 4, tau / np.exp(sharpness))
        below = trim * (gaussian.max(1, keepdims=True) - gaussian)
        result = softmax(-np.log1p(tail * below / 50) * 50 / tail, axis=1)
        if not known:
            fit, inertia = ((y - A @ (x.ravel() + d)) ** 2).sum(), np.exp(w["noise_inertia"][k])
            estimate = (fit + inertia * (s + misfit) / 4) / (max(rows - gain.sum(), 0) + inertia)
            s = max(estimate * np.exp(anneal.mean()), 1e-6)
        share = 1 / (1 + np.exp(-follow))
        x = np.clip(x + share * (m - x + (1 + extrapolate) * np.minimum(ratio, 1) * (m - q)), -4, 4)
        spread = np.minimum(
            np.maximum((spread + share * (2 * variance - spread)) * np.exp(widen), tau / 200), 2
        )
        before = m
    return result


def dense_one_hot(w, layers, A, y, values):
    """The paper's equations, with its residual average."""
    keep, x, x_oh, v = w["residual"], np.zeros(A.shape[1]), 0, np.zeros(w["W3"].shape[1])
    for k in range(layers):
        q = x - w["delta1"][k] * A.T @ y + w["delta2"][k] * A.T @ A @ x
        z = _relu(w["W1"][k] @ np.concatenate([q, v]) + w["b1"][k])
        x_oh = keep * x_oh + (1 - keep) * (w["W2"][k] @ z + w["b2"][k])
        v = keep * v + (1 - keep) * (w["W3"][k] @ z + w["b3"][k])
        x = (x_oh.reshape(-1, len(values)) @ values).T.ravel()
    return clipped(x_oh.reshape(-1, len(values)))


def clipped(one_hot):
    p = np.clip(one_hot, 1e-6, 1)
    return p / p.sum(1, keepdims=True)


def _fullycon(w, layers, A, y, noise_var, values):
    q = _relu(w["W_in"] @ y + w["b_in"])
    for W, b in zip(w["W"], w["b"], strict=True):
        q = _relu(W @ q + b)
    return clipped((w["W_out"] @ q + w["b_out"]).reshape(-1, len(values)))


def _dense(w, layers, A, y, noise_var, values):
    return dense_one_hot(w, layers, A, y, values)


def real_model(H, y, line):
    A = np.block([[H.real, -H.imag], [H.imag, H.real]])
    return A[:, : H.shape[1]] if line else A, np.concatenate([y.real, y.imag])


def unit_values(points):
    """The (L, D) values of a unit, for BPSK, 8-PSK or a QAM with its grid along the axes."""
    if len(points) == 8:
        return np.stack([points.real, points.imag], 1)
    return np.unique(points.real)[:, None]


def by_point(p, points):
    """Turn (units, L) posteriors into (n_tx, M)."""
    if len(points) in (2, 8):
        return p
    levels, (in_phase, quadrature) = np.unique(points.real), np.split(p, 2)
    return (
        in_phase[:, np.searchsorted(levels, points.real)]
        * quadrature[:, np.searchsorted(levels, points.imag)]
    )


def posteriors(model, y, H, noise_var, layers=None):
    network = {"shared": _shared, "robust": _robust, "dense": _dense, "fullycon": _fullycon}[
        model.architecture
    ]
    weights, points = (
        {k: w.astype(float) for k, w in model.weights.items()},
        model.points.astype(complex),
    )
    results = []
    for one_y, one_H in zip(y, np.broadcast_to(H, (len(y), *H.shape[-2:])), strict=True):
        scale = np.sqrt(one_H.shape[1]) / np.linalg.norm(one_H)
        A, b = real_model(one_H * scale, one_y * scale, len(points) == 2)
        p = network(
            weights,
            layers or model.layers,
            A,
            b,
            noise_var and noise_var * scale**2,
            unit_values(points),
        )
        results.append(by_point(p, points))
    return np.array(results)
