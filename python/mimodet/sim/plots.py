"""Plots of rates with their confidence intervals."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..files import archives
from .results import RATES


@dataclass(frozen=True)
class Series:
    """A labelled curve of (x, value, low, high). Another's figures are drawn as points only."""

    label: str
    points: Sequence[tuple[float, float, float, float]]
    published: bool = False


def _literal(text: str) -> str:
    """Keep matplotlib from reading a label as mathematics."""
    return text.replace("$", r"\$")


def new_figure(
    columns: int = 1, rows: int = 1, width: float = 7.0, height: float = 4.6
) -> tuple[Any, list[Any]]:
    """Return a figure and its axes, with no window system involved."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width * columns, height * rows), dpi=110, constrained_layout=True)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def save_figure(figure: Any, path: Path) -> None:
    """Write a figure in the format that the name ends with."""
    with archives.replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower() or "png")


def draw(axes: Any, series: Sequence[Series], title: str, x_label: str, y_label: str) -> None:
    """Draw curves on a log scale. A rate of zero is drawn as its upper limit, with an arrow."""
    handles = []
    for number, (curve, marker) in enumerate(
        zip(series, itertools.cycle("osD^vP<X>"), strict=False)
    ):
        seen = [point for point in curve.points if point[1] > 0]
        x, value, low, high = ([point[k] for point in seen] for k in range(4))
        if curve.published:
            handles += axes.plot(
                x,
                value,
                "*" if number % 2 else "X",
                color="black",
                markersize=10,
                fillstyle="none",
                zorder=3,
            )
            continue
        color = f"C{number % 10}"
        handles += axes.plot(
            x,
            value,
            marker=marker,
            markersize=4,
            color=color,
            linestyle="--" if number >= 10 else "-",
        )
        axes.vlines(x, low, high, color=color, linewidth=1, alpha=0.7)
        bounds = [point for point in curve.points if point[1] == 0 and point[3] > 0]
        axes.plot(
            [p[0] for p in bounds],
            [p[3] for p in bounds],
            linestyle="",
            marker=r"$\downarrow$",
            color=color,
            markersize=9,
        )
    axes.set(yscale="log", title=_literal(title), xlabel=x_label, ylabel=y_label)
    axes.grid(which="both", alpha=0.25)
    legend = axes.legend(
        handles, ["-"] * len(handles), fontsize="small", loc="upper left", bbox_to_anchor=(1, 1)
    )
    for text, curve in zip(legend.get_texts(), series, strict=True):
        text.set_text(_literal(curve.label))  # set afterwards, or one that starts with _ is dropped


def plot(path: Path, series: Sequence[Series], title: str, x_label: str, y_label: str) -> None:
    """Write one plot."""
    figure, (axes,) = new_figure()
    draw(axes, series, title, x_label, y_label)
    save_figure(figure, path)


def plot_rows(
    path: Path, runs: Sequence[tuple[str, list[dict[str, Any]]]], metric: str, ebn0: bool
) -> None:
    """Overlay the rows of results files, each with the name that tells it from the others."""
    x, series, titles = "ebn0_db" if ebn0 else "snr_db", [], set()
    for name, rows in runs:
        for detector in dict.fromkeys(row["detector"] for row in rows):
            mine = sorted(
                (row for row in rows if row["detector"] == detector), key=lambda row: row[x]
            )
            points = [(r[x], r[metric], r[f"{metric}_low"], r[f"{metric}_high"]) for r in mine]
            if mine[0].get("passes", 1) > 1 and ":passes=" not in detector:
                detector += f":passes={mine[0]['passes']:g}"
            series.append(Series(f"{name}: {detector}" if name else detector, points))
        title = "{n_tx:g} tx, {n_rx:g} rx, {constellation}, {channel} channel"
        if "code" in rows[0]:
            title += ", {code}"
        if count := rows[0].get("interferers"):
            title += f"\n{count:g} interferer{'s' * (count > 1)} at {{interference_db:g}} dB"
        faults = {
            "evm_db": "transmitter's EVM {evm_db:g} dB",
            "noise_var_error_db": "noise_var off by {noise_var_error_db:+g} dB",
            "csi_error": "CSI error {csi_error:g}",
        }
        if told := [text for column, text in faults.items() if rows[0].get(column)]:
            title += "\n" + ", ".join(told)
        titles.add(title.format_map(rows[0]))
    x_label = "Eb/N0 (dB)" if ebn0 else "SNR per receive antenna (dB)"
    y_label = f"{RATES[metric]} error rate, with 95% interval"
    plot(path, series, titles.pop() if len(titles) == 1 else "", x_label, y_label)
