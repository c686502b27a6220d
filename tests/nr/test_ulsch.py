"""The UL-SCH in both directions, on every SIMD target."""

import dataclasses

import numpy as np
import pytest
from gnuradio.mimodet import nr
from gnuradio.mimodet.nr import ulsch
from gnuradio.mimodet.nr.segmentation import BASE_GRAPHS, lifted, segment
from gnuradio.mimodet.nr.ulsch import CERTAIN, UlschDecoder

from support.nr import bits_of, payload_of, random_grant, scrambling


def signs_of(payload, grant):
    return 2 * bits_of(ulsch.encode(payload, grant), grant).astype(np.float32) - 1


def noisy_llrs(payload, grant, snr_db, rng):
    """Each bit goes through a channel of its own, with an Es/N0 as in QPSK."""
    signs, snr = signs_of(payload, grant), 10 ** (snr_db / 10)
    return (2 * snr * signs + 2 * snr**0.5 * rng.standard_normal(signs.shape)).astype(np.float32)


def selected_bits(payload, grant):
    """Undo the scrambling and interleaving of a transport block of one code block."""
    coded = bits_of(ulsch.encode(payload, grant), grant).ravel() ^ scrambling(grant)
    return coded.reshape(-1, grant.bits_per_symbol).T.ravel()


def test_clean_transport_blocks_decode_and_give_their_symbols(target):
    for seed in range(150):
        grant = random_grant(seed, most_prbs=60)
        if 8 * grant.tb_size + 24 > 0.95 * grant.n_coded:  # beyond what the standard asks for
            continue
        payload, decoder = payload_of(grant), UlschDecoder(grant)
        signs = signs_of(payload, grant)
        assert decoder.decode(8 * signs), grant
        assert decoder.payload == payload
        assert np.array_equal(decoder.priors(), CERTAIN * signs)
        assert np.array_equal(decoder.symbols(), ulsch.modulate(payload, grant))


