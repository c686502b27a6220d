"""The OFDM kernels against float64 NumPy, on every SIMD target and at awkward sizes."""

import numpy as np
import pytest
from gnuradio.mimodet._kernels import ofdm as kernels
from gnuradio.mimodet.ofdm import arrays
from gnuradio.mimodet.ofdm.demodulation import Timing, demodulate
from gnuradio.mimodet.ofdm.front_end import FrontEnd
from gnuradio.mimodet.ofdm.numerology import Numerology
from gnuradio.mimodet.ofdm.synchronisation import PacketDetector, Repeat
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from support.radio import gaussian, wave

SEEDS, SMALL, LONG = st.integers(0, 2**32), st.integers(1, 5), st.integers(1, 90)


def holding(y, origin=0):
    """A stream with these samples as they are."""
    stream = FrontEnd(len(y))
    stream.samples, stream.origin = arrays.single(y), origin
    return stream


def cleaned(y, piece=10**9):
    stream = FrontEnd(len(y))
    for first in range(0, y.shape[1], piece):
        stream.push(y[:, first : first + piece])
    return stream.samples[:, -stream.origin : stream.end - stream.origin], stream


@given(SEEDS, SMALL, SMALL, SMALL, LONG, st.booleans(), st.booleans())
def test_products(target, seed, i, j, k, columns, one_a, one_b):
    rng = np.random.default_rng(seed)
    a, b = gaussian(rng, 3 - 2 * one_a, i, j, columns), gaussian(rng, 3 - 2 * one_b, j, k, columns)
    close = {"atol": 1e-4, "rtol": 1e-5}
    assert_allclose(arrays.on_subcarriers(a, b), (a[:, :, :, None] * b[:, None]).sum(2), **close)
    assert_allclose(arrays.multiply(a[..., 0], b[:, :, 0]), a[..., 0] @ b[:, :, 0], **close)
    assert_allclose(arrays.transform(a, b[0, 0].T), a @ b[0, 0].T, **close)
    assert_allclose(arrays.gram(a), np.einsum("fijc,fkjc->fik", a, a.conj()), **close)
    assert_allclose(arrays.energy(a), (abs(a) ** 2).sum((1, 2)), **close)
    places, factors = rng.integers(a[0].size, size=columns), rng.normal(size=columns)
    picked = factors * a.real.reshape(len(a), -1)[:, places]
    assert_allclose(arrays.gather(a.real, places, factors, 9 * k - 9), picked, **close)


@given(SEEDS, st.integers(0, 3), st.integers(1, 24), st.floats(-30, 30))
def test_inverses(seed, frames, n, decades):
    root = gaussian(np.random.default_rng(seed), frames, 2, n, 2 * n).astype(complex)
    definite = 10**decades * root @ root.conj().swapaxes(2, 3)
    for matrices in (definite, definite.swapaxes(2, 3), np.linalg.cholesky(definite)):
        identities = np.broadcast_to(np.eye(n), matrices.shape)
        assert_allclose(arrays.inverse(matrices) @ matrices, identities, atol=1e-9)
    assert arrays.inverse(arrays.single(definite)).dtype == np.complex64


@given(SEEDS, SMALL, SMALL, st.integers(1, 9), st.sampled_from([2, 8, 64, 256]), st.booleans())
def test_demodulation_is_an_fft_without_the_cfo_and_the_delay(
    target, seed, n_rx, frames, symbols, size, vectors
):
    rng = np.random.default_rng(seed)
    y, phases = gaussian(rng, n_rx, 700), rng.normal(size=(frames, symbols))
    carriers = rng.permutation(size)[: rng.integers(1, size + 1)] - size // 2
    start, windows = rng.integers(-300, 800, frames), rng.uniform(-90, 90, (frames, symbols))
    timing = Timing(start + 10**12, rng.uniform(-0.5, 0.5, frames), rng.normal(0, 1e-3, frames))
    Y = demodulate(
        holding(y, 10**12),
        timing,
        windows,
        Numerology(size, 0, []),
        carriers,
        phases,
        vectors=vectors,
    )
    Y = Y.transpose(0, 3, 1, 2) if vectors else Y
    padded = np.pad(y, ((0, 0), (1000, 1000)))
    for f, s in np.ndindex(frames, symbols):
        wanted = windows[f, s] * (1 + timing.sfo[f])
        n = round(wanted) + np.arange(size)
        x = padded[:, 1000 + start[f] + n] * np.exp(-2j * np.pi * timing.cfo[f] * n)
        dft = np.exp(-2j * np.pi * np.outer(n - wanted, carriers) / size - 1j * phases[f, s])
        assert_allclose(Y[f, :, s], x @ dft / size**0.5, atol=3e-4)


