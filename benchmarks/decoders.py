"""The decoders and coded links, against their peers. Start it with `benchmarks/run codes`."""

from __future__ import annotations

import functools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, fec, gr, mimodet
from gnuradio.mimodet._types import Array
from gnuradio.mimodet.channels.fading import complex_normal, noise_variance
from gnuradio.mimodet.sim.plots import Series, draw, new_figure, save_figure
from gnuradio.mimodet.sim.results import read_csv

from common import IMAGES, cores, table

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests" / "support"))
import reference_codes as reference  # noqa: E402

LINK = "--code ldpc-1296-1/2 --n-tx 4 --n-rx 4 --constellation 16qam"


def least_times(works: list[Callable[[], object]], runs: int) -> list[float]:
    """Return each one's least processor time. They take turns, so that all meet the same load."""
    times = np.empty((runs, len(works)))
    for run, number in np.ndindex(times.shape):
        began = time.process_time()
        works[number]()
        times[run, number] = time.process_time() - began
    return times.min(axis=0).tolist()


def noisy(code: Any, words: int) -> tuple[Array, Callable[[float], Array]]:
    """Return messages, and their LLRs at any Eb/N0, always with the same noise."""
    bits = np.random.default_rng(0).integers(0, 2, (words, code.k), np.uint8)
    coded = code.encode(bits)
    return bits, lambda db: reference.awgn_llrs(coded, db, code.rate, np.random.default_rng(1))


def loss(code: Any, words: int, db: float, peer: Callable[[Array], Array]) -> list[object]:
    """Return both block error rates, and how much more Eb/N0 we need to fail no more often."""
    bits, llrs = noisy(code, words)
    theirs = (peer(llrs(db)) != bits).any(axis=1).mean()
    ours = functools.cache(lambda at: (code.decode(llrs(at)) != bits).any(axis=1).mean())
    low, high = db - 0.5, db + 0.5
    while high - low > 0.005:
        middle = (low + high) / 2
        low, high = (middle, high) if ours(middle) > theirs else (low, middle)
    return [code.name, db, float(theirs), float(ours(db)), f"{(low + high) / 2 - db:+.2f}"]


