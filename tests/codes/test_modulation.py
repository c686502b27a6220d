import pickle

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet.detectors.table import TABLE

WITH_PRIORS = [name for name, row in TABLE.items() if row.takes_prior]


def transmit(link, n_rx, words, snr_db, seed=0):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (words, link.k), np.uint8)
    x, noise_var = link.encode(bits), link.n_tx / 10 ** (snr_db / 10)
    H, w = (
        rng.standard_normal((len(x), n_rx, size, 2), np.float32).view(np.complex64)[..., 0] / 2**0.5
        for size in (link.n_tx, 1)
    )
    return bits, np.einsum("brt,bt->br", H, x) + noise_var**0.5 * w[..., 0], H, noise_var


def failures(found, bits):
    return int((found.bits != bits).any(axis=1).sum())


def test_bits_fill_the_vectors_stream_by_stream_msb_first():
    names, order = ["qpsk", "1024qam", "16qam"], np.random.default_rng(0).permutation(648)
    link = mimodet.coded_modulation("ldpc-648-1/2", 3, names, interleaver=order)
    bits = np.random.default_rng(1).integers(0, 2, (2, 324))
    symbols, x = link.symbols(bits), link.encode(bits)
    assert link.vectors == 41
    text = "".join(f"{a:02b}{b:010b}{c:04b}" for a, b, c in symbols)
    sent = np.array(list(text), int).reshape(2, -1)
    assert np.array_equal(sent[:, :648], link.code.encode(bits)[:, order])
    assert np.array_equal(*sent[:, 648:])
    for stream, name in enumerate(names):
        assert np.array_equal(x[:, stream], mimodet.constellation_points(name)[symbols[:, stream]])


def test_the_seeded_order_is_that_of_splitmix64():
    def hashes(x):
        for _ in range(44):
            z = x = (x + 0x9E3779B97F4A7C15) % 2**64
            z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
            z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
            yield z ^ z >> 31

    assert next(hashes(0)) == 0xE220A8397B1DCDAF  # the generator's well-known first output
    code, bits = mimodet.code("conv-1/2", k=16), np.arange(16) % 3 % 2
    for seed in (0, 7):
        order = sorted(range(44), key=list(hashes(seed)).__getitem__)
        sent = mimodet.coded_modulation(code, 1, "bpsk", interleaver=seed).symbols(bits)
        assert np.array_equal(sent[:, 0], code.encode(bits)[order])


def test_mmse_with_three_passes_beats_sionnas_at_a_decibel_less():
    # Sionna 2.2's MMSE-PIC loses 0.04 of the words at 12 dB, and 0.38 at 11 dB.
    link = mimodet.coded_modulation("ldpc-1296-1/2", 4, "16qam")
    det = mimodet.detector("mmse", 4, 4, "16qam")
    for snr_db, most in ((11, 0.12), (12, 0.02)):
        bits, *received = transmit(link, 4, 400, snr_db)
        assert failures(link.decode(det, *received, passes=3), bits) < most * 400


@pytest.mark.parametrize("name", WITH_PRIORS)
def test_passes_help_every_detector_that_takes_priors(name):
    link = mimodet.coded_modulation("ldpc-648-1/2", 4, "qpsk")
    det = mimodet.detector(name, 4, 4, "qpsk")
    bits, *received = transmit(link, 4, 150, 3)
    one, three = (link.decode(det, *received, passes=passes) for passes in (1, 3))
    assert failures(one, bits) > 40
    changes = (one.bits != bits).any(axis=1).astype(int) - (three.bits != bits).any(axis=1)
    assert changes.sum() > 4 * np.count_nonzero(changes) ** 0.5
    assert failures(three, bits) < 0.6 * failures(one, bits)
    assert (three.bits == bits)[three.valid].all()
    assert (three.passes[~three.valid] == 3).all()


def test_a_word_that_has_decoded_takes_no_further_pass(monkeypatch):
    link = mimodet.coded_modulation("ldpc-648-1/2", 4, "16qam")
    det, seen = mimodet.detector("mmse", 4, 4, "16qam"), []
    llrs = det.llrs
    monkeypatch.setattr(det, "llrs", lambda y, *a, **k: seen.append(len(y)) or llrs(y, *a, **k))
    _, y, H, noise_var = transmit(link, 4, 60, 11.3)
    found = link.decode(det, y, H, noise_var, passes=4)
    assert seen == [link.vectors * (found.passes > before).sum() for before in range(4)]
    assert seen[0] > seen[1] > seen[2]
    for word in (0, 1, 2):
        part = slice(word * link.vectors, (word + 1) * link.vectors)
        alone = link.decode(det, y[part], H[part], np.full(link.vectors, noise_var), passes=4)
        assert np.array_equal(alone.bits[0], found.bits[word])


@pytest.mark.parametrize(
    ("code", "constellation", "name"),
    [
        ("conv-3/4", "8psk", "zf"),
        ("ldpc-648-2/3", "qpsk/64qam", "auto"),
        ("ldpc-1944-1/2", "1024qam", "mmse"),
    ],
)
def test_other_links_with_erased_vectors_and_a_covariance(code, constellation, name):
    link = pickle.loads(pickle.dumps(mimodet.coded_modulation(code, 2, constellation)))
    bits, y, H, noise_var = transmit(link, 4, 5, 35)
    y[::40] = np.nan
    covariances = np.broadcast_to(noise_var * np.eye(4), (len(y), 4, 4))
    found = link.decode(mimodet.detector(name, 2, 4, constellation), y, H, noise_cov=covariances)
    assert np.array_equal(found.bits, bits)
    assert found.valid.all()


@pytest.mark.parametrize(
    ("code", "detector", "vectors", "passes", "message"),
    [
        ("conv-1/2", ("mmse", 2, 2, "qpsk"), 503, 2, "use one pass, or LDPC"),
        ("ldpc-648-1/2", ("zf", 2, 2, "qpsk"), 162, 2, "takes no prior.*or one pass"),
        ("ldpc-648-1/2", ("df", 2, 2, "qpsk"), 162, 1, "no sound soft output"),
        ("ldpc-648-1/2", ("mmse", 2, 2, "16qam"), 162, 1, "does not fit"),
        ("ldpc-648-1/2", ("mmse", 2, 2, "qpsk"), 161, 1, "whole codewords of 162 vectors"),
        ("ldpc-648-1/2", ("mmse", 2, 2, "qpsk"), 162, 0, "passes must be"),
    ],
)
def test_what_cannot_work_is_refused(code, detector, vectors, passes, message):
    link = mimodet.coded_modulation(code, 2, "qpsk")
    with pytest.raises(ValueError, match=message):
        link.decode(mimodet.detector(*detector), np.ones((vectors, 2)), np.eye(2), 1, passes=passes)


@pytest.mark.parametrize("interleaver", [-1, "random", [0, 1, 2], [0] * 648, np.arange(648.0)])
def test_a_bad_interleaver_is_refused(interleaver):
    with pytest.raises(ValueError, match="interleaver must"):
        mimodet.coded_modulation("ldpc-648-1/2", 2, "qpsk", interleaver=interleaver)
