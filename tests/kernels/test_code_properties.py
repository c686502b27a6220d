"""What holds for the decoders on any input, on every SIMD target."""

import numpy as np
import pytest
from gnuradio.mimodet.codes import matrix
from gnuradio.mimodet.codes.convolutional import ConvolutionalCode
from gnuradio.mimodet.codes.ldpc import LdpcCode
from hypothesis import given, settings
from hypothesis import strategies as st

from support import reference_codes as reference

seeds = st.integers(0, 2**32 - 1)
rates = st.sampled_from(list(reference.SENT))
ODD_VALUES = [0.0, -0.0, np.nan, np.inf, -np.inf, 3e38, -3e38, 1e-45, 1e-38, 1.0]


@given(rates, st.booleans(), st.integers(1, 700), st.integers(-300, 300), seeds)
def test_clean_convolutional_words_decode_at_any_scale(target, rate, biting, k, power, seed):
    code = ConvolutionalCode(rate, tail_biting=biting)
    bits = np.random.default_rng(seed).integers(0, 2, (3, k + 15 * biting), np.uint8)
    signs = 2.0 * code.encode(bits) - 1
    assert np.array_equal(code.decode(signs * 10.0**power), bits)
    assert np.array_equal(code.decode(signs * np.inf), bits)


@given(rates, st.integers(1, 9), seeds)
def test_viterbi_finds_the_best_of_all_words(target, rate, k, seed):
    code = ConvolutionalCode(rate)
    every = 2.0 * code.encode(np.arange(2**k)[:, None] >> np.arange(k) & 1) - 1
    # Whole numbers within a factor of 8 are not changed by rounding or clipping.
    llrs = np.random.default_rng(seed).integers(-7, 8, (8, every.shape[1]))
    found = 2.0 * code.encode(code.decode(llrs)) - 1
    assert np.array_equal((found * llrs).sum(axis=1), (llrs @ every.T).max(axis=1))


@settings(max_examples=15)
@given(rates, st.integers(100, 400), seeds)
def test_metrics_do_not_overflow_at_the_largest_llrs(target, rate, k, seed):
    code, rng = ConvolutionalCode(rate), np.random.default_rng(seed)
    signs = 2.0 * code.encode(rng.integers(0, 2, (4, k))) - 1
    signs[rng.random(signs.shape) < [[0], [0.02], [0.1], [0.5]]] *= -1
    found, best = code.decode(signs * np.inf), reference.viterbi(signs, k, rate, False)
    assert np.array_equal(*(((2.0 * code.encode(b) - 1) * signs).sum(1) for b in (found, best)))


@given(rates, st.booleans(), st.integers(16, 300), seeds)
def test_viterbi_is_the_same_alone_and_on_the_best_target(target, rate, biting, k, seed):
    code, rng = ConvolutionalCode(rate, tail_biting=biting), np.random.default_rng(seed)
    llrs = rng.standard_normal((4, code.coded_bits(k)), np.float32)
    odd = rng.random(llrs.shape) < [[0], [0.1], [0.9], [1]]
    llrs[odd] = rng.choice(ODD_VALUES, odd.sum())
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MIMODET_SIMD")
        best = ConvolutionalCode(rate, tail_biting=biting)
    together = code.decode(llrs)
    assert together.max() <= 1
    assert np.array_equal(together, [best.decode(row) for row in llrs])
    assert np.array_equal(together, code.decode(np.where(np.isnan(llrs), 0, llrs)))


@settings(max_examples=12)
@given(rates, st.booleans(), st.integers(1500, 5500), seeds)
def test_a_long_word_is_whole_where_its_halves_meet(target, rate, biting, k, seed):
    code, rng = ConvolutionalCode(rate, tail_biting=biting), np.random.default_rng(seed)
    bits = rng.integers(0, 2, (3, k), np.uint8)
    assert np.array_equal(
        code.decode(reference.awgn_llrs(code.encode(bits), 7, code.rate, rng)), bits
    )


@pytest.mark.parametrize(("rate", "k"), [("1/2", 1601), ("5/6", 4700)])
def test_halves_that_disagree_are_not_joined(target, rate, k):
    # In noise alone with many ties, joining them blindly misses the best path in a quarter of the
    # words or more. Agreeing halves miss it in about one of 150.
    code = ConvolutionalCode(rate)
    llrs = np.random.default_rng(0).integers(-7, 8, (40, code.coded_bits(k)))
    both = code.decode(llrs), reference.viterbi(llrs, k, rate, False)
    ours, best = (((2.0 * code.encode(found) - 1) * llrs).sum(axis=1) for found in both)
    assert np.count_nonzero(ours != best) <= 2


