"""The format, against IEEE 802.11's tables and equations written out plainly."""

import math

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet import wifi
from gnuradio.mimodet.wifi import aggregation, coding, ldpc
from gnuradio.mimodet.wifi.formats import FORMATS, HT, VHT
from gnuradio.mimodet.wifi.formats.vht import read_vht_sig_a
from gnuradio.mimodet.wifi.modes import known_mode
from gnuradio.mimodet.wifi.scrambler import sequence
from gnuradio.mimodet.wifi.signal_fields import crc8
from hypothesis import given
from hypothesis import strategies as st

from support.wifi import mpdu

DATA = [k for k in range(-28, 29) if k not in (-21, -7, 0, 7, 21)]


def text(bits):
    return "".join(map(str, bits))


def test_the_rates_are_the_standards():
    def rates(format, numbers, **more):
        modes = [known_mode(FORMATS[format], mcs, **more) for mcs in numbers]
        return [round(20 * mode.n_dbps / mode.symbol_len, 1) for mode in modes]

    assert rates("legacy", range(8)) == [6, 9, 12, 18, 24, 36, 48, 54]
    assert rates("ht", range(8)) == [6.5, 13, 19.5, 26, 39, 52, 58.5, 65]
    assert rates("ht", [24, 28, 31], n_ss=4, short_gi=True) == [28.9, 173.3, 288.9]
    assert rates("vht", [8, 9], n_ss=3) == [234, 260]


def test_the_scrambler_gives_the_standards_sequence():
    assert text(sequence(127, 32)) == "00001110111100101100100100000010"


def test_the_crc_gives_the_standards_example():
    value = int("1111000100100110000000001110000000"[::-1], 2)
    assert f"{crc8(value, 34):08b}"[::-1] == "10101000"
    assert aggregation.padded(b"", 4) == bytes.fromhex("0100794e")


