"""The kernels on ragged batches against float64 NumPy and brute force."""

import itertools

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet._kernels import wifi as wifi_kernels
from gnuradio.mimodet.ofdm.arrays import single
from gnuradio.mimodet.ofdm.demodulation import Windows
from gnuradio.mimodet.ofdm.ragged import apply, correlate, symbol_numbers
from gnuradio.mimodet.ofdm.tracking import smooth_phases, track
from gnuradio.mimodet.wifi import coding, ldpc
from gnuradio.mimodet.wifi.formats import checked_mode
from gnuradio.mimodet.wifi.scrambler import sequence
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from support.radio import gaussian

SEEDS, SMALL = st.integers(0, 2**32), st.integers(1, 5)
LENGTHS = st.lists(st.integers(1, 9), min_size=1, max_size=4).map(np.array)
PILOTS = np.array([-21, -7, 7, 21]) / 64


@given(SEEDS, LENGTHS, SMALL, SMALL, SMALL, st.booleans())
def test_products(seed, symbols, k, rows, columns, shared):
    rng = np.random.default_rng(seed)
    M = gaussian(rng, len(symbols), 1 if shared else k, rows, columns)
    v = gaussian(rng, symbols.sum(), k, columns)
    y = (M.repeat(symbols, 0) @ v[..., None])[..., 0]
    assert_allclose(apply(M, v, symbols), y, atol=1e-4)
    outer = np.split(y[..., None] * v[:, :, None].conj(), symbols.cumsum()[:-1])
    assert_allclose(correlate(y, v, symbols), [part.sum(0) for part in outer], atol=1e-3)


@pytest.mark.parametrize(("step", "most"), [(0, 0.1), (0.01, 0.3), (0.1, 0.75), (0.5, 1.05)])
def test_the_phase_smoother_comes_near_the_best_one_for_the_true_walk(step, most):
    """The steady state of that one has an error variance of r / sqrt(1 + 4 r / q)."""
    rng, strength = np.random.default_rng(0), np.full((200, 100), 100.0)
    phases = np.cumsum(0.2 + step * rng.standard_normal(strength.shape), 1)
    sums = strength * np.exp(1j * phases) + strength**0.5 * gaussian(rng, *strength.shape)
    error = np.mean(np.angle(np.exp(1j * (smooth_phases(sums, strength) - phases))) ** 2) / 0.005
    best = (1 + 4 * 0.005 / step**2) ** -0.5 if step else 2 / 100
    assert 0.85 * best < error < min(1.6 * best, most)


def test_a_weak_phase_does_not_slip():
    """The pilots of the weakest PPDU that decodes have twice this strength."""
    rng, strength = np.random.default_rng(0), np.full((100, 200), 3.0)
    phases = 0.1 * np.arange(200)
    sums = strength * np.exp(1j * phases) + strength**0.5 * gaussian(rng, *strength.shape)
    plain, smoothed = np.unwrap(np.angle(sums)) - phases, smooth_phases(sums, strength) - phases
    assert abs(smoothed).max() < np.pi < abs(plain).max() and smoothed.std() < 0.1


def tracked(symbols, sfo=0.0, gain=1.0, extra_noise=0.0, seed=0):
    """Pilots 30 dB above the noise, with a CFO of 1e-4. Returns the track and the true phases."""
    rng, times = np.random.default_rng(seed), Windows(120, 80).at(symbol_numbers(symbols))
    expected, phases = single(30 * gaussian(rng, len(times), 4, 2)), 2e-4 * np.pi * times
    turned = np.exp(1j * (phases[:, None] - 2 * np.pi * PILOTS * sfo * times[:, None]))
    noise = np.reshape(1 + extra_noise, (-1, 1, 1)) * gaussian(rng, *expected.shape)
    y = single(np.reshape(gain, (-1, 1, 1)) * expected * turned[..., None] + noise)
    whiteners = np.tile(np.eye(2), (len(symbols), 1, 1, 1))
    return track(y, expected, symbols, whiteners, PILOTS, Windows(120, 80)), phases


@pytest.mark.parametrize("sfo", [-110e-6, 0, 30e-6])
def test_clock_and_carrier_offsets_are_tracked(target, sfo):
    found, phases = tracked(np.array([900, 30, 200]), sfo)
    assert_allclose(found.sfo, sfo, atol=4e-6)
    assert_allclose(found.cfo, 1e-4, atol=1e-6)
    assert_allclose(found.phases, phases, atol=0.02)
    assert_allclose(found.median_error, 0.95, atol=0.2)
    assert (found.gains == 1).all()


def test_a_gain_step_is_followed_and_a_collision_is_not(target):
    gain, hit = np.repeat([1, 0.8], 30), np.arange(60) // 5 == 2
    found, phases = tracked(np.array([60]), gain=gain, extra_noise=100 * hit)
    assert_allclose(found.gains, gain, atol=0.04)
    assert_allclose(found.phases, phases, atol=0.02)
    assert_array_equal(found.errors > 10, hit)