def random_ldpc(z, rng):
    """A code of shifted identities, with checks and bits of weight 0 or 1 among the rest."""
    rows = int(rng.integers(1, 7 if z > 1 else 40))
    columns = rows + int(rng.integers(1, 9))
    shifts = rng.integers(z, size=(rows, columns))
    kept = rng.random(shifts.shape) < min(4 / columns, 0.9)
    kept[0, -1] = True
    table = "\n".join(" ".join(row) for row in np.where(kept, shifts.astype(str), "-"))
    checks = matrix.from_prototype(table, z * columns)
    return lambda iterations=10: LdpcCode("random", checks, iterations)


block_sizes = st.sampled_from([1, 1, 3, 16, 17, 27, 31, 32, 33, 64, 81, 97, 130])


@given(block_sizes, st.integers(-300, 300), seeds)
def test_clean_ldpc_words_decode_at_any_scale(target, z, power, seed):
    rng = np.random.default_rng(seed)
    code = random_ldpc(z, rng)()
    bits = rng.integers(0, 2, (3, code.k), np.uint8)
    coded = code.encode(bits)
    assert not (code.parity_checks() @ coded.T % 2).any()
    assert np.array_equal(coded[:, code.message_places], bits)
    for size in (10.0**power, np.inf):
        llrs = size * (2.0 * coded - 1)
        assert np.array_equal(code.decode(llrs), bits)
        soft = code.decode_soft(llrs)
        assert soft.valid.all()
        assert (soft.extrinsic * (2.0 * coded - 1) >= 0).all()


@settings(max_examples=30)
@given(block_sizes, st.booleans(), seeds)
def test_ldpc_is_the_same_alone_and_on_the_best_target(target, z, calibrated, seed):
    rng = np.random.default_rng(seed)
    make = random_ldpc(z, rng)
    code, words = make(), 35 if z < 16 else 4
    coded = code.encode(rng.integers(0, 2, (words, code.k)))
    llrs = reference.awgn_llrs(coded, 5, code.rate, rng)
    odd = rng.random(llrs.shape) < np.resize([0, 0.1, 0, 1], (words, 1))
    llrs[odd] = rng.choice(ODD_VALUES, odd.sum())
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MIMODET_SIMD")
        best = make()
    together = code.decode_soft(llrs, calibrated=calibrated)
    alone = [best.decode_soft(row, calibrated=calibrated) for row in llrs]
    for ours, theirs in zip(together, zip(*alone, strict=True), strict=True):
        assert np.array_equal(ours, theirs)
    assert np.isfinite(together.extrinsic).all()
    assert not np.isnan(together.llrs).any()
    valid = together.llrs[together.valid] > 0
    assert not (code.parity_checks() @ valid.T.astype(np.uint8) % 2).any()
    assert np.array_equal(valid[:, code.message_places], together.bits[together.valid])


@settings(max_examples=25)
@given(block_sizes, seeds)
def test_one_ldpc_iteration_is_near_that_of_float64(target, z, seed):
    rng = np.random.default_rng(seed)
    code = random_ldpc(z, rng)(1)
    coded = code.encode(rng.integers(0, 2, (3, code.k)))
    llrs = reference.awgn_llrs(coded, 0, 1, rng)
    exact = reference.belief_propagation(code.parity_checks().toarray(), llrs, 1)
    ours = code.decode_soft(llrs, calibrated=True).llrs
    assert np.abs(np.tanh(ours / 2) - np.tanh(exact / 2)).mean() < 0.04


PLACES = np.linspace(0, 1, 606)
GAINS = {
    "a weak end": np.where(PLACES < 0.6, 100, 1),
    "a short fade": np.where(abs(PLACES - 0.5) > 0.02, 1e4, 0.5),
    "a strong start": np.where(PLACES < 0.2, 1e3, 1),
    "a ramp": 0.4 * 1e5**PLACES,
}


@pytest.mark.parametrize("shape", GAINS)
@pytest.mark.parametrize(("rate", "k"), [("1/2", 297), ("5/6", 499)])
def test_viterbi_is_float64_however_the_llrs_differ_in_size(target, rate, k, shape):
    """The noise is the same throughout and the LLRs are not, so that every part has errors."""
    code, rng = ConvolutionalCode(rate), np.random.default_rng(0)
    coded = code.encode(rng.integers(0, 2, (30, k)))
    llrs = reference.awgn_llrs(coded, 2, code.rate, rng) * GAINS[shape]
    differ = (code.decode(llrs) != reference.viterbi(llrs, k, rate, False)).any(axis=1)
    assert differ.sum() <= 3  # near-ties, in words that 16 bits can hold


@pytest.mark.parametrize("rate", ["1/2", "3/4"])
def test_a_tail_biting_word_with_a_weak_stretch(target, rate):
    code, rng = ConvolutionalCode(rate, tail_biting=True), np.random.default_rng(0)
    bits = rng.integers(0, 2, (40, 300), np.uint8)
    eb_n0_db = np.pad(np.full(code.coded_bits(300) - 100, 46), 50, constant_values=6)
    llrs = reference.awgn_llrs(code.encode(bits), eb_n0_db, code.rate, rng)
    assert np.array_equal(code.decode(llrs), bits)