@pytest.mark.parametrize("base_graph", [1, 2])
def test_words_of_every_lifting_size_meet_all_parity_checks(target, base_graph):
    graph, seen = BASE_GRAPHS[base_graph], set()
    for tb_size in range(3, graph.largest_block // 8 - 2):
        if (z := segment(tb_size, base_graph).lifting_size) in seen:
            continue
        seen.add(z)
        fillers = graph.systematic_columns * z - 8 * segment(tb_size, base_graph).message_bytes
        prbs = graph.buffer_columns * z // (144 * 8) + 1
        grant = nr.Grant(
            rb_size=prbs, mcs_table=2, mcs_index=20, tb_size=tb_size, base_graph=base_graph
        )
        payload = payload_of(grant)
        sent = bits_of(ulsch.encode(payload, grant), grant).ravel() ^ scrambling_of(grant)
        sent = sent.reshape(-1, 8).T.ravel()[: graph.buffer_columns * z - fillers]
        word = np.concatenate([np.unpackbits(np.frombuffer(payload, np.uint8))[: 2 * z], sent])
        word = np.insert(word, graph.systematic_columns * z - fillers, np.zeros(fillers, np.uint8))
        sums = np.zeros((graph.buffer_columns + 2 - graph.systematic_columns, z), np.uint8)
        for row, column, shift in lifted(base_graph, z).tolist():
            sums[row] ^= np.roll(word[column * z : (column + 1) * z], -shift)
        assert not sums.any(), z
    assert len(seen) == {1: 51, 2: 44}[base_graph]  # whole bytes reach no others


SCRAMBLING = scrambling(nr.Grant(rb_size=23, mcs_table=2, mcs_index=20))


def scrambling_of(grant):
    return SCRAMBLING[: grant.n_coded]


@pytest.mark.parametrize("rv", range(4))
@pytest.mark.parametrize("tb_size_lbrm", [120, 150, 301])
def test_a_limited_buffer_is_the_start_of_the_full_one(rv, tb_size_lbrm):
    full = nr.Grant(rb_size=20, mcs_index=2, tb_size=120, base_graph=2)
    z, payload = 104, payload_of(full)
    assert segment(120, 2) == (122, 1, z)
    fillers = np.full(10 * z - 976, 9)
    buffer = np.insert(selected_bits(payload, full), 976 - 2 * z, fillers)[: 12 * tb_size_lbrm]
    turned = np.roll(buffer, -((0, 13, 25, 43)[rv] * len(buffer) // (50 * z) * z))
    limited = dataclasses.replace(full, rv=rv, tb_size_lbrm=tb_size_lbrm)
    wanted = np.resize(turned[turned != 9], full.n_coded)
    assert np.array_equal(selected_bits(payload, limited), wanted)
    assert UlschDecoder(limited).decode(signs_of(payload, limited) * 4)


def test_the_decoder_is_within_a_decibel_and_a_bit_of_capacity(target):
    # Binary signalling at a rate of 0.51 needs an Es/N0 of 0.3 dB, counted as for QPSK.
    grant, rng = nr.Grant(rb_size=55, mcs_index=7), np.random.default_rng(0)
    payload = payload_of(grant)
    for snr_db, least, most in ((0.2, 0, 0), (1.5, 19, 20)):
        slots = [noisy_llrs(payload, grant, snr_db, rng) for _ in range(20)]
        assert least <= sum(UlschDecoder(grant).decode(llrs) for llrs in slots) <= most


@pytest.mark.parametrize("mcs_index", [4, 8, 14, 20])
def test_priors_of_a_failed_block_add_to_what_the_channel_said(target, mcs_index):
    grant = nr.Grant(rb_size=30, mcs_table=2, mcs_index=mcs_index, dmrs_ports=[0, 1, 2])
    payload, decoder = payload_of(grant), UlschDecoder(grant)
    signs, llrs = (
        signs_of(payload, grant),
        noisy_llrs(payload, grant, 3.5, np.random.default_rng(1)),
    )
    assert not decoder.decode(llrs, iterations=2)
    priors = decoder.priors()
    assert np.mean((llrs + priors) * signs < 0) < 0.95 * np.mean(llrs * signs < 0)
    # They are extrinsic: they hardly depend on the noise on their own bit.
    assert abs(np.corrcoef((priors * signs).ravel(), (llrs * signs).ravel())[0, 1]) < 0.1


def test_a_code_block_that_has_passed_is_not_decoded_again(target):
    grant = nr.Grant(rb_size=51, mcs_index=14)
    payload, decoder = payload_of(grant), UlschDecoder(grant)
    signs, half = signs_of(payload, grant), grant.n_data // 2
    first, second = 6 * signs, 6 * signs
    first[half:], second[:half] = np.nan, -second[:half]
    assert not decoder.decode(first)
    assert decoder.passed.tolist() == [True, False]
    assert np.array_equal(decoder.priors()[:half], CERTAIN * signs[:half])
    assert not decoder.priors()[half:].any()
    assert decoder.decode(second)
    assert decoder.payload == payload


def test_retransmissions_combine_and_passes_do_not(target):
    first, rng = nr.Grant(rb_size=40, mcs_index=16), np.random.default_rng(2)
    payload, decoder = payload_of(first), UlschDecoder(first)
    llrs = noisy_llrs(payload, first, 0.5, rng)
    assert not any(decoder.decode(llrs) for _ in range(3))
    held = decoder.nbytes
    decoder.release()
    assert decoder.nbytes < held / 2
    # Fewer bits of another modulation, which cannot be decoded alone.
    again = dataclasses.replace(first, rv=2, new_data=False, mcs_index=29, rb_size=45)
    llrs = noisy_llrs(payload, again, 0.5, rng)
    assert not UlschDecoder(again).decode(llrs)
    decoder.retransmit(again)
    assert decoder.decode(llrs)
    assert decoder.payload == payload
    with pytest.raises(ValueError, match="tb_size"):
        decoder.retransmit(nr.Grant(rb_size=4, mcs_index=16, new_data=False))


def test_code_blocks_of_two_transport_blocks_are_not_joined(target):
    grant = nr.Grant(rb_size=51, mcs_index=14)
    old, new = (6 * signs_of(payload_of(grant, seed), grant) for seed in (0, 1))
    old[grant.n_data // 2 :] = 0
    decoder = UlschDecoder(grant)
    decoder.decode(old)
    decoder.retransmit(grant)
    assert not decoder.decode(new)
    assert not decoder.priors().any()
    assert decoder.decode(new)
    assert decoder.payload == payload_of(grant, 1)


@pytest.mark.parametrize("value", [0.0, np.nan])
@pytest.mark.parametrize("rb_size", [1, 51])
def test_silence_is_no_transport_block_of_zeros(target, value, rb_size):
    grant = nr.Grant(rb_size=rb_size, mcs_index=14)
    assert not UlschDecoder(grant).decode(np.full(grant.n_coded, value))
    assert UlschDecoder(grant).decode(np.inf * signs_of(bytes(grant.tb_size), grant))


def test_llrs_of_another_size_are_refused():
    grant = nr.Grant(rb_size=2, mcs_index=0)
    with pytest.raises(ValueError, match="llrs has the wrong size"):
        UlschDecoder(grant).decode(np.zeros(grant.n_coded - 1))
    with pytest.raises(ValueError, match="has the wrong size"):
        UlschDecoder(grant).priors()


def test_noise_does_not_pass_by_its_crc_alone():
    """A CRC of 16 bits would let through 3 of these."""
    decoder = UlschDecoder(nr.Grant(rb_size=1, mcs_index=4))
    noise = 2 * np.random.default_rng(0).standard_normal(200_288).astype(np.float32)
    assert not any(decoder.decode(noise[first : first + 288], 1) for first in range(200_000))
