"""The speed benchmarks. Start them with benchmarks/run, which installs the peers."""

from __future__ import annotations

import re
import sys
from pathlib import Path

from gnuradio import gr
from gnuradio.mimodet.simd import simd_target

import against_release
import flowgraphs
import internals
import latency
import peers
import receiver
import scaling
import sweep_cost
import tagged_blocks
import targets
from common import cores

# Each table's group, the cores that it gets, and what prints it.
TABLES = {
    "eigen": ("peers", 1, peers.against_eigen),
    "itpp": ("peers", 1, peers.against_itpp),
    "sionna": ("peers", 1, peers.against_sionna),
    "onnxruntime": ("peers", 1, peers.against_onnxruntime),
    "soft": ("release", 1, against_release.soft_output),
    "released": ("release", 1, against_release.report),
    "tagged": ("release", 2, tagged_blocks.report),
    "targets": ("targets", 1, targets.by_target),
    "receiver": ("flowgraphs", 2, receiver.report),
    "blocks": ("flowgraphs", 2, flowgraphs.throughput),
    "real-time": ("flowgraphs", 2, flowgraphs.real_time),
    "tags": ("flowgraphs", 2, flowgraphs.tag_cost),
    "latency": ("flowgraphs", 2, latency.latency),
    "buffers": ("flowgraphs", 2, latency.buffers),
    "internals": ("flowgraphs", 2, internals.report),
    "threads": ("flowgraphs", 2, scaling.threads),
    "sweep": ("flowgraphs", 2, sweep_cost.sweep_overhead),
    "length": ("scaling", 2, scaling.length),
    "streams": ("scaling", 1, scaling.streams),
}


def processor() -> str:
    """Name the processor. A virtual machine's model name may leave the generation out."""
    info = Path("/proc/cpuinfo").read_text()
    name, family = (re.search(rf"{key}\s*: (.*)", info) for key in ("model name", "cpu family"))
    return (name[1] if name else "Unknown processor") + (f", family {family[1]}" if family else "")


if __name__ == "__main__":
    groups = dict.fromkeys(group for group, *_ in TABLES.values())
    wanted = set(sys.argv[1:] or groups)
    if unknown := wanted - {*TABLES, *groups}:
        sys.exit(
            f"no table or group {', '.join(unknown)}; the tables are {', '.join(TABLES)}, "
            f"and the groups {', '.join(groups)}"
        )
    print(f"{processor()}, {simd_target()}, GNU Radio {gr.version()}\n")
    for name, (group, count, report) in TABLES.items():
        if wanted & {name, group}:
            with cores(count):
                report()
