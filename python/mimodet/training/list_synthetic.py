"""Examples for the shipped ListNet, from synthetic channels of every kind."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._types import Array
from ..channels import fading
from ..channels.noise import NoiseGenerator
from ..constellations import constellation_points
from ..detectors.call import Problem
from ..detectors.listnet import list_length
from ..models.listnet import ListModel
from .list_examples import Describer, Examples

_PURPOSE = 7  # keeps these draws apart from simulations' and from the other networks'
_BITS_PER_DRAW = 60_000
_STREAMS = (
    1,
    2,
    2,
    3,
    3,
    3,
    4,
    4,
    4,
    4,
    4,
    4,
    4,
    5,
    6,
    6,
    8,
    8,
    8,
    8,
    8,
    10,
    12,
    12,
    16,
    16,
    16,
    24,
)
_ANTENNAS_PER_STREAM = (0.75, 1, 1, 1, 1, 1, 1, 1, 1.25, 1.5, 1.5, 2, 2, 4)
_QAMS = (
    "qpsk",
    "qpsk",
    "16qam",
    "16qam",
    "16qam",
    "64qam",
    "64qam",
    "64qam",
    "256qam",
    "256qam",
    "1024qam",
)
_SEARCH_NODES = 20_000
# Some draws state too little noise. Their LLRs are to grow by just that factor, as max-log ones do:
# a decoder can undo a common factor, but not one that differs from vector to vector.
_UNDERSTATED_EVERY, _UNDERSTATED_DB = 24, (4, 13)


def _channels(rng: np.random.Generator, count: int, n_tx: int, n_rx: int) -> Array:
    """Independent or correlated entries, with or without direct paths and unequal users."""
    H = fading.complex_normal(rng, count, n_rx, n_tx)
    if rng.random() < 0.55:
        at_tx, at_rx = rng.uniform(0.2, 0.92 if n_tx <= 4 else 0.75, 2)
        H = fading.correlate(H, at_tx if rng.random() < 0.4 else at_rx, at_rx)
    if rng.random() < 0.15:
        H = fading.add_line_of_sight(rng, H, 10 ** rng.uniform(-0.5, 1))
    if rng.random() < 0.25:
        gains_db = rng.uniform(0, rng.uniform(2, 15), (count, 1, n_tx))
        H = H * (10 ** (gains_db / 20)).astype(np.float32)
    return np.ascontiguousarray(H)


def _noise_at_capacity(H: Array, bits: int) -> float:
    """Return the noise variance at which the channels could carry `bits` with Gaussian inputs."""
    gains = np.linalg.svd(H[:16], compute_uv=False) ** 2
    levels = np.logspace(-9, 4, 131)
    capacities = np.log2(1 + gains[..., None] / levels).sum(1).mean(0)
    return float(levels[np.argmin(abs(capacities - bits))])


def _margins_db(rng: np.random.Generator, count: int) -> Array:
    """SNRs over that: mostly where codes work, with tails for both extremes."""
    return np.interp(rng.random(count), (0, 0.03, 0.7, 0.98, 1), (-14, -3, 7, 15, 30))


def draw_examples(model: ListModel, seed: int, number: int) -> Examples:
    """Return the thinned examples of one draw, which is of one size and one kind of channel."""
    rng, fast = (
        np.random.default_rng([_PURPOSE, seed, number]),
        NoiseGenerator([_PURPOSE, seed, number, 1]),
    )
    n_tx = int(rng.choice(_STREAMS))
    n_rx = max(round(n_tx * rng.choice(_ANTENNAS_PER_STREAM)), 1)
    mixed = rng.random() < 0.1
    names = rng.choice(_QAMS, n_tx) if mixed else [rng.choice(("bpsk", "8psk", *_QAMS))] * n_tx
    points = {name: constellation_points(str(name)) for name in names}
    streams = [points[name] for name in names]
    widths = [len(own).bit_length() - 1 for own in streams]
    count = _BITS_PER_DRAW // max(sum(widths), n_tx * n_rx // 4)

    # Each channel serves several vectors, since drawing it costs more than detecting one.
    H = _channels(rng, -(-count // 4), n_tx, n_rx)
    noise_var = _noise_at_capacity(H, sum(widths)) * 10 ** (-_margins_db(rng, count) / 10)
    H = np.tile(H, (4, 1, 1))[:count]
    sent = rng.integers([len(own) for own in streams], size=(count, n_tx))
    x = np.stack([own[column] for own, column in zip(streams, sent.T, strict=True)], 1)
    noise = np.sqrt(noise_var, dtype=np.float32)[:, None] * fading.complex_normal(fast, count, n_rx)
    if understated := number % _UNDERSTATED_EVERY == _UNDERSTATED_EVERY - 1:
        share = np.float32(10 ** -(rng.uniform(*_UNDERSTATED_DB) / 10))
        noise_var *= share
    problem = Problem(np.einsum("brt,bt->br", H, x) + noise, H, noise_var.astype(np.float32))

    k = list_length(streams) if rng.random() < 0.8 else int(rng.choice((4, 8, 16, 32, 64)))
    describer = Describer(streams, n_rx, model, k, _SEARCH_NODES * (rng.random() < 0.6))
    if understated:
        examples = describer(problem, sent)
        return dataclasses.replace(examples, right=share * examples.right).thinned(rng, 0.003)
    if rng.random() < 0.75:
        return describer(problem, sent).thinned(rng, 0.015)

    # An LLR is extrinsic if it does not lean on the bit's own prior. So one bit in each vector gets
    # a prior that has nothing to do with what was sent, and only those bits are learned from.
    signs = (
        2.0
        * np.hstack(
            [
                column[:, None] >> np.arange(w)[::-1] & 1
                for column, w in zip(sent.T, widths, strict=True)
            ]
        )
        - 1
    )
    probed = rng.integers(sum(widths), size=count)
    signs[np.arange(count), describer.places[probed]] = rng.choice((-1, 1), count)
    mean = 10 ** rng.uniform(-0.7, 1.9, (count, 1))
    problem.prior = (
        mean * signs + np.sqrt(2 * mean) * fast.standard_normal(signs.shape, np.float32)
    ).astype(np.float32)
    examples = describer(problem, sent)[np.arange(count) * sum(widths) + probed]
    examples.weight[:] = sum(widths)  # as much as a whole vector
    return examples.thinned(rng, 0.3)
