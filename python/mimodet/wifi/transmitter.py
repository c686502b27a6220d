"""From MPDUs to samples."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import limits
from .._types import Array
from ..ofdm.numerology import Numerology
from . import aggregation, coding, fields, subcarriers
from .coding import Layout
from .modes import FFT_LEN, GUARD, SERVICE_BITS, TAIL_BITS, Mode, checked_mode
from .scrambler import sequence

_MAX_HT_BYTES = 65535


def transmit(
    mpdus: Iterable[bytes] | bytes,
    format: str = "ht",
    mcs: int = 0,
    *,
    streams: int | None = None,
    short_gi: bool = False,
    ldpc: bool = False,
    stbc: bool = False,
    aggregate: bool | None = None,
    scrambler_seed: int = 93,
) -> Array:
    """Return one frame at 20 MS/s, as (antennas, count) complex64 with a total power of 1.

    There is an antenna for each stream, and two with `stbc`.

    Arguments:
        mpdus: one MPDU, or a list. Each is bytes that end in the FCS, which `with_fcs` adds.
            They are sent as they are.
        format: "legacy" (802.11a/g), "ht" (802.11n, mixed) or "vht" (802.11ac, one user).
        mcs: 0 to 7 for the legacy rates of 6 to 54 Mbit/s, 0 to 31 in HT, 0 to 9 in VHT.
        streams: 1 to 4, in VHT. In HT the MCS gives them.
        short_gi: a guard interval of 0.4 us, not 0.8.
        ldpc: the LDPC code, not the convolutional.
        stbc: send one stream from two antennas, in Alamouti's code.
        aggregate: whether the frame is an A-MPDU. Unless this is set, it is in VHT, and in HT
            where there are several MPDUs.
        scrambler_seed: 1 to 127.

    """
    mode = checked_mode(format, mcs, streams, short_gi, ldpc, stbc)
    seed = limits.whole_number("scrambler_seed", scrambler_seed, 1, 127)
    return modulate(mode, _checked_mpdus(mpdus), aggregate, seed)


def _checked_mpdus(mpdus: Any) -> list[bytes]:
    def is_bytes(value: Any) -> bool:
        if isinstance(value, np.ndarray):
            return value.dtype == np.uint8 and value.ndim == 1
        return isinstance(value, bytes | bytearray | memoryview)

    listed = list(mpdus) if isinstance(mpdus, Iterable) and not is_bytes(mpdus) else [mpdus]
    if wrong := [type(mpdu).__name__ for mpdu in listed if not is_bytes(mpdu)]:
        raise ValueError(f"an MPDU must be bytes or a row of uint8, got {wrong[0]}")
    if not listed or not all(map(len, listed)):
        raise ValueError("expected one or more MPDUs, none of which is empty")
    return [bytes(mpdu) for mpdu in listed]


def modulate(mode: Mode, mpdus: list[bytes], aggregate: bool | None, seed: int) -> Array:
    """Return a frame's samples, or refuse MPDUs that do not fit one."""
    aggregated = _aggregated(mode, mpdus, aggregate)
    psdu = aggregation.aggregate(mpdus, mode.format) if aggregated else mpdus[0]
    service, sig_b = 0, fields.vht_sig_b(len(psdu))
    if mode.format == "vht":
        bits = SERVICE_BITS + 8 * len(psdu) + (0 if mode.ldpc else TAIL_BITS)
        layout = coding.vht_layout(mode, mode.symbols_for(bits))
        service = fields.crc8(sig_b, fields.SIG_B_BITS)
    else:
        layout = coding.ht_layout(mode, len(psdu))
    too_many = mode.format == "ht" and len(psdu) > _MAX_HT_BYTES
    if too_many or fields.announced_length(layout) > fields.MAX_LENGTH:
        raise ValueError(
            f"{len(psdu)} bytes do not fit one {mode.format} frame at MCS {mode.mcs}; send fewer. "
            "A frame lasts up to 5.484 ms, and holds up to 4095 bytes in legacy and 65535 in HT"
        )
    if mode.format == "vht":
        psdu = aggregation.padded(psdu, layout.length)

    parts = [legacy_preamble(mode.chains), signals(fields.l_sig(layout), mode.chains)]
    if mode.format == "ht":
        parts.append(signals(fields.ht_sig(layout, aggregated), mode.chains, "ht"))
    elif mode.format == "vht":
        parts.append(signals(fields.vht_sig_a(layout), mode.chains, "vht"))
    if mode.format != "legacy":
        parts.append(_training(mode.format, mode.chains))
    if mode.format == "vht":
        parts.append(_sig_b(sig_b, mode.chains))
    parts.append(_data(layout, bytes([0, service]) + psdu, seed))
    return np.hstack(parts)


