"""Imports point down the table in docs/architecture.md."""

import ast
import re
from importlib.util import resolve_name

from support.problems import ROOT

PACKAGE = ROOT / "python/mimodet"
AIR_INTERFACES = {"link", "wifi", "nr"}


def floors():
    """Return the row of each folder and module that the first table names."""
    table = (ROOT / "docs/architecture.md").read_text().split("|---|---|\n")[1].split("\n\n")[0]
    cells = [row.split("|")[1] for row in table.splitlines()]
    return {name: n for n, cell in enumerate(cells) for name in re.findall(r"`(\w+)[/.]", cell)}


def imports():
    """Yield each module's top folder, with the path and the full name of each thing it imports."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                base = "." * getattr(node, "level", 0) + (getattr(node, "module", "") or "")
                base = base and resolve_name(base, ".".join(["mimodet", *parts[:-1]])) + "."
                yield from ((parts[0], path.name, (base + a.name).split(".")) for a in node.names)


def test_imports_point_down():
    floor, wrong = floors(), []
    for part, file, (package, target, *_) in (row for row in imports() if len(row[2]) > 1):
        if package == "mimodet" and part != "__init__" and target not in (part, "__version__"):
            sideways = {part, target} <= AIR_INTERFACES
            if sideways or floor[target] < floor[part]:
                wrong.append(f"{part}: {file} imports {target}")
    assert wrong == []


def test_nothing_below_the_blocks_imports_gnu_radio_or_torch():
    floor, heavy = floors(), {"gnuradio", "pmt", "torch"}
    low = [row for row in imports() if floor.get(row[0], 0) > floor["blocks"]]
    assert low and [row for row in low if row[2][0] in heavy] == []
