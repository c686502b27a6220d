"""Write the detectors' Companion definitions, their table in the manual, and docs/reference.

Run it after changing a public docstring or signature, a command's options, a file in grc/, or what
a class in python/mimodet/detectors says of itself. A test fails if you forget.
"""

from __future__ import annotations

import re
import runpy
import textwrap
from pathlib import Path
from typing import Any

import yaml
from gnuradio.mimodet import Detector
from gnuradio.mimodet.detectors.option import Option
from gnuradio.mimodet.detectors.table import TABLE

ROOT = Path(__file__).resolve().parents[1]
TEMPLATE = Path(__file__).with_name("detector.block.yml.in")
NOISE = {"always": "always", "soft": "for soft output", "never": "no"}
ITEM_TYPES = {"symbols": "byte", "bits": "byte", "llrs": "float", "posteriors": "float"}
# Companion works out a block's ports before it runs that block's imports.
PACKAGE = "__import__('gnuradio.mimodet').mimodet"
STREAM_SIZES = f"map(len, {PACKAGE}.constellations.stream_points(constellation, n_tx))"


def parameter(option: Option) -> dict[str, Any]:
    """Return an option as a Companion parameter."""
    if option.name == "model":
        return {
            "id": "model",
            "label": option.label,
            "dtype": "file_open",
            "default": option.default,
        }
    kind = {bool: "bool", int: "int", float: "real"}.get(type(option.default), "raw")
    entry = {
        "id": option.name,
        "label": option.label,
        "dtype": kind,
        "default": str(option.default),
    }
    if option.name in ("threads", "providers"):
        entry["category"] = "Performance"
    return entry | {"hide": "none" if option.name == "k" else "part"}


def definition(row: type[Detector]) -> str:
    """Return a detector's Companion definition."""
    bounded = [option for option in row.options if option.bounds]
    asserts = [] if row.overloads else ["n_tx <= n_rx"]
    for option in bounded:
        unset = f"{option.name} is None or " if option.default is None else ""
        asserts.append(f"{unset}{option.bounds[0]} <= {option.name} <= {option.bounds[1]}")
    about = f"{row.summary()} Needs the noise variance: {NOISE[row.needs_noise]}."
    fields = {
        "NAME": row.name,
        "TITLE": row.title,
        "OUTPUTS": ", ".join(row.outputs),
        "TYPES": ", ".join(ITEM_TYPES.get(output, "complex") for output in row.outputs),
        "PARAMETERS": yaml.safe_dump(
            [parameter(o) for o in row.options], sort_keys=False, indent=4
        ).rstrip(),
        "LARGE": """, "'1024qam'", "'4096qam'\"""" if row.takes_any_qam else "",
        "POINTS": f"max({STREAM_SIZES})",
        "BITS": f"sum(map(int.bit_length, {STREAM_SIZES})) - n_tx",
        "PRIOR": "${prior}" if row.takes_prior else "False",
        "ASSERTS": "".join(f"\n- ${{ {check} }}" for check in asserts),
        "ARGUMENTS": ", ".join(f"{option.name}=${{{option.name}}}" for option in row.options),
        "CALLBACKS": "\n    - set_layers(${layers})" if row.name == "detnet" else "",
        "ABOUT": "\n    ".join(textwrap.wrap(about, 96)),
        "OPTIONS": "\n    ".join(f"{option.label}: {option.help}." for option in row.options),
    }
    has = {
        "covariance": row.check_covariance is Detector.check_covariance,
        "prior": row.takes_prior,
        "linear": "estimates" in row.outputs,
        "qam": row.takes_any_qam,
    }
    sections = r"(?s)@IF (\w+)@\n(.*?)@END@\n"
    text = re.sub(sections, lambda part: part[2] * has[part[1]], TEMPLATE.read_text())
    return re.sub("@([A-Z]+)@", lambda field: fields[field[1]], text)


def docs_table() -> str:
    """Return the table of detectors in docs/detectors.md."""
    lines = [
        "| name | method | soft output | needs `noise_var` | n_tx > n_rx | priors "
        "| mixed and large QAM |",
        "|---|---|---|---|---|---|---|",
    ]
    for row in TABLE.values():
        flags = "llrs" in row.outputs, row.overloads, row.takes_prior, row.takes_any_qam
        soft, *others = ("yes" if flag else "no" for flag in flags)
        cells = f"`{row.name}`", row.summary(), soft, NOISE[row.needs_noise], *others
        lines.append(f"| {' | '.join(cells)} |")
    lines += ["", "[The reference](reference/detectors.md) has each one's equations and options."]
    return "\n".join(lines)


def generated() -> dict[Path, str]:
    """Return each file's content."""
    files = {
        ROOT / "grc" / f"mimodet_{name}_detector.block.yml": definition(row)
        for name, row in TABLE.items()
    }
    written = {path: path.read_text() for path in (ROOT / "grc").glob("*.block.yml")}
    definitions = [yaml.safe_load(text) for text in (written | files).values()]
    reference = runpy.run_path(str(ROOT / "scripts" / "reference.py"))["pages"](definitions)
    files |= {ROOT / "docs" / "reference" / name: text for name, text in reference.items()}
    page, marks = ROOT / "docs" / "detectors.md", r"(?s)(<!-- generated -->\n).*(<!-- end -->)"
    return files | {
        page: re.sub(marks, lambda m: f"{m[1]}{docs_table()}\n{m[2]}", page.read_text())
    }


if __name__ == "__main__":
    for path, content in generated().items():
        path.write_text(content)
