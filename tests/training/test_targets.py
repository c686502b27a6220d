"""The robust network's training targets equal brute-force posteriors."""

import itertools

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet.constellations import Alphabet
from gnuradio.mimodet.training.targets import Posteriors

from support.problems import gaussian


@pytest.mark.parametrize("constellation", ["bpsk", "16qam", "8psk"])
def test_targets_are_conditional_probabilities(constellation):
    alphabet, rng = (
        Alphabet.of(mimodet.constellation_points(constellation)),
        np.random.default_rng(0),
    )
    L, units = len(alphabet.values), alphabet.units(2)
    choices = np.array(list(itertools.product(range(L), repeat=units)))
    vectors = alphabet.values[choices]
    if alphabet.kind == "grid":
        vectors = vectors[:, :2] + 1j * vectors[:, 2:]
    sent, H = rng.integers(len(choices), size=20), gaussian(rng, 20, 3, 2)
    noise_var = rng.uniform(0.2, 1, 20)
    y = np.einsum("brt,bt->br", H, vectors[sent]) + noise_var[:, None] ** 0.5 * gaussian(rng, 20, 3)
    likelihood = np.exp(-(abs(y[..., None] - H @ vectors.T) ** 2).sum(1) / noise_var[:, None])

    targets = Posteriors(alphabet)
    given_y = targets.given_y(y, H, noise_var)
    given_the_others = targets.given_the_others(y, H, noise_var, vectors[sent])
    for u in range(units):
        others_as_sent = np.delete(choices == choices[sent][:, None], u, axis=2).all(2)
        for found, weights in (
            (given_y, likelihood),
            (given_the_others, likelihood * others_as_sent),
        ):
            expected = weights @ np.eye(L)[choices[:, u]] / weights.sum(1, keepdims=True)
            np.testing.assert_allclose(found[:, u], expected, atol=1e-4)
