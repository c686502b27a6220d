"""From frames whose headers are read to their MPDUs, a batch of like frames at a time."""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..ofdm.arrays import Batch, multiply, on_subcarriers, single
from ..ofdm.demodulation import Timing, demodulate
from ..ofdm.detection import Vectors, matrices
from ..ofdm.front_end import Samples
from ..ofdm.noise import by_chance, symbol_levels
from ..ofdm.tracking import MAX_SFO, Track, track
from . import coding
from .demapping import Demap
from .estimation import Channel, LtfEstimator
from .formats.non_ht import PILOTS
from .modes import FFT_LEN, GUARD, SERVICE_BITS, Layout, Mode
from .scrambler import descramble
from .signal_fields import Header

_LLRS_AT_A_TIME = 1 << 19  # so that they stay in the cache until they are decoded

ltf_estimator = functools.cache(LtfEstimator)


class Contents(NamedTuple):
    """What one try gets from a frame."""

    mpdus: list[bytes]
    whole: bool  # nothing is missing
    bits: Array  # as the decoder gave them


@dataclass
class Tracked(Batch):
    """Frames of one training, followed by their pilots."""

    timing: Timing
    channel: Channel
    windows: Array  # (frames, symbols); a shorter frame repeats its last
    moved: Track
    pilot_error: (
        Array  # (frames, symbols): the pilots' error over the noise, or 0 past a frame's end
    )
    present: Array  # (frames,): the symbols that the stream holds
    disturbed: Array  # (frames,): there is more to these than white noise


def layout_of(header: Header) -> Layout:
    """Return the layout of a frame that is not skipped."""
    assert header.layout
    return header.layout


def track_pilots(
    stream: Samples, header: Header, timing: Timing, channel: Channel, symbols: Array, end: int
) -> Tracked:
    """Track frames like this header's, which have so many symbols unless they pass `end`."""
    mode, estimate = layout_of(header).mode, channel.estimate
    estimator, counted = (
        ltf_estimator(mode.format, mode.n_sts, mode.short_gi),
        np.arange(symbols.max()),
    )
    first = layout_of(header).start - estimator.anchor + mode.guard - GUARD // 2
    room = (end + GUARD // 2 - FFT_LEN - first - timing.start) // mode.symbol_len + 1
    present = np.clip(room, 0, symbols)
    windows = first + mode.symbol_len * np.minimum(counted, symbols[:, None] - 1.0)
    there = counted < present[:, None]

    numerology = mode.format.numerology
    sent = mode.format.pilots(mode.n_sts, counted)
    expected = on_subcarriers(channel.pilots, sent[None])
    if not there.all():
        expected *= there[:, None, :, None]
    timing = Timing.at(timing.start, timing.cfo)
    # In a long frame, the first try's last windows may have left the guard interval.
    for _ in range(1 + (windows.max() * MAX_SFO > 2)):
        Y = multiply(
            estimate.noise.whitener,
            demodulate(stream, timing, windows, numerology, numerology.pilots),
        )
        if not estimate.noise.white.all():
            Y *= channel.pilot_scales
        moved = track(Y, expected, numerology, windows)
        timing.sfo = np.clip(timing.sfo + moved.sfo, -MAX_SFO, MAX_SFO)

    pilot_error = np.where(there, moved.pilot_error / estimate.inflation[:, None], 0)
    values = Y.shape[1] * Y.shape[3]
    # The channel's error on the pilots is the same in every symbol, so a long mean keeps it.
    disturbed = pilot_error.sum(1) > 1.15 * by_chance(4 * values, 0.01) * present
    disturbed |= pilot_error.max(1) > 1.15 * by_chance(values, 0.01 / len(counted))
    disturbed |= ~estimate.noise.white | ~moved.steady
    return Tracked(timing, channel, windows, moved, pilot_error, present, disturbed)


def channel_matrices(mode: Mode, channel: Channel) -> Array:
    """Return H with its cyclic shifts, as (frames, data subcarriers, n_rx, chains)."""
    estimator = ltf_estimator(mode.format, mode.n_sts, mode.short_gi)
    return matrices(channel.estimate.H * estimator.cyclic_shifts[:, 0], estimator.data)


def first_attempt(
    stream: Samples, demap: Demap, headers: Sequence[Header], tracked: Tracked, H: Array
) -> Iterator[Contents]:
    """Detect with the training's channel, and decode."""
    mode, estimate = layout_of(headers[0]).mode, tracked.channel.estimate
    estimator = ltf_estimator(mode.format, mode.n_sts, mode.short_gi)
    frames, symbols = tracked.windows.shape
    values = len(PILOTS) * H.shape[2]

    # A transmitter's own distortion, and a wandering phase, show only in the pilots.
    usual = np.sort(tracked.pilot_error)[np.arange(frames), symbols - 1 - tracked.present // 2]
    usual = np.where(usual > by_chance(2 * values, 0.01), usual, np.float32(1))
    covariance = single(estimate.covariance(estimator.data) * usual[:, None, None, None])
    levels = symbol_levels(tracked.pilot_error / usual[:, None], values)
    levels[np.arange(symbols) >= tracked.present[:, None]] = np.inf

    numerology = estimator.numerology
    for some, longest in _runs(headers):
        windows, phases = tracked.windows[some, :longest], tracked.moved.phases[some, :longest]
        y = demodulate(
            stream, tracked.timing[some], windows, numerology, numerology.data, phases, vectors=True
        )
        vectors = Vectors(y, H[some, None], covariance[some])
        llrs = demap(layout_of(headers[some.start]).mode, vectors, levels[some, :longest])
        yield from contents(headers[some], llrs)


def _runs(headers: Sequence[Header]) -> Iterator[tuple[slice, int]]:
    """Yield neighbours of one mode, within a factor of two in length, and their most symbols."""
    end = 0
    layouts = map(layout_of, headers)
    for _, run in itertools.groupby(layouts, lambda x: (x.mode, (x.n_sym - 1).bit_length())):
        alike = list(run)
        longest, begin, end = max(x.n_sym for x in alike), end, end + len(alike)
        step = max(_LLRS_AT_A_TIME // (longest * alike[0].mode.n_cbps), 1)
        for first in range(begin, end, step):
            yield slice(first, min(first + step, end)), longest


def contents(headers: Sequence[Header], llrs: Array) -> list[Contents]:
    """Decode each frame's LLRs, and return its MPDUs."""
    alike: dict[int, list[int]] = defaultdict(list)
    for row, header in enumerate(headers):
        alike[layout_of(header).n_pld].append(row)
    found = {}
    for rows in alike.values():
        layout = layout_of(headers[rows[0]])
        decided = coding.decode(layout, llrs if len(alike) == 1 else llrs[rows])
        psdus = descramble(decided)[:, SERVICE_BITS // 8 :]
        for row, bits, psdu in zip(rows, decided, map(np.ndarray.tobytes, psdus), strict=True):
            mpdus, whole = layout.mode.format.mpdus(psdu, headers[row].aggregated)
            found[row] = Contents(list(mpdus.values()), whole, bits)
    return [found[row] for row in range(len(headers))]
