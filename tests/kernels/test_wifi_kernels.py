"""The kernels that take PPDUs from samples to MPDUs, against the same steps one at a time."""

import zlib

import numpy as np
import pytest
from gnuradio.mimodet import wifi
from gnuradio.mimodet._kernels.runtime import Stop, Stopped
from gnuradio.mimodet.ofdm.front_end import Samples
from gnuradio.mimodet.ofdm.synchronisation import Candidates
from gnuradio.mimodet.wifi import aggregation
from gnuradio.mimodet.wifi.acquisition import read_headers
from gnuradio.mimodet.wifi.data_fields import DataFields
from gnuradio.mimodet.wifi.demapping import Demapper
from gnuradio.mimodet.wifi.receiver import Receiver
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from support.radio import gaussian, resampled, wave

MODES = [
    {"format": "legacy", "mcs": 3},
    {"format": "ht", "mcs": 12, "ldpc": True},
    {"format": "ht", "mcs": 0},
    {"format": "vht", "mcs": 5, "streams": 2, "short_gi": True},
    {"format": "vht", "mcs": 1, "streams": 3},
]


def on_the_air(payloads, ppm=0, tone=0.0, evm=0.0, noise=0.02):
    """Return three antennas' samples of each payload in each mode, and the PPDUs' starts."""
    rng, parts = np.random.default_rng(0), []
    for payload in payloads:
        for mode in MODES:
            x = wifi.transmit(payload, **mode)
            x = np.pad(x + evm * x.std() * gaussian(rng, *x.shape), ((0, 0), (300, 100)))
            parts.append(gaussian(rng, 3, len(x)) @ x * wave(x, rng.uniform(-0.003, 0.003)))
    y = np.hstack(parts)
    narrow = np.convolve(gaussian(rng, y.shape[1]), np.hanning(40), "same") * wave(y, 0.2)
    y = (resampled(y, ppm) if ppm else y) + noise * gaussian(rng, *y.shape) + tone * narrow
    return y, 300 + np.cumsum([0, *(part.shape[1] for part in parts[:-1])])


def work_on(y, detector="mmse"):
    receiver = Receiver(3, detector)
    receiver.decoder.budget.seconds = 0
    receiver.push(y)
    return receiver, receiver.interrupt()


@pytest.mark.parametrize(
    ("detector", "faults"),
    [("auto", {"evm": 0.1}), ("mmse", {"ppm": 100, "noise": 0.1}), ("ep", {"tone": 0.02})],
)
def test_the_llrs_are_those_of_the_steps_in_python(target, monkeypatch, detector, faults):
    """No PPDU has an FCS, so that each one's LLRs are kept. Some symbols are hit."""
    y, starts = on_the_air([bytes(range(250)) * 2], **faults)
    y[:, starts[:, None] + np.arange(1000, 1060)] += 0.5
    kept, keep = [], DataFields.keep
    monkeypatch.setattr(DataFields, "keep", lambda *given: kept.append(given[2]) or keep(*given))
    results = []
    for _ in range(2):
        receiver, work = work_on(y, detector)
        results.append((receiver.decode(work).frames(), kept[:]))
        monkeypatch.setattr(Demapper, "kernel", lambda *_: None)
        kept.clear()
    (frames, fused), (_, stepwise) = results
    assert len(frames) == len(MODES) <= len(fused)
    assert any(made.tx_evm_db for made in frames) or "evm" not in faults
    for llrs, expected in zip(fused, stepwise, strict=True):
        assert np.mean(~np.isclose(llrs, expected, rtol=1e-3, atol=0.05)) < 0.002