def ldpc_process(bits, coded_bits, R, m):
    """Clause 19.3.11.7.5, step by step and bit by bit."""
    pld, name = len(bits), str(R)
    avbits = coded_bits * m * math.ceil(pld / (coded_bits * R * m))
    table = [(648, 1, 912, 1296, 648), (1296, 1, 1464, 1944, 1296), (1944, 1, 0, 1944, 1944)]
    table += [(2592, 2, 2916, 1944, 1296), (math.inf, math.ceil(pld / (1944 * R)), 0, 1944, 1944)]
    _, cw, margin, long, short = next(row for row in table if avbits <= row[0])
    L = long if avbits >= pld + margin * (1 - R) else short
    shrt = max(0, int(cw * L * R) - pld)
    punc = max(0, cw * L - avbits - shrt)
    share = punc / (cw * L * (1 - R))
    if (10 * share > 1 and 5 * shrt < 6 * punc * R / (1 - R)) or 10 * share > 3:
        avbits += coded_bits * m
        punc = max(0, cw * L - avbits - shrt)
    rep, bits, out = max(0, avbits - int(cw * L * (1 - R)) - pld), list(bits), []
    for w in range(cw):
        s, p, r = (total // cw + (w < total % cw) for total in (shrt, punc, rep))
        k = int(L * R)
        data, bits = bits[: k - s], bits[k - s :]
        word = data + coding.code(f"ldpc-{L}-{name}").encode(data + [0] * s)[k : L - p].tolist()
        out += word + [word[i % len(word)] for i in range(r)]
    assert len(out) == avbits
    return out


@given(st.integers(0, 31), st.integers(1, 500), st.booleans(), st.booleans())
def test_ldpc_frames_follow_the_standards_process(mcs, length, stbc, vht):
    streams = mcs // 8 + 1
    mode = known_mode(
        *((VHT, mcs % 8) if vht else (HT, mcs)), streams, False, True, stbc and mcs < 8
    )
    layout = mode.format.layout(mode, length)
    bits = np.random.default_rng(length).integers(2, size=layout.n_pld, dtype=np.uint8)
    coded = np.array(ldpc_process(bits, mode.n_cbps, mode.rate, mode.m_stbc))
    # Each stream in turn takes the bits of one axis, and nothing is interleaved.
    parsed = coded.reshape(-1, streams, max(mode.n_bpscs // 2, 1)).transpose(1, 0, 2)
    labels = parsed.reshape(streams, -1, 52, mode.n_bpscs) @ (1 << np.arange(mode.n_bpscs)[::-1])
    expected = mimodet.constellation_points(
        {1: "bpsk", 2: "qpsk", 4: "16qam", 6: "64qam"}[mode.n_bpscs]
    )
    expected = expected[labels]
    if vht:
        expected[..., [4 * (k % 13) + k * 4 // 52 for k in range(52)]] = expected.copy()
    assert (coding.encode(layout, bits) == expected).all()


def test_every_ldpc_plan_fills_its_symbols():
    for mcs, length in np.ndindex(8, 400):
        mode = known_mode(HT, mcs, ldpc=True)
        plan = ldpc.plan(mode, 24 + 8 * length)
        assert len(plan.sent()) == plan.n_sym * mode.n_cbps
        assert plan.message().sum() == 24 + 8 * length


@pytest.mark.parametrize(("format", "preamble"), [("ht", 800), ("vht", 880)])
def test_stbc_is_alamoutis_code_with_the_standards_signs(format, preamble):
    x = wifi.transmit(bytes(100), format, 4, stbc=True)[:, preamble:].reshape(2, -1, 80)[..., 16:]
    first, second = np.fft.fft([x[0], np.roll(x[1], 8, axis=1)])[..., DATA]
    np.testing.assert_allclose(second[::2], -first[1::2].conj(), atol=1e-4)
    np.testing.assert_allclose(second[1::2], first[::2].conj(), atol=1e-4)


@pytest.mark.parametrize("code", [False, True])
def test_a_vht_header_gives_back_the_number_of_symbols(code):
    for short_gi, stbc, groups in np.ndindex(2, 2, 45):
        mode = known_mode(VHT, 2, 1, bool(short_gi), code, bool(stbc))
        layout = VHT.layout(mode, (1 + groups) * mode.m_stbc * mode.n_dbps // 8 - 3)
        length = VHT.announced(layout)[1]
        assert length % 3 == 0
        assert read_vht_sig_a(VHT.signal(layout, True)[1], length).layout == layout


def split(ampdu):
    mpdus, whole = aggregation.split(bytes(ampdu), VHT.max_aggregated_mpdu)
    assert all(ampdu[at:].startswith(mpdu) for at, mpdu in mpdus.items())
    return list(mpdus.values()), whole


@given(st.lists(st.integers(5, 300), min_size=2, max_size=6), st.integers(0, 5), st.data())
def test_a_damaged_subframe_costs_no_other(sizes, which, data):
    rng, which = np.random.default_rng(sizes), which % len(sizes)
    mpdus = [mpdu(rng, size) for size in sizes]
    ampdu = bytearray(aggregation.padded(VHT.aggregate(mpdus), 2001))
    assert split(ampdu) == (mpdus, True)
    at = sum(4 + size + -size % 4 for size in sizes[:which])
    if data.draw(st.booleans()):  # a delimiter that passes its CRC, with a length that is too long
        ampdu[at : at + 4] = HT.aggregate([bytes(sizes[which] + 100)])[:4]
    else:
        ampdu[at + data.draw(st.integers(0, 3 + sizes[which]))] ^= data.draw(st.integers(1, 255))
    assert split(ampdu) == (mpdus[:which] + mpdus[which + 1 :], False)


def test_what_only_looks_like_a_subframe_is_no_mpdu():
    good = wifi.with_fcs(b"good")
    subframe = HT.aggregate([good])
    assert not aggregation.passes(wifi.with_fcs(b""))
    assert split(b"\0" + subframe + bytes(3)) == ([], False)
    assert split(subframe + bytes(8)) == ([good], False)
    assert split(HT.aggregate([good + bytes(4)])[:-4]) == ([], False)
    assert split(HT.aggregate([subframe])) == ([good], False)
    assert aggregation.split(HT.aggregate([b"no FCS"]), 4095, False) == ({4: b"no FCS"}, True)


@pytest.mark.parametrize(
    ("sizes", "mode"),
    [
        ([4095], {"format": "legacy"}),
        ([65535], {"mcs": 31}),
        ([11454] * 20, {"format": "vht", "mcs": 8, "streams": 4, "short_gi": True}),
    ],
)
def test_the_longest_frames_arrive_and_have_unit_power(sizes, mode):
    mpdus = [mpdu(np.random.default_rng(k), size) for k, size in enumerate(sizes)]
    x = wifi.transmit(mpdus, **mode)
    assert x.dtype == np.complex64 and (abs(x) ** 2).sum(0).mean() == pytest.approx(1, abs=0.02)
    assert [frame.mpdus for frame in wifi.receive(x, "mmse")] == [mpdus]


@pytest.mark.parametrize(
    ("mpdus", "mode", "message"),
    [
        ("text", {}, "must be bytes"),
        ([1, 2], {}, "must be bytes"),
        ([], {}, "one or more"),
        ([b""], {}, "empty"),
        (b"x", {"format": "he"}, "one of legacy, ht, vht"),
        (b"x", {"mcs": 32}, "0 to 31"),
        (b"x", {"mcs": 3, "streams": 2}, "leave streams out"),
        (b"x", {"mcs": 8, "stbc": True}, "for one stream"),
        (b"x", {"ldpc": "yes"}, "True or False"),
        (b"x", {"format": "legacy", "short_gi": True}, "no short_gi"),
        (b"x", {"format": "vht", "mcs": 9}, "only with streams=3"),
        (b"x", {"scrambler_seed": 0}, "1 to 127"),
        ([b"x", b"y"], {"format": "legacy"}, "one MPDU"),
        ([b"x", b"y"], {"aggregate": False}, "need an A-MPDU"),
        ([bytes(4096)] * 2, {"mcs": 7}, "up to 4095"),
        (bytes(4096), {"format": "legacy", "mcs": 7}, "do not fit"),
        (bytes(4500), {}, "do not fit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments_are_refused(mpdus, mode, message):
    with pytest.raises(ValueError, match=message):
        wifi.transmit(mpdus, **mode)
