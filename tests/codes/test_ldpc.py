import _thread

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet.codes import ldpc, matrix
from gnuradio.mimodet.codes.prototypes import PROTOTYPES

from support import reference_codes as reference


def noisy(code, words, eb_n0_db, seed=1):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (words, code.k), np.uint8)
    return bits, reference.awgn_llrs(code.encode(bits), eb_n0_db, code.rate, rng)


def failures(decoded, bits):
    return int((decoded != bits).any(axis=1).sum())


@pytest.mark.parametrize("name", PROTOTYPES)
def test_each_802_11n_code_is_systematic_and_corrects(name):
    code, (_, n, rate) = mimodet.code(name), name.split("-")
    assert (code.n, code.k) == (int(n), int(n) * int(rate[0]) // int(rate[2]))
    bits, llrs = noisy(code, 30, 2 + 3.5 * code.rate)
    coded = code.encode(bits)
    assert np.array_equal(coded[:, : code.k], bits)
    assert not (code.parity_checks() @ coded.T % 2).any()
    assert ((llrs > 0) != coded).any(axis=1).all()
    assert np.array_equal(code.decode(llrs), bits)


def test_a_shift_turns_the_identity_to_the_right():
    # The standard's second row for n = 648, rate 1/2 begins 22, 0, -, -, 17.
    row = mimodet.code("ldpc-648-1/2").parity_checks()[27 + 6].indices
    assert list(row[:3]) == [(22 + 6) % 27, 27 + 6, 4 * 27 + 17 + 6]


@pytest.mark.parametrize(("name", "eb_n0_db"), [("ldpc-648-1/2", 1.3), ("ldpc-648-5/6", 3.2)])
def test_errors_are_those_of_float64_belief_propagation(name, eb_n0_db):
    code = mimodet.code(name, iterations=15)
    bits, llrs = noisy(code, 500, eb_n0_db)
    exact = reference.belief_propagation(code.parity_checks().toarray(), llrs, 15)
    failed = failures(exact[:, : code.k] > 0, bits)
    assert failed > 60
    # 0.1 dB is a third more failures.
    for scale in (1, 1e-3, 0.7, 50):
        assert failures(code.decode(scale * llrs), bits) < 1.15 * failed


def test_a_short_code_meets_its_published_curve():
    """The (128, 64) code of CCSDS 231.1, against AFF3CT's layered sum-product decoder."""
    shifts = [
        [(0, 7), 2, 14, 6, (), 0, 13, 0],
        [6, (0, 15), 0, 1, 0, (), 0, 7],
        [4, 1, (0, 15), 14, 11, 0, (), 3],
        [0, 1, 9, (0, 13), 14, 1, 0, ()],
    ]
    offsets = -np.subtract.outer(range(16), range(16)) % 16
    H = np.block([[np.isin(offsets, cell) for cell in row] for row in shifts])
    code = ldpc.LdpcCode("ccsds", matrix.Checks(*H.shape, *H.nonzero()), 50)
    for eb_n0_db, published, words in (
        (2, 0.333, 2000),
        (3, 0.0496, 10_000),
        (3.5, 0.0103, 30_000),
    ):
        bits, llrs = noisy(code, words, eb_n0_db)
        # Each published rate rests on about 100 failures, so it is known to a tenth.
        assert failures(code.decode(7 * llrs), bits) < 1.2 * published * words


@pytest.mark.parametrize(("name", "snr_db"), [("ldpc-648-1/2", -7), ("ldpc-648-5/6", -3)])
def test_a_weak_part_of_a_word_is_not_taken_for_erased(name, snr_db):
    code, rng = mimodet.code(name), np.random.default_rng(2)
    bits = rng.integers(0, 2, (200, code.k), np.uint8)
    weak = rng.permutation(code.n) < 0.95 * (code.n - code.k)
    llrs = reference.awgn_llrs(code.encode(bits), np.where(weak, 0, 20) + snr_db, 0.5, rng)
    failed = failures(code.decode_soft(llrs, calibrated=True).bits, bits)
    assert failures(code.decode(np.where(weak, 0, llrs)), bits) > 100 > 4 * failed
    assert failures(code.decode(llrs), bits) <= failed + 3
    assert all(failures(code.decode(scale * llrs), bits) < 50 for scale in (1e-3, 1e3))


def test_soft_output_of_failed_words_says_how_likely_a_bit_is_wrong():
    code = mimodet.code("ldpc-1296-1/2")
    bits, llrs = noisy(code, 200, 0.3)
    soft = code.decode_soft(llrs, calibrated=True)
    assert soft.valid.mean() < 0.2
    assert np.array_equal(soft.valid, ((soft.llrs > 0) == code.encode(bits)).all(axis=1))
    assert np.allclose(soft.llrs, llrs + soft.extrinsic)
    wrong = ((soft.llrs > 0) != code.encode(bits))[~soft.valid].mean()
    assert wrong == pytest.approx((1 / (1 + np.exp(np.abs(soft.llrs[~soft.valid])))).mean(), 0.15)
    assert wrong < 0.9 * ((llrs > 0) != code.encode(bits)).mean()


def test_soft_output_is_in_the_unit_of_the_input():
    code = mimodet.code("ldpc-648-2/3")
    llrs = noisy(code, 5, 2.5)[1].astype(float)
    for scale in (2.0**-9, 2.0**400):
        assert np.array_equal(
            code.decode_soft(scale * llrs).extrinsic / scale,
            code.decode_soft(llrs).extrinsic,
        )


@pytest.mark.parametrize("known", [np.inf, 1e30, 1e4])
@pytest.mark.parametrize(
    ("name", "used", "punctured", "snr_db"),
    [("ldpc-648-1/2", 40, 0, -7.5), ("ldpc-648-5/6", 130, 20, -0.2)],
)
def test_shortened_and_punctured_words(name, used, punctured, snr_db, known):
    code, rng = mimodet.code(name, iterations=15), np.random.default_rng(4)
    bits = np.zeros((200, code.k), np.uint8)
    bits[:, :used] = rng.integers(0, 2, (200, used))
    llrs = reference.awgn_llrs(code.encode(bits), snr_db, 1, rng)
    llrs[:, used : code.k], llrs[:, code.n - punctured :] = -100, 0
    exact = reference.belief_propagation(code.parity_checks().toarray(), llrs, 15)
    failed = failures(exact[:, : code.k] > 0, bits)
    llrs[:, used : code.k] = -known
    assert 20 < failed < 150
    assert failures(code.decode(llrs), bits) < 1.5 * failed  # 0.15 dB


def test_erasures_are_filled_but_an_erased_word_is_not_valid():
    code, rng = mimodet.code("ldpc-1296-1/2"), np.random.default_rng(5)
    bits = rng.integers(0, 2, (20, code.k), np.uint8)
    llrs = 2.0 * code.encode(bits) - 1
    llrs[rng.random(llrs.shape) < 0.38] = np.nan
    assert np.array_equal(code.decode(llrs), bits)
    assert not code.decode_soft(np.zeros(code.n)).valid


def test_leading_axes_are_kept():
    for code in (mimodet.code("ldpc-648-3/4"), mimodet.code("conv-3/4", k=486)):
        for shape in ((), (0,), (2, 3)):
            bits = np.random.default_rng(6).integers(0, 2, (*shape, 486)) > 0
            assert np.array_equal(code.decode(np.where(code.encode(bits), 1, -1)), bits)


@pytest.mark.parametrize("name", ["ldpc-1944-1/2", "conv-1/2"])
def test_a_long_call_can_be_interrupted(name):
    code = mimodet.code(name)
    noise = np.random.default_rng(7).standard_normal(1944, np.float32)
    words, calls, kernel = np.broadcast_to(noise, (20_000, 1944)), [], code._kernel

    class Interrupting:
        coded_bits = getattr(kernel, "coded_bits", None)

        def decode(self, *arguments):
            kernel.decode(*arguments)
            calls.append(max(len(a) for a in arguments if isinstance(a, np.ndarray)))
            _thread.interrupt_main()

    code._kernel = Interrupting()
    with pytest.raises(KeyboardInterrupt):
        code.decode(words)
    assert sum(calls) < 200


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mimodet.code("ldpc-1296"), "one of ldpc-648-1/2"),
        (lambda: mimodet.code(None), "a name or the path"),
        (lambda: mimodet.code("ldpc-648-1/2", k=100), "k = 324"),
        (lambda: mimodet.code("ldpc-648-1/2", tail_biting=True), "for convolutional"),
        (lambda: mimodet.code("ldpc-648-1/2", iterations=0), "iterations must"),
        (lambda: mimodet.code("conv-1/2", iterations=3), "for LDPC"),
        (lambda: mimodet.code("ldpc-648-1/2").encode(np.zeros(648)), "k = 324"),
        (lambda: mimodet.code("ldpc-648-1/2").decode(np.zeros((648, 2))), "n = 648"),
        (lambda: mimodet.code("ldpc-648-1/2").decode([[1.0], [1.0, 2.0]]), "differ in length"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
