import itertools

import numpy as np
import pytest
from gnuradio import blocks, fec, gr
from gnuradio.mimodet.codes.convolutional import ConvolutionalCode

from support import reference_codes as reference

RATES = list(reference.SENT)
# Eb/N0 at which a word of some hundred bits often fails.
WATERFALL = {"1/2": 2.0, "2/3": 2.5, "3/4": 3.0, "5/6": 3.5}


def noisy(code, words, k, eb_n0_db, seed=1):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (words, k), np.uint8)
    return bits, reference.awgn_llrs(code.encode(bits), eb_n0_db, code.rate, rng)


def through(block, source, sink):
    graph = gr.top_block()
    graph.connect(source, block, sink)
    graph.run()
    return np.array(sink.data())


@pytest.mark.parametrize(("rate", "tail_biting"), list(itertools.product(RATES, [False, True])))
def test_the_encoder_is_the_shift_register(rate, tail_biting):
    code, rng = ConvolutionalCode(rate, tail_biting=tail_biting), np.random.default_rng(0)
    for k in range(16, 28):
        bits = rng.integers(0, 2, k)
        assert np.array_equal(code.encode(bits), reference.shift_register(bits, rate, tail_biting))


def test_the_signal_field_of_the_standards_example():
    # IEEE 802.11a, annex G: the SIGNAL field for 100 bytes at 36 Mbit/s, without its tail.
    field = [int(c) for c in "101100010011000000"]
    coded = "110100011010000100000010001111100111000000000000"
    assert "".join(map(str, ConvolutionalCode().encode(field))) == coded


@pytest.mark.parametrize("tail_biting", [False, True])
def test_words_are_those_of_gr_fec(tail_biting):
    code, k = ConvolutionalCode(tail_biting=tail_biting), 832
    mode = fec.CC_TAILBITING if tail_biting else fec.CC_TERMINATED
    bits = np.random.default_rng(2).integers(0, 2, (5, k), np.uint8)
    encoder = fec.cc_encoder_make(k, 7, 2, [109, 79], 0, mode, False)
    theirs = through(
        fec.encoder(encoder, 1, 1),
        blocks.vector_source_b(bits.ravel().tolist()),
        blocks.vector_sink_b(),
    ).reshape(5, -1)
    assert np.array_equal(code.encode(bits), theirs)
    assert np.array_equal(code.decode(2.0 * theirs - 1), bits)


@pytest.mark.parametrize("rate", RATES)
def test_errors_are_those_of_float64(rate):
    code = ConvolutionalCode(rate)
    bits, llrs = noisy(code, 1200, 301, WATERFALL[rate])
    ours, exact = code.decode(llrs), reference.viterbi(llrs, 301, rate, False)
    failed = (exact != bits).any(axis=1).sum()
    assert failed > 40
    assert (ours != exact).any(axis=1).sum() < 0.2 * failed
    # 0.1 dB is a fifth more failures.
    assert (ours != bits).any(axis=1).sum() <= 1.07 * failed


@pytest.mark.parametrize("rate", ["1/2", "5/6"])
def test_tail_biting_is_near_the_search_of_every_start(rate):
    code = ConvolutionalCode(rate, tail_biting=True)
    bits, llrs = noisy(code, 400, 75, WATERFALL[rate] - 1)
    failed = (reference.viterbi(llrs, 75, rate, True) != bits).any(axis=1).sum()
    assert failed > 40
    assert (code.decode(llrs) != bits).any(axis=1).sum() <= 1.15 * failed


def test_fading_over_50_db_costs_no_more_than_in_float64():
    code, rng = ConvolutionalCode("3/4"), np.random.default_rng(3)
    bits = rng.integers(0, 2, (2000, 300), np.uint8)
    coded = code.encode(bits)
    snr = 10 ** rng.uniform(-0.7, 4.3, coded.shape)
    llrs = 2 * snr * (2.0 * coded - 1) + 2 * snr**0.5 * rng.standard_normal(coded.shape)
    failed = (reference.viterbi(llrs, 300, "3/4", False) != bits).any(axis=1).sum()
    assert failed > 20
    assert (code.decode(llrs) != bits).any(axis=1).sum() <= failed + failed**0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ConvolutionalCode("1/3"), "rate must be one of"),
        (lambda: ConvolutionalCode(tail_biting="no"), "True or False"),
        (lambda: ConvolutionalCode(k=0), "k must be"),
        (lambda: ConvolutionalCode(k=10).encode(np.zeros(11)), "k = 10"),
        (lambda: ConvolutionalCode(k=10).decode(np.zeros(34)), "n = 32"),
        (lambda: ConvolutionalCode().encode([0, 1, 2]), "0 or 1"),
        (lambda: ConvolutionalCode().encode([0, -1]), "0 or 1"),
        (lambda: ConvolutionalCode().encode([]), "length of a row"),
        (lambda: ConvolutionalCode().decode(np.zeros(33)), "10 bits has 32, and one of 11 has 34"),
        (lambda: ConvolutionalCode().decode(np.zeros(0)), "no codeword"),
        (lambda: ConvolutionalCode().decode(np.zeros(32, np.uint8)), "2.0 . bits - 1"),
        (lambda: ConvolutionalCode().decode(np.zeros(32, complex)), "real numbers"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("value", [0, 1, "yes"])
def test_tail_biting_is_a_bool(value):
    with pytest.raises(ValueError, match="tail_biting must be True or False"):
        ConvolutionalCode(tail_biting=value)