def test_a_ppdu_does_not_depend_on_the_others_in_its_batch(target):
    mpdus = [wifi.with_fcs(bytes(size)) for size in range(10, 100, 5)]
    receiver, work = work_on(on_the_air(mpdus, tone=0.003)[0])
    together = receiver.decode(work).frames()
    assert [made.mpdus for made in together] == [[mpdu] for mpdu in mpdus for _ in MODES]
    for row in range(0, len(work), 7):
        (alone,) = receiver.decode(type(work)(work.stream, work.frames[[row]], work.end)).frames()
        assert_array_equal(alone.csi, together[row].csi)
        assert alone.frequency_offset == together[row].frequency_offset
    stop = Stop()
    stop.set()
    with pytest.raises(Stopped):
        receiver.decode(work, stop)


def test_headers_are_found_from_rough_candidates(target):
    y, starts = on_the_air([wifi.with_fcs(bytes(30))] * 4)
    stream, rng = Samples(np.complex64(y), 10**12), np.random.default_rng(0)
    near = np.r_[starts + rng.integers(-70, 70, len(starts)), -900, y.shape[1] + 5] + 10**12
    cfo = np.angle([np.vdot(y[:, s : s + 140], y[:, s + 16 : s + 156]) for s in starts])
    cfo = np.r_[cfo, 0, 0] / (32 * np.pi)
    found = read_headers(stream, Candidates(near, cfo[:, None] + 0.002, cfo))
    assert_allclose(found.start - 10**12, starts, atol=8)  # the paths are in the guard interval
    assert_allclose(found.cfo, cfo[:-2], atol=1e-4)
    assert [(h.format, h.mcs) for h in found.header] == [(m["format"], m["mcs"]) for m in MODES] * 4


def test_a_preamble_before_anything_but_bpsk_has_no_header(target):
    rng, x = np.random.default_rng(0), wifi.transmit(bytes(600), "legacy", 2)[0]
    y = np.hstack([np.r_[x[:320], x[400 + 80 * k : 720 + 80 * k]] for k in range(40)])[None]
    stream, starts = (
        Samples(np.complex64(y + 0.02 * gaussian(rng, *y.shape)), 0),
        np.arange(40) * 640,
    )
    assert (
        read_headers(stream, Candidates(starts, np.zeros((40, 1)), starts)).header.tolist()
        == [None] * 40
    )


@given(st.integers(0, 2**32))
@settings(max_examples=5)
def test_any_bits_at_all_give_no_mpdu_that_was_not_sent(target, seed):
    rng, mpdu = np.random.default_rng(seed), wifi.with_fcs(bytes(100))
    receiver, work = work_on(on_the_air([mpdu])[0])
    words = work.stream.samples.view(np.uint32)
    words[:, rng.integers(words.shape[1], size=40)] = rng.integers(2**32, size=(3, 40))
    words[:, rng.integers(work.end, size=3)] = 0x7FC00000  # NaN
    assert {each for made in receiver.decode(work).frames() for each in made.mpdus} <= {mpdu}
    near = work.frames.start + work.stream.origin // 2
    assert len(read_headers(work.stream, Candidates(near, rng.random((len(near), 1)), near))) <= 5


@given(st.binary(max_size=70), st.integers(0, 600))
def test_the_fcs_is_zlibs(body, bit):
    mpdu = bytearray(body + zlib.crc32(body).to_bytes(4, "little"))
    assert aggregation.split(bytes(mpdu), 0) == (({0: mpdu}, True) if body else ({}, False))
    mpdu[bit // 8 % len(mpdu)] ^= 1 << bit % 8
    assert aggregation.split(bytes(mpdu), 0) == ({}, False)


def test_a_subframe_that_reaches_past_the_psdu_is_left_out_even_without_an_fcs():
    assert aggregation.split(aggregation.aggregate([bytes(9)], 4095)[:-1], 4095, False) == (
        {},
        False,
    )


def test_a_detector_of_another_size_is_refused(monkeypatch):
    receiver, work = work_on(on_the_air([bytes(10)])[0])
    other = Demapper(3, "mmse", {}).kernel(work.frames.header[1].layout.mode)
    monkeypatch.setattr(Demapper, "kernel", lambda *_: other)
    with pytest.raises(ValueError, match="does not fit the PPDU"):
        receiver.decode(work)