@given(SEEDS, st.integers(1, 9), st.integers(1, 300), st.floats(-12, 12))
@settings(max_examples=20)
def test_the_evidence_is_the_likelihood_ratio(target, seed, n_rx, places, decades):
    """The antennas are independent, so that none is cancelled, and have scales of their own."""
    rng, repeats = np.random.default_rng(seed), [(0, 2, 8), (5, 7, 9)]
    y = gaussian(rng, n_rx, 16 * (places + 21))
    y += 0.5 * np.roll(y, 32, axis=1) + 0.3 * np.roll(y, 1, axis=1)
    evidence, turns = np.empty(places, np.float32), np.empty((2, places), np.complex64)
    scaled = arrays.single(y * 10 ** (decades + rng.uniform(-2, 2, (n_rx, 1))))
    kernels.find(scaled, repeats, 0, 3.0, evidence, turns, target)
    apart, alike = np.zeros(places), np.full(places, 3.0)
    for (start, period, length), turn in zip(16 * np.array(repeats), turns, strict=True):
        at = start + 16 * np.arange(places)[:, None] + np.arange(length)
        first, second = y[:, at], y[:, at + period]
        R = (abs(first) ** 2 + abs(second) ** 2).sum(2) / 2
        rho = (second * first.conj()).sum(2) / R
        Q = sum((x[..., 1::2] * x[..., ::2].conj()).sum(2) for x in (first, second))
        likeness = np.clip(1.1 * abs(Q / R) ** 2 - 0.1, 0, 1)
        share = (1 - likeness) / (1 + likeness)
        common = (share**2 * rho * abs(rho) / (1 - abs(rho) ** 2)).sum(0)
        assert_allclose(turn, common, atol=1e-3)
        along = np.maximum((rho * np.exp(-1j * np.angle(common))).real, 0)
        apart -= length * (share * np.log(1 - along**2)).sum(0)
        alike += length * abs((share * rho).sum(0)) ** 2 / n_rx
    assert_allclose(evidence, np.maximum(apart, alike), rtol=2e-3)


@given(SEEDS, SMALL, st.integers(1, 3000))
@settings(max_examples=15)
def test_cleaning_and_finding_do_not_depend_on_the_pieces(target, seed, n_rx, piece):
    rng = np.random.default_rng(seed)
    y = gaussian(rng, n_rx, 6000) * (1 + 30 * (rng.random(6000) < 0.002))
    y[:, 3000:3320] = np.tile(3 * gaussian(rng, n_rx, 16), 20)
    y += gaussian(rng, n_rx, 1) + gaussian(rng, n_rx, 1) * wave(y, rng.random())
    assert_array_equal(cleaned(y, piece)[0], cleaned(y)[0])

    def starts(piece):
        stream, found = FrontEnd(n_rx), []
        finder = PacketDetector(stream, [Repeat(0, 16, 304)], shadow=500)
        for first in range(0, 6000, piece):
            stream.push(y[:, first : first + piece])
            found += finder.search().start.tolist()
            stream.release(finder.needed)
        return found

    assert starts(piece) == starts(6000) and min(abs(np.array(starts(piece)) - 3000)) <= 32


@given(SEEDS, SMALL)
@settings(max_examples=15)
def test_any_bits_at_all_come_out_finite_and_leave_no_trace(target, seed, n_rx):
    rng = np.random.default_rng(seed)
    y = arrays.single(gaussian(rng, n_rx, 16000))
    y[:, 500:2500] = rng.integers(2**32, size=(n_rx, 4000), dtype=np.uint32).view(np.complex64)
    y[:, 2500:3000] = 0
    out, stream = cleaned(y)
    assert np.isfinite(out).all()
    assert np.isfinite(PacketDetector(stream, [Repeat(0, 32, 48)]).search().cfo).all()
    assert np.mean(abs(out[:, 12000:] - y[:, 12000 : stream.end]) ** 2) < 0.01


