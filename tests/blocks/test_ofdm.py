"""The MIMO-OFDM link and its parts."""

import json

import numpy as np
import pytest
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet.link.frame import Frame
from numpy.testing import assert_allclose, assert_array_equal

from support.graphs import c32, source, tag, tags_in, through
from support.outside import OUTSIDE, needs_outside
from support.problems import SAMPLES, gaussian


def collected(graph, block, ports, cut=10_000_000):
    sinks = [blocks.vector_sink_c() for _ in range(ports)]
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)
    mimodet.run(graph, cut)
    return np.array([sink.data() for sink in sinks])


def transmit(n_tx, constellation, packets, **options):
    graph, tx = (
        gr.top_block(),
        mimodet.ofdm_transmitter(n_tx, constellation, packets.shape[1], **options),
    )
    graph.connect(source(packets.ravel()), tx)
    return collected(graph, tx, n_tx).reshape(n_tx, len(packets), tx.frame_samples())


def propagate(samples, n_rx, snr_db, taps=8, offset=0.0, seed=0):
    """Multipath, frequency offset and noise in plain NumPy."""
    rng, samples = np.random.default_rng(seed), samples.reshape(len(samples), -1)
    paths = gaussian(rng, n_rx, len(samples), taps) / taps**0.5
    y = np.array(
        [sum(np.convolve(x, h) for x, h in zip(samples, row, strict=True)) for row in paths]
    )
    deviation = 0.2 * (len(samples) / 10 ** (snr_db / 10)) ** 0.5
    return y * np.exp(2j * np.pi * offset * np.arange(y.shape[1])) + deviation * gaussian(
        rng, *y.shape
    )


def receive(samples, n_tx, constellation, size, cut=10_000_000, **options):
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    rx = mimodet.ofdm_receiver(n_tx, len(samples), constellation, size, **options)
    for port, antenna in enumerate(samples):
        graph.connect(source(antenna), (rx, port))
    graph.connect(rx, sink)
    mimodet.run(graph, cut)
    packets = np.reshape(sink.data(), (-1, size))
    assert tags_in(sink, "packet_len") == [(k * size, size) for k in range(len(packets))]
    assert rx.packets() == len(packets)
    return packets


def numbered(count, size):
    packets = np.random.default_rng(size).integers(256, size=(count, size))
    packets[:, 0] = range(count)
    return packets


@pytest.mark.parametrize("impairment", ["none", "multipath", "delay", "offset", "gaps", "all"])
@pytest.mark.parametrize("n", [2, 4])
def test_bytes_to_bytes(n, impairment):
    packets, has = numbered(8, 150), lambda name: impairment in (name, "all")
    frames = list(transmit(n, "16qam", packets, gap=0).transpose(1, 0, 2))
    silences = np.random.default_rng(1).integers(1, 900, 8) * has("gaps")
    parts = [np.zeros((n, 333 * has("delay")))] + [
        np.pad(f, ((0, 0), (0, s))) for f, s in zip(frames, silences, strict=True)
    ]
    air = np.concatenate([*parts, np.zeros((n, 400))], axis=1)
    received = propagate(air, n, 38, 10 if has("multipath") else 1, -0.012 * has("offset"))
    assert_array_equal(receive(received * 1e-3, n, "16qam", 150, cut=1500), packets)


@pytest.mark.parametrize(
    ("n_tx", "n_rx", "constellation", "size", "options"),
    [
        (1, 1, "bpsk", 1, {}),
        (2, 3, "64qam", 8192, {"detector": "mmse"}),
        (3, 4, "8psk", 77, {"detector": "df", "soft": False, "sync_antenna": 3}),
        (8, 8, "qpsk", 300, {"detector": "detnet", "layers": 5}),
    ],
)
def test_other_sizes_and_detectors(n_tx, n_rx, constellation, size, options):
    packets = numbered(3, size)
    packets[1, 1:] = 0
    assert_array_equal(
        receive(
            propagate(transmit(n_tx, constellation, packets), n_rx, 35, 3),
            n_tx,
            constellation,
            size,
            **options,
        ),
        packets,
    )