def viterbi() -> None:
    """Print the rates beside gr-fec's, and the loss against float64."""
    k, words = 8000, 1500
    code = mimodet.code("conv-1/2", k=k)
    llrs = noisy(code, 20)[1](3)

    def flowgraph(path: str, size: int, make: Callable[[], Any] | None) -> None:
        graph = gr.top_block()
        chain = [blocks.file_source(size, path), *([make()] if make else [])]
        if make is None or make is stock:  # our block enlarges that buffer by itself
            chain[0].set_min_output_buffer(0, 1 << 20)
        graph.connect(*chain, blocks.null_sink(1 if make else size))
        mimodet.run(graph)

    def stock() -> Any:
        block = fec.decoder(viterbi_27, 1, 1)
        block.set_min_output_buffer(0, 1 << 20)
        return block

    # gr-fec gets bytes that are already scaled, which is its fastest way.
    viterbi_27 = fec.cc_decoder.make(k, 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED, False)
    with tempfile.TemporaryDirectory() as folder:
        as_bytes, as_floats = (f"{folder}/bytes", 1), (f"{folder}/floats", 4)
        repeated = np.tile(llrs, (words // 20, 1))
        np.clip(128 + 10 * repeated, 0, 255).astype(np.uint8).tofile(as_bytes[0])
        repeated.tofile(as_floats[0])
        works = {
            "gr-fec's block": lambda: flowgraph(*as_bytes, stock),
            "`decoder` block": lambda: flowgraph(*as_floats, lambda: mimodet.decoder(code)),
            "`decode`, 20 words a call": lambda: [code.decode(llrs) for _ in range(words // 20)],
            "`decode`, one word a call": lambda: [code.decode(llrs[i % 20]) for i in range(words)],
        }
        bare = [functools.partial(flowgraph, *file, None) for file in (as_bytes, as_floats)]
        *times, from_bytes, from_floats = least_times([*works.values(), *bare], 9)
    times[:2] = times[0] - from_bytes, times[1] - from_floats  # reading the file does not count
    rows = [[name, words * k / t / 1e6, times[0] / t] for name, t in zip(works, times, strict=True)]
    table(f"Viterbi, rate 1/2, {k} bits a word", ["decoder", "Mbit/s", "over gr-fec"], rows)

    rows = []
    for rate, db in (("1/2", 3.0), ("2/3", 3.5), ("3/4", 4.0), ("5/6", 4.5)):
        exact = functools.partial(reference.viterbi, k=1000, rate=rate, tail_biting=False)
        rows.append(loss(mimodet.code(f"conv-{rate}", k=1000), 2000, db, exact))
    table("Viterbi against float64", ["code", "Eb/N0", "its BLER", "ours", "loss, dB"], rows)


def sionna(job: str, code: Any, **arrays: Any) -> tuple[Array, float]:
    """Return the messages that Sionna decodes, and its processor time for each."""
    with tempfile.TemporaryDirectory() as folder:
        paths = f"{folder}/in.npz", f"{folder}/out.npz"
        np.savez(paths[0], checks=code.parity_checks().toarray(), **arrays)
        script = ROOT / "benchmarks" / "peer_sionna_codes.py"
        subprocess.run([ROOT / "build/sionna/bin/python", script, job, *paths], check=True)
        with np.load(paths[1]) as found:
            return found["words"][:, : code.k], float(found["seconds"])


def ldpc() -> None:
    """Print the loss against Sionna's 100 iterations, and the rate against its 20."""
    rows = []
    for name, db in (("ldpc-1296-1/2", 1.2), ("ldpc-648-5/6", 3.3)):
        code = mimodet.code(name)
        llrs = noisy(code, 128)[1](db)
        theirs = sionna("decode", code, llrs=llrs, iterations=20)[1]
        ours = least_times([functools.partial(code.decode, llrs)], 20)[0] / len(llrs)
        row = loss(code, 640, db, lambda x, c=code: sionna("decode", c, llrs=x, iterations=100)[0])
        rows.append([*row, code.k / ours / 1e6, theirs / ours])
    heads = ["code", "Eb/N0", "its BLER", "ours", "loss, dB", "Mbit/s", "over Sionna"]
    table("LDPC against Sionna", heads, rows)


def link() -> None:
    """Print the errors and time of our MMSE-PIC receiver and of Sionna's, at equal passes."""
    modulation = mimodet.coded_modulation("ldpc-1296-1/2", 4, "16qam")
    code, mmse = modulation.code, mimodet.detector("mmse", 4, 4, "16qam")
    bits, rng = noisy(code, 4000)[0], np.random.default_rng(1)
    x, rows = modulation.encode(bits), []
    H, noise = complex_normal(rng, len(x), 4, 4), complex_normal(rng, *x.shape)
    for passes, snr_db in ((1, 12.0), (3, 10.7)):
        noise_var = noise_variance(snr_db, 4)
        y = np.einsum("brt,bt->br", H, x) + np.float32(noise_var**0.5) * noise
        work = functools.partial(modulation.decode, mmse, y, H, noise_var, passes=passes)
        ours = least_times([work], 3)[0] / len(bits)
        found = [("ours", 30, work().bits, ours)]
        for iterations in (20, 60):
            given = {"iterations": iterations, "passes": passes, "noise_var": noise_var}
            words = code.encode(bits[:640])
            found.append(("Sionna", iterations, *sionna("link", code, words=words, **given)))
        for name, iterations, decoded, seconds in found:
            bler = float((decoded != bits[: len(decoded)]).any(axis=1).mean())
            rows.append([passes, snr_db, name, iterations, bler, seconds * 1e6, seconds / ours])
    heads = ["passes", "SNR", "receiver", "iterations", "BLER", "µs a codeword", "over ours"]
    table("MMSE-PIC at 4x4 16-QAM", heads, rows)


def sweep(arguments: str) -> list[dict[str, Any]]:
    """Run `mimodet ber`, and return its rows."""
    with tempfile.TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("mimodet"), "ber", "--out", folder]
        command += f"{LINK} {arguments}".split()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return read_csv(Path(folder))


def curves() -> None:
    """Draw the manual's figure, and print the SNRs at which its curves cross 0.1 and 0.01."""
    rows = sweep("--detector mmse,auto --passes 1,2,3 --snr 9.5:13.5:0.5 --blocks 4000")
    figure, panels = new_figure(2, 1, 5.4, 4.0)
    crossings = []
    for axes, name in zip(panels, ("mmse", "auto"), strict=True):
        series = []
        for passes in (1, 2, 3):
            own = [row for row in rows if row["detector"] == f"{name}:passes={passes}"]
            points = [(r["snr_db"], r["bler"], r["bler_low"], r["bler_high"]) for r in own]
            series.append(Series(f"{passes} pass{'es' * (passes > 1)}", points))
            snrs, rates = np.array([point for point in points if point[1]]).T[:2]
            found = np.interp(-np.log([0.1, 0.01]), -np.log(rates), snrs, np.nan, np.nan)
            crossings.append([f"`{name}`", passes, *(f"{db:.1f}" for db in found)])
        draw(axes, series, name, "SNR per receive antenna (dB)", "block error rate")
        axes.set(xlim=(9.3, 13.7), ylim=(1e-4, 1.3))
    save_figure(figure, IMAGES / "passes.png")
    table("SNR in dB for a block error rate", ["detector", "passes", "0.1", "0.01"], crossings)


TABLES = {"viterbi": viterbi, "ldpc": ldpc, "link": link, "curves": curves}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"no table {', '.join(unknown)}; the tables are {', '.join(TABLES)}")
    for name in sys.argv[1:] or TABLES:
        with cores(2 if name == "curves" else 1):
            TABLES[name]()
