"""What detectors lose when they are told a wrong model, and whether `auto` ever loses most."""

from __future__ import annotations

import functools
import itertools
import math
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from gnuradio import mimodet
from gnuradio.mimodet._types import Array
from gnuradio.mimodet.sim.plots import new_figure, save_figure

from common import IMAGES, publish

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.mismatch import FAULTS, SNRS_DB, MismatchedLink, excess

WORDS = 400
CODES = "conv-3/4", "ldpc-1296-3/4"
ERRORS_DB = -10, 0, 10  # of noise_var
DEVIATIONS = 3  # of chance, beyond which a cell is lost

# The figure's panels: the fault, and its levels in dB.
PANELS = {
    "EVM of a compressed amplifier (dB)": ("compression", (-40, -34, -30, -27, -25, -23)),
    "error in noise_var (dB)": ("noise_var", (-10, -5, 0, 5, 10)),
    "error in H, relative to H (dB)": ("channel estimate", (-45, -39, -35, -32, -29, -27)),
}
_WORD_ERROR_RATE, _LOWEST_DB, _HIGHEST_DB = 0.1, 20, 44


def grid() -> None:
    """Write, for each fault, the cells in which `auto` loses more words than `mmse` or `zf`.

    A cell is a size, a constellation, a code, an SNR and an error in noise_var. All receivers get
    the same words, channels and noise.
    """
    sums = {(fault, error_db): np.zeros(7, int) for fault in FAULTS for error_db in ERRORS_DB}
    for n, constellation, code in itertools.product((2, 3, 4), SNRS_DB, CODES):
        link = MismatchedLink(n, constellation, code, WORDS)
        auto, *linear = (mimodet.detector(name, *link.sizes) for name in ("auto", "mmse", "zf"))
        for fault in FAULTS:
            link.impair(fault)
            for snr_db, error_db in itertools.product(SNRS_DB[constellation], ERRORS_DB):
                inputs = link.inputs(snr_db, error_db)
                ours = link.lost(auto, inputs), link.lost_by_llrs(auto, inputs)
                theirs = [link.lost(rival, inputs) for rival in linear]
                worse = [max(excess(a, b) for b in theirs) > DEVIATIONS for a in ours]
                sums[fault, error_db] += [1, *worse, *map(np.sum, (*ours, *theirs))]
                if worse[0]:
                    print("lost:", n, constellation, code, fault, snr_db, error_db)
    heads = ["fault", "noise_var_error_db", "cells", "cells_lost", "cells_lost_by_llrs_alone"]
    heads += [f"words_lost_by_{name}" for name in ("auto", "llrs_alone", "mmse", "zf")]
    publish("mismatch-grid", heads, [[*key, *counts] for key, counts in sums.items()])


def _snr_for(link: MismatchedLink, lost: Callable[[tuple], Array], error_db: float) -> float:
    """Bisect, to 0.1 dB, for the SNR at which a tenth of the words are lost."""
    low, high = _LOWEST_DB, _HIGHEST_DB
    for _ in range(7):
        middle = (low + high) / 2
        fails = lost(link.inputs(middle, error_db)).mean() > _WORD_ERROR_RATE
        low, high = (middle, high) if fails else (low, middle)
    return math.inf if high == _HIGHEST_DB else round((low + high) / 2, 1)


def losses() -> None:
    """Draw the SNR that each detector needs at 4x4 64-QAM with a convolutional code of rate 3/4."""
    link = MismatchedLink(4, "64qam", CODES[0], 1000)
    auto, *others = (
        mimodet.detector(name, *link.sizes) for name in ("auto", "detnet", "kbest", "mmse", "zf")
    )
    figure, panels = new_figure(3, 1, 3.8, 3.8)
    rows = []
    for axes, (title, (fault, levels)) in zip(panels, PANELS.items(), strict=True):
        curves: dict[str, list[float]] = {}
        for level in levels:
            link.impair(*(("none",) if fault == "noise_var" else (fault, level)))
            receivers = {
                "auto, in decode()": functools.partial(link.lost, auto),
                "auto, LLRs alone": functools.partial(link.lost_by_llrs, auto),
                **{det.name: functools.partial(link.lost, det) for det in others},
            }
            if fault == "compression":
                told = functools.partial(link.lost_by_llrs, auto, evm_db=level)
                receivers["auto, LLRs with evm_db"] = told
            for name, lost in receivers.items():
                snr_db = _snr_for(link, lost, level if fault == "noise_var" else 0)
                curves.setdefault(name, []).append(snr_db)
                rows.append([fault, level, name, snr_db])
        for (name, snrs), marker in zip(curves.items(), "*oDPsv^", strict=False):
            # A curve that never gets there leaves the figure at the top.
            axes.plot(levels, np.minimum(snrs, 2 * _HIGHEST_DB), marker=marker, label=name)
        axes.set(xlabel=title, ylim=(22, 38))
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("SNR for 10% codeword errors (dB)")
    legend = panels[0].get_legend_handles_labels()
    panels[2].legend(*legend, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    save_figure(figure, IMAGES / "mismatch.png")
    publish("mismatch", ["fault", "level_db", "receiver", "snr_db"], rows)
