"""The channel estimator's and the UL-SCH's kernels on every SIMD target, at any size."""

import numpy as np
import pytest
from gnuradio import mimodet

from support.fading_grid import Law, gaussian, pattern, send, wiener
from support.nr_slots import failed, mixed_slot


@pytest.mark.parametrize("name", ["scattered", "cyclic shifts"])
def test_the_error_is_close_to_that_of_a_float64_wiener_filter(target, name):
    rng, law, pilots, errors = np.random.default_rng(0), Law(), pattern(name, 50), np.zeros(2)
    best = wiener(law, pilots, 0.01)
    for _ in range(6):
        H = law.draw(rng, 14, 50, 5, 2)
        y = send(rng, H, pilots, 0.01)[0]
        both = mimodet.estimate_channel(y, pilots).H, (best @ y[pilots.any(2)]).swapaxes(2, 3)
        errors += [np.mean(abs(estimate - H) ** 2) for estimate in both]
    assert 1 < errors[0] / errors[1] < 1.5


def test_any_sizes_and_patterns_give_finite_results(target):
    rng, estimated = np.random.default_rng(0), 0
    for _ in range(80):
        symbols, subcarriers, n_rx, n_tx = (int(n ** rng.random()) for n in (40, 200, 20, 5))
        shape = symbols, subcarriers, n_tx
        pilots = gaussian(rng, *shape) * (rng.random(shape) < rng.random() ** 2)
        H = Law().draw(rng, symbols, subcarriers, n_rx, n_tx)
        y = send(rng, H, pilots, rng.choice([0, 1e-3, 10]))[0]
        try:
            found = mimodet.estimate_channel(y, pilots, delays=np.sort(rng.uniform(-0.2, 0.2, 2)))
        except ValueError as error:
            assert "pilot" in str(error)
            continue
        estimated += 1
        assert all(
            np.isfinite(a).all() for a in (found.H, found.total_cov(0), found.delay, found.cfo)
        )
        assert found.error_var.min() >= 0 and np.linalg.eigvalsh(found.noise_cov).min() > 0
    assert estimated > 40


def test_mixed_nr_slots_near_their_threshold_gain_from_passes(target):
    slots = [mixed_slot(seed, -2) for seed in range(8)]
    once, more = (
        sum(len(failed(*slot, detector="mmse", passes=n)) for slot in slots) for n in (1, 4)
    )
    assert more < once