def test_clean_samples_stay_as_they_are(target):
    """Bursts are 30 dB above the gaps, and neither their edges nor their peaks are impulses."""
    rng = np.random.default_rng(0)
    y = arrays.single(gaussian(rng, 2, 100_000) * np.where(np.arange(100_000) % 1111 < 700, 30, 1))
    out, stream = cleaned(y)
    assert_array_equal(out, y[:, : stream.end])
    assert y.shape[1] - stream.end < 128 and (stream.blanked, stream.tones) == (0, [])


@pytest.mark.parametrize("level_db", [-5, 10, 40])
@pytest.mark.parametrize("tones", [[0], [0.5], [10.5 / 64], [0, 0.002], [-0.31, 0.1, 0.11]])
def test_tones_are_left_20_db_below_the_rest(target, tones, level_db):
    rng = np.random.default_rng(0)
    rest = gaussian(rng, 2, 20_000)
    lines = sum(np.exp(2j * np.pi * rng.random((2, 1))) * wave(rest, f) for f in tones)
    out, stream = cleaned(rest + 10 ** (level_db / 20) * lines)
    assert np.mean(abs(out[:, 8000:] - rest[:, 8000 : stream.end]) ** 2) < 0.01 * len(tones)


@pytest.mark.parametrize("kind", ["beat", "chirp", "walk", "step", "ramp", "on", "off"])
def test_tones_that_change_are_followed(target, kind):
    """They are 10 dB above the rest, and are left at least 6 dB below it."""
    rng, n = np.random.default_rng(0), np.arange(40_000)
    line = {
        "beat": 1 + np.exp(0.0025j * n),  # DC, and a carrier too close to be told from it
        "chirp": np.exp(1j * (n + 3e-8 * n**2)),
        "walk": np.exp(1j * (n + 0.002 * rng.normal(size=len(n)).cumsum())),
        "step": np.where(n < 15_000, 1, -1j),
        "ramp": n / len(n),
        "on": np.exp(1j * n) * (n > 15_000),
        "off": np.exp(1j * n) * (n < 15_000),
    }[kind]
    rest = gaussian(rng, 2, len(n))
    out, stream = cleaned(rest + 10**0.5 * line)
    assert np.mean(abs(out[:, 17_000:] - rest[:, 17_000 : stream.end]) ** 2) < 0.25


def test_impulses_are_blanked(target):
    rng = np.random.default_rng(0)
    y, hit = gaussian(rng, 2, 20_000), rng.random((2, 20_000)) < 0.01
    out, stream = cleaned(y + 30 * hit * np.exp(2j * np.pi * rng.random(y.shape)))
    assert_array_equal(out, arrays.single(y * ~hit)[:, : stream.end])
    assert stream.blanked == hit[:, : stream.end].sum()


def test_sizes_that_do_not_agree_are_refused(target):
    y, real = np.zeros((2, 2000), np.complex64), np.zeros(5, np.float32)
    three, one, bins = np.zeros((1, 2, 3), np.complex64), np.zeros((1, 1)), np.zeros(1, np.int32)
    for call, arguments in [
        (kernels.Cleaner(2).run, (y, 1024, 16)),
        (kernels.Cleaner(2).run, (y, 0, 1)),
        (kernels.Cleaner(3).run, (y, 1024, 1)),
        (kernels.find, (y, [(0, 1, 1)], 0, 0.0, real, y)),
        (kernels.find, (y, [(0, 0, 1)], 0, 0.0, real, y[0, :5])),
        (kernels.demodulate, (y, one, one, one, 48, bins, False, y[0, :2])),
        (kernels.demodulate, (y, one, one, one, 64, bins + 32, False, y[0, :2])),
        (kernels.demodulate, (y, one, one, one, 64, bins, False, y[0, :1])),
        (kernels.multiply, (three, three, three)),
        (kernels.gram, (three, three)),
        (kernels.column_energy, (three, real)),
    ]:
        with pytest.raises(ValueError):
            call(*arguments, target)
    for place in (-1, 5):
        with pytest.raises(ValueError, match="out of range"):
            arrays.gather(real[None], [place], [1])