@pytest.mark.parametrize("damage", ["lost", "cut", "cut early", "jammed", "nan"])
def test_a_bad_frame_costs_that_frame_alone(damage):
    packets = numbered(6, 300)
    frames = list(transmit(2, "16qam", packets).transpose(1, 0, 2))
    frames[2] = {
        "lost": 0 * frames[2],
        "cut": frames[2][:, :777],
        "cut early": frames[2][:, :130],
        "jammed": frames[2]
        + (np.arange(frames[2].shape[1]) // 500 == 1)
        * gaussian(np.random.default_rng(0), *frames[2].shape),
        "nan": np.where(np.arange(frames[2].shape[1]) // 500 == 1, np.nan, frames[2]),
    }[damage]
    received = receive(
        propagate(np.concatenate(frames, axis=1), 2, 35, offset=0.004), 2, "16qam", 300
    )
    assert_array_equal(received, np.delete(packets, 2, axis=0))


def test_soft_decisions_gain_over_hard():
    """With 1.5 dB less, soft decisions still deliver more packets."""
    frames = transmit(2, "16qam", numbered(120, 100))

    def delivered(snr_db, soft):
        air = np.concatenate(
            [propagate(frames[:, k], 2, snr_db, seed=k) for k in range(120)], axis=1
        )
        return len(receive(air, 2, "16qam", 100, detector="detnet", soft=soft))

    assert 30 < delivered(16, False) < delivered(14.5, True)


@pytest.mark.parametrize(
    "case",
    [(1, "bpsk", 1), (2, "16qam", 200), (3, "8psk", 77), (4, "64qam", 1500), (8, "qpsk", 92)],
)
def test_the_interleaver_loses_no_bit(case):
    frame = Frame(*case)
    assert (
        len(set(frame.places)) == frame.coded_bits
        and frame.places.max() < frame.vectors * frame.bits_per_vector
    )


@pytest.mark.parametrize("cut", [1, 1000])
def test_the_estimator_finds_the_channel_and_the_noise(cut):
    rng, carriers, training = (
        np.random.default_rng(0),
        np.r_[-26:0, 1:27],
        mimodet.orthogonal_training(2, 52),
    )
    assert_allclose(
        np.einsum("sct,scu->ctu", training, training.conj()), [4 * np.eye(2)] * 52, atol=1e-5
    )
    H = np.fft.fft(gaussian(rng, 5, 3, 2), 64, axis=0)[carriers]
    bins = 0.1 * gaussian(rng, 3, 9, 64)
    bins[:, 2:6, carriers] += np.einsum("crt,sct->rsc", H, training)
    block = mimodet.ofdm_estimator(3, 64, carriers, training, max_delay=8)
    y, sink = through(
        block, *(source(antenna, [tag(2, "packet_len", 6)]) for antenna in bins), cut=cut
    )
    assert_allclose(y, bins[:, 6:8, carriers].reshape(3, -1).T, atol=1e-6)
    ((_, estimate),), ((_, noise_var),) = tags_in(sink, "csi"), tags_in(sink, "noise_var")
    error = np.mean(abs(estimate - H.ravel()) ** 2)
    assert error < 0.01 / 4 / 2 and noise_var == pytest.approx(0.01 + 2 * error, rel=4 / 500**0.5)
    assert tags_in(sink, "packet_len") == [(0, 104)]


def tracked(y, H, pilot_indices, noise_var, tags=(), cut=10_000_000):
    """Run (symbols, carriers, n_rx) through the tracker and zero forcing."""
    carriers, n_rx, n_tx = H.shape
    graph, sink = gr.top_block(), blocks.vector_sink_c(n_tx)
    graph.connect(
        source(y.reshape(-1, n_rx), [tag(0, "csi", c32(H)), *tags]),
        mimodet.phase_tracker(n_tx, n_rx, carriers, pilot_indices, [1, 1, -1, 1]),
        mimodet.zf_detector(
            n_tx, n_rx, "qpsk", "estimates", n_carriers=carriers - 4, noise_var=noise_var
        ),
        sink,
    )
    mimodet.run(graph, cut)
    return np.reshape(sink.data(), (len(y), -1, n_tx)), sink


@pytest.mark.parametrize("cut", [5, 100_000])
def test_each_transmitters_phase_is_tracked(cut):
    rng, pilots = np.random.default_rng(0), [1, 4, 7, 10]
    H, x = gaussian(rng, 12, 4, 2), gaussian(rng, 9, 12, 2)
    x[:, pilots] = np.array([1, 1, -1, 1])[:, None]
    y = np.einsum("crt,sct->scr", H, x * np.exp(1j * np.outer(range(9), [0.4, -0.25]))[:, None])
    tags = [
        tag(0, "packet_len", 108),
        tag(26, "note", 1),
        tag(72, "csi", "bad"),
        tag(96, "csi", c32(H)),
    ]
    found, sink = tracked(y, H, pilots, 0.1, tags, cut)
    expected = np.delete(x, pilots, axis=1)
    expected[6:8] = 0
    assert_allclose(found, expected, atol=1e-4)
    assert (tags_in(sink, "packet_len"), tags_in(sink, "note")) == ([(0, 72)], [(16, 1)])
    assert any(at == 48 and "wrong type" in cause for at, cause in tags_in(sink, "csi_error"))


@needs_outside
def test_an_over_the_air_capture():
    capture = np.load(OUTSIDE / "channels/renew_8x2_qpsk_capture.npz")
    x, _ = tracked(capture["y"], capture["H"], capture["pilot_idx"], float(capture["noise_var"]))
    nearest = (np.sign(x.real) + 1j * np.sign(x.imag)) / 2**0.5
    evm_db = 10 * np.log10(np.mean(abs(x - nearest) ** 2, axis=(0, 1)))
    print("EVM", evm_db)
    assert (evm_db <= [-20, -15]).all()


def test_the_multipath_channel():
    def response(x, cut=10_000_000, **options):
        graph, channel = (
            gr.top_block(),
            mimodet.multipath_channel(1, 200, **{"snr_db": 300, **options}),
        )
        graph.connect(source(x), channel)
        return collected(graph, channel, 200, cut)

    impulse = np.eye(12, dtype=complex)[0]
    y = response(impulse, taps=3, delay=4)
    assert_allclose(
        np.mean(abs(y) ** 2, axis=0),
        np.r_[[0] * 4, [1, 0.316, 0.1], [0] * 5] / 1.416,
        rtol=4 / 200**0.5,
        atol=1e-9,
    )
    assert_allclose(
        response(impulse, 1, taps=3, delay=4, frequency_offset=0.1),
        y * np.exp(0.2j * np.pi * np.arange(12)),
        atol=1e-6,
    )
    assert np.mean(abs(response(0 * impulse, snr_db=10, amplitude=1)) ** 2) == pytest.approx(
        0.1, rel=4 / 2400**0.5
    )


def test_a_recording_is_interleaved_sigmf_and_plays_back(tmp_path):
    samples, graph = (
        gaussian(np.random.default_rng(0), 3, 9000).astype(np.complex64),
        gr.top_block(),
    )
    sink = mimodet.sigmf_sink(tmp_path / "take.1", 3, 2e6, frequency=2.4e9)
    for port, antenna in enumerate(samples):
        graph.connect(source(antenna), (sink, port))
    mimodet.run(graph, 1000)
    assert_array_equal(np.fromfile(tmp_path / "take.1.sigmf-data", "<c8"), samples.T.ravel())
    assert (
        json.loads((tmp_path / "take.1.sigmf-meta").read_text())["global"]["core:num_channels"] == 3
    )
    assert_array_equal(
        collected(gr.top_block(), mimodet.sigmf_source(tmp_path / "take.1.sigmf-meta", 3), 3, 777),
        samples,
    )
    with pytest.raises(ValueError, match="already there"):
        mimodet.sigmf_sink(tmp_path / "take.1", 3, 2e6)
    with pytest.raises(ValueError, match="it has 3 complex"):
        mimodet.sigmf_source(tmp_path / "take.1", 2)


def test_the_frozen_recording_still_decodes():
    samples = collected(gr.top_block(), mimodet.sigmf_source(SAMPLES / "frame-v1", 2), 2)
    assert bytes(receive(samples, 2, "qpsk", 16).ravel().tolist()) == b"learning to mimo"