@given(SEEDS, st.sampled_from(["1/2", "2/3", "3/4", "5/6"]), st.integers(1, 9))
def test_bcjr_is_the_search_of_all_codewords(target, seed, rate, k):
    code = mimodet.code(f"conv-{rate}")
    words = code.encode(np.array(list(itertools.product((0, 1), repeat=k)))).astype(bool)
    llrs = np.random.default_rng(seed).normal(0, 4, words.shape[1]).astype(np.float32)
    metrics = (words @ llrs)[:, None]
    expected = np.where(words, metrics, -np.inf).max(0) - np.where(words, -np.inf, metrics).max(0)
    assert_allclose((code._extrinsic(llrs) + llrs).clip(-1e3), expected.clip(-1e3), atol=0.05)


@pytest.mark.parametrize(("k", "tail_biting"), [(5000, False), (5000, True), (40, True)])
def test_bcjr_agrees_with_viterbi_across_its_windows(target, k, tail_biting):
    rng, code = np.random.default_rng(k), mimodet.code("conv-1/2", k=k, tail_biting=tail_biting)
    sent = 2.0 * code.encode(rng.integers(2, size=(20000 // k, k))) - 1
    llrs = np.float32(4 * (sent + 0.7 * rng.standard_normal(sent.shape)))
    differ = (code._extrinsic(llrs) + llrs > 0) != code.encode(code.decode(llrs))
    assert differ.mean() < 2e-3 and abs(code._extrinsic(llrs)[:, [0, -1]]).mean() > 5


def data_field(rng, length, seed=77, **mode):
    """Return a layout, its octets as the kernel gives them, and its bits in a detector's order."""
    mode = checked_mode(**mode)
    layout = mode.format.layout(mode, length)
    octets = rng.integers(256, size=layout.n_pld // 8, dtype=np.uint8)
    octets[0] = 0
    bits = np.unpackbits(octets, count=layout.n_pld, bitorder="little") ^ sequence(
        seed, layout.n_pld
    )
    octets[0] = np.packbits(bits[:8], bitorder="little")[0]
    points = mimodet.constellation_points(coding.CONSTELLATIONS[mode.n_bpscs])
    labels = abs(coding.encode(layout, bits).transpose(1, 2, 0)[..., None] - points).argmin(3)
    return layout, octets, (labels[..., None] >> np.arange(mode.n_bpscs)[::-1] & 1).ravel() > 0


@given(
    SEEDS,
    st.lists(
        st.tuples(st.integers(0, 31), st.integers(1, 700), st.booleans()), min_size=1, max_size=3
    ),
)
def test_data_fields_decode_in_one_call(target, seed, ppdus):
    rng = np.random.default_rng(seed)
    layouts, octets, bits = zip(
        *(data_field(rng, n, seed % 127 + 1, format="ht", mcs=m, ldpc=c) for m, n, c in ppdus),
        strict=True,
    )
    octets, bits = np.concatenate(octets), np.concatenate(bits)
    llrs, decoded = (
        np.float32(np.where(bits, 6, -6) + 1.2 * rng.standard_normal(len(bits))),
        ~octets,
    )
    feedback = np.full_like(llrs, np.nan)
    coding.decode(layouts, llrs, decoded, feedback=feedback)
    assert_array_equal(decoded, octets)
    assert_array_equal((feedback > 0)[feedback != 0], bits[feedback != 0])
    assert not np.isnan(feedback).any() and np.count_nonzero(feedback) >= sum(
        x.n_pld for x in layouts
    )


@pytest.mark.parametrize("code", ["bcc", "ldpc"])
def test_known_octets_stay_and_are_fed_back_as_certain(code):
    rng = np.random.default_rng(0)
    layout, octets, bits = data_field(rng, 300, format="vht", mcs=4, ldpc=code == "ldpc")
    known = np.uint8(np.arange(len(octets)) < 150)
    llrs, decoded = np.float32(rng.standard_normal(len(bits))), octets * known
    feedback = np.empty_like(llrs)
    coding.decode([layout], llrs, decoded, known, feedback)
    assert_array_equal(decoded[:150], octets[:150])
    certain = np.isinf(feedback)
    assert certain.sum() >= 1200 and ((feedback > 0) == bits)[certain].all()


def test_repeated_ldpc_bits_count():
    layout, octets, bits = data_field(
        np.random.default_rng(0), 1, format="ht", mcs=3, ldpc=True, stbc=True
    )
    llrs, decoded = np.float32(np.where(bits, 1, -1)), ~octets
    llrs[: -ldpc.plan(layout.mode, layout.n_pld).n_rep] = 0
    coding.decode([layout], llrs, decoded)
    assert_array_equal(decoded, octets)


def test_sizes_that_do_not_agree_are_refused():
    v, M = np.zeros((3, 2, 1), np.complex64), np.zeros((2, 1, 1, 1))
    for symbols in ([1, 1], [2, 2], [3, 0], [4, -1], [3]):
        with pytest.raises(ValueError, match="do not fit"):
            apply(M, v, np.array(symbols))
    layout, octets, bits = data_field(np.random.default_rng(0), 50, format="ht", mcs=0)
    with pytest.raises(ValueError, match="wrong size"):
        coding.decode([layout], np.float32(bits[1:]), octets)
    for wrong in (
        layout._replace(n_sym=2),
        layout._replace(mode=checked_mode("ht", 0, ldpc=True), n_sym=2),
    ):
        with pytest.raises(ValueError, match="do not agree"):
            coding.decode([wrong], np.float32(bits), octets)
    with pytest.raises(ValueError, match="out of range"):
        wifi_kernels.Coding(np.int32([0, 2]), mimodet.code("conv-1/2")._kernel)
