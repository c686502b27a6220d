"""The NR receiver's time and memory, for docs/nr-receiver.md. Name tables to run only those."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import multiprocessing
import re
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from gnuradio.mimodet import nr
from gnuradio.mimodet._types import Array
from gnuradio.mimodet.nr.simulation import Cell, noise_variance, shared_grants

from common import cores, seconds, table
from nr_scenarios import Scenario, sionna

MODELS, SLOT_MS = ("TDLB100-400", "TDLC300-100"), 0.5


def grid_of(grants: list[nr.Grant], n_rb: int, n_rx: int, snr_db: float, seed: int) -> Array:
    """Return a slot after the TDL channels. The SNR is that of all users together."""
    carrier = nr.Carrier(n_rb)
    cell = Cell(carrier, n_rx, MODELS, 0, [seed])
    sent = [(grant, cell.payload(grant)) for grant in grants]
    return carrier.demodulate(cell.hear(sent, 0, noise_variance(grants, snr_db)))


def milliseconds(work: Callable[[], object]) -> float:
    """Return the least processor time of three runs."""
    times = [time.process_time()]
    for _ in range(3):
        work()
        times.append(time.process_time())
    return 1e3 * float(np.diff(times).min())


def megabytes(field: str) -> float:
    """Return a size from Linux's status of this process."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def peer(ebn0_db: float = 2.3, ours: int = 100, theirs: int = 9) -> None:
    """Compare with Sionna's PUSCHReceiver, on one core."""
    scenario = Scenario("tdl_2x4")
    grids = list(itertools.islice(scenario.grids(ebn0_db), ours))
    with cores(1), tempfile.TemporaryDirectory() as folder:
        np.save(source := Path(folder, "grids.npy"), grids[:theirs])
        sionna("time", "tdl_2x4", source, scenario.noise_var(ebn0_db), Path(folder, "out.npz"))
        their = dict(np.load(Path(folder, "out.npz")))
        our_ms = (
            milliseconds(lambda: [nr.receive(y, scenario.grants).clear() for y in grids]) / ours
        )
    errors = sum(scenario.errors(k, nr.receive(grids[k], scenario.grants)) for k in range(theirs))
    their_errors = int((their["payloads"] != scenario.payloads[:theirs]).any(-1).sum())
    their_ms = 1e3 * float(their["seconds"])
    table(
        f"tdl_2x4 at {ebn0_db} dB",
        ["receiver", "ms a slot", "against ours", f"failed of the first {2 * theirs} blocks"],
        [
            ["nr.receive", our_ms, 1.0, errors],
            ["Sionna, LS and LMMSE", their_ms, their_ms / our_ms, their_errors],
        ],
    )


def real_time(slots: int = 100) -> None:
    """Decode two users on 51 PRBs and four antennas, with one thread and with two."""
    grants, receiver, rows = shared_grants(2, 1, 51, 14), nr.Receiver(), []

    def failures(grids: list[Array]) -> int:
        return sum(block.payload is None for y in grids for block in receiver.receive(y, grants))

    def on_two_threads(grids: list[Array]) -> None:
        list(pool.map(failures, (grids[::2] * 2, grids[1::2] * 2)))

    with cores(2), ThreadPoolExecutor(2) as pool:
        for snr_db in 20, 12, 8, 6:
            grids = [grid_of(grants, 51, 4, snr_db, seed) for seed in range(slots)]
            one = milliseconds(functools.partial(failures, grids)) / slots
            two = 1e3 * seconds(functools.partial(on_two_threads, grids), 1) / (2 * slots)
            rows.append([snr_db, failures(grids) / (2 * slots), one, two, SLOT_MS / two])
    heads = ["SNR, dB", "BLER", "ms on one core", "ms on two", "share of real time"]
    table("51 PRBs, 2 users, 4 antennas", heads, rows)


def _cost(grids: list[Array], grants: list[nr.Grant]) -> list[float]:
    before, passes = megabytes("VmRSS"), []

    def decode() -> None:
        passes[:] = [max(block.passes for block in nr.receive(y, grants)) for y in grids]

    each = milliseconds(decode) / len(grids)
    return [each, megabytes("VmHWM") - before, float(np.mean(passes))]


def growth() -> None:
    """Decode larger and larger slots, each size in a new process."""
    rows, sizes = [], [(2, 4), (4, 8), (8, 16), (12, 32), (12, 64)]
    with cores(1), multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for (layers, n_rx), prbs in itertools.product(sizes, (4, 51, 273)):
            grants = shared_grants(layers, 1, prbs, 14)
            slots = max(min(4000 // (prbs * n_rx), 10), 2)
            grids = [grid_of(grants, prbs, n_rx, 15, seed) for seed in range(slots)]
            rows.append([layers, n_rx, prbs, *pool.apply(_cost, (grids, grants))])
    table("At 15 dB", ["layers", "antennas", "PRBs", "ms a slot", "MB more", "passes"], rows)


def long_run(slots: int = 6000, parts: int = 6) -> None:
    """Give one receiver new users, PRBs, MCSs and HARQ processes in every slot."""
    rng, receiver, rows = np.random.default_rng(0), nr.Receiver(harq_memory=16 << 20), []
    for part in range(1, parts + 1):
        spent, passed = 0.0, []
        for _ in range(slots // parts):
            grants, grid = [], rng.normal(size=(4, 14, 12 * 24, 2)) @ [0.2, 0.2j]
            for port in range(rng.integers(1, 5)):
                first, last = sorted(rng.choice(25, 2, replace=False))
                grant = nr.Grant(rb_start=first, rb_size=last - first, mcs_index=rng.integers(29))
                user = {"rnti": 1 + 4 * rng.integers(999) + port, "harq_id": rng.integers(16)}
                grants.append(grant := dataclasses.replace(grant, dmrs_ports=(port,), **user))
                channel = rng.normal(size=(4, 1, 1, 2)) @ [0.7, 0.7j]
                grid += channel * nr.transmit(rng.bytes(grant.tb_size), grant, 24)
            began = time.process_time()
            passed += [block.payload is not None for block in receiver.receive(grid, grants)]
            spent += time.process_time() - began
        memory = megabytes("VmRSS"), receiver.harq_bytes / 2**20
        rows.append([part * slots // parts, 1e3 * spent * parts / slots, np.mean(passed), *memory])
    table("Changing grants", ["slots", "ms a slot", "passed", "MB resident", "MB of HARQ"], rows)


if __name__ == "__main__":
    tables: list[Callable[[], None]] = [peer, real_time, growth, long_run]
    for run in tables:
        if run.__name__ in sys.argv[1:] or not sys.argv[1:]:
            run()