def _aggregated(mode: Mode, mpdus: list[bytes], aggregate: bool | None) -> bool:
    if aggregate is None:
        aggregate = mode.format == "vht" or len(mpdus) > 1
    if not aggregate:
        if mode.format == "vht" or len(mpdus) > 1:
            raise ValueError("VHT frames, and several MPDUs, need an A-MPDU; leave aggregate out")
        return False
    if mode.format == "legacy":
        raise ValueError("a legacy frame holds one MPDU and no A-MPDU; use the ht or vht format")
    if (longest := max(map(len, mpdus))) > (most := aggregation.MAX_MPDU[mode.format]):
        raise ValueError(
            f"an MPDU in an {mode.format} A-MPDU has up to {most} bytes, got {longest}"
        )
    return True


def _symbols(values: Array, used: Numerology, shifts: tuple[int, ...], *guards: int) -> Array:
    """Return (chains, samples) of total power 1 for (chains or 1, symbols, subcarriers)."""
    return used.modulate(values * used.delayed(shifts), guards, 1 / len(shifts))


@functools.cache
def legacy_preamble(chains: int) -> Array:
    """Return L-STF and L-LTF."""
    shifts, twice = subcarriers.LEGACY_SHIFTS[chains], (2 * GUARD, 0)
    short = _symbols(
        subcarriers.SHORT_TRAINING * np.ones((2, 1)), subcarriers.SHORT, shifts, *twice
    )
    long = _symbols(subcarriers.LONG_TRAINING * np.ones((2, 1)), subcarriers.LEGACY, shifts, *twice)
    return np.hstack([short, long])


def _bpsk(value: int, bits: int, mode: Mode) -> Array:
    layout = Layout(mode, 0, bits, mode.symbols_for(bits + TAIL_BITS))
    points: Array = coding.encode(layout, (value >> np.arange(bits, dtype=np.int64) & 1)[None])[0]
    return points


def signals(value: int, chains: int, format: str = "legacy") -> Array:
    """Return L-SIG, HT-SIG or VHT-SIG-A. Symbols that are turned by 90 degrees tell the format."""
    turns: Any = {"legacy": [1], "ht": [1j, 1j], "vht": [1, 1j]}[format]
    bits, first = (fields.L_SIG_BITS, 0) if format == "legacy" else (fields.SIG_BITS, 1)
    points = _bpsk(value, bits, Mode("legacy", 0)) * np.array(turns)[:, None]
    values = subcarriers.LEGACY.grid(points, subcarriers.legacy_pilots(first, len(turns)))
    return _symbols(values, subcarriers.LEGACY, subcarriers.LEGACY_SHIFTS[chains])


@functools.cache
def _training(format: str, chains: int) -> Array:
    shifts = subcarriers.SHIFTS[:chains]
    short = _symbols(subcarriers.SHORT_TRAINING[None, None], subcarriers.SHORT, shifts)
    return np.hstack(
        [short, _symbols(subcarriers.training(format, chains), subcarriers.WIDER, shifts)]
    )


def _sig_b(value: int, chains: int) -> Array:
    points = _bpsk(value, fields.SIG_B_BITS, Mode("vht", 0)) * subcarriers.P[:chains, :1, None]
    values = subcarriers.WIDER.grid(points, subcarriers.legacy_pilots(3, 1))
    return _symbols(values, subcarriers.WIDER, subcarriers.SHIFTS[:chains])


def _data(layout: Layout, octets: bytes, seed: int) -> Array:
    mode = layout.mode
    count = layout.bits if mode.ldpc else layout.symbols * mode.data_bits
    bits = np.unpackbits(np.frombuffer(octets, np.uint8), count=count, bitorder="little")
    bits ^= sequence(seed, count)
    bits[layout.bits :][:TAIL_BITS] = 0
    values = coding.on_chains(mode, coding.encode(layout, bits[None]))[0]
    shifts = subcarriers.SHIFTS[: mode.chains]
    return _symbols(
        values, subcarriers.used(mode.format), shifts, *[mode.symbol_len - FFT_LEN] * layout.symbols
    )
