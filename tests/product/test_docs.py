"""The manual's examples and tutorials run, its links lead somewhere, and it builds as a site."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest
import yaml

from support.graphs import cli, python
from support.problems import ROOT

DOCS = ROOT / "docs"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(DOCS.rglob("*.md"))]
PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def examples(page):
    """The Python blocks, and the shell blocks marked `sh`. Those marked `console` take long."""
    return re.findall(r"(?ms)^```(python|sh)\n(.*?)^```", page.read_text())


def run(language, code, folder, **options):
    if language == "python":
        return python(code, cwd=folder).stdout
    return cli(code, command=("bash", "-ec"), cwd=folder, env=PATH, **options)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and not page.name.startswith("tutorial")],
    ids=lambda page: page.name,
)
def test_examples_run(tmp_path, page):
    for language, code in examples(page):
        run(language, code, tmp_path)


def rates(text):
    return {name: float(rate) for name, rate in re.findall(r"(\w+): BER (\S+)", text)}


def test_the_flowgraph_tutorial_prints_what_it_shows(tmp_path):
    page = DOCS / "tutorial-flowgraph.md"
    printed = rates(run("python", "".join(code for _, code in examples(page)), tmp_path))
    assert len(printed) == 3 and printed == pytest.approx(rates(page.read_text()), rel=0.25)
    assert (tmp_path / "llrs.png").exists()


def test_the_training_tutorial_ends_in_companion(tmp_path):
    """With fewer steps and vectors than the page has."""
    for language, code in examples(DOCS / "tutorial-training.md"):
        code = code.replace("--steps 1000", "--steps 20").replace("--vectors 2e5", "--vectors 2e3")
        run(language, code, tmp_path)
    flowgraph = yaml.safe_load((ROOT / "apps" / "ber_simulation.grc").read_text())
    settings = {block["id"]: block["parameters"] for block in flowgraph["blocks"]}
    settings["mimodet_detnet_detector"].update(model="mine.onnx")
    settings["mimodet_mimo_channel"].update(model="file", path="test.npy")
    (tmp_path / "edited.grc").write_text(yaml.safe_dump(flowgraph))
    grcc, blocks = (sys.executable, shutil.which("grcc")), {"GRC_BLOCKS_PATH": str(ROOT / "grc")}
    cli("-o", ".", "edited.grc", command=grcc, env=blocks, cwd=tmp_path)
    found = rates(run("sh", "python ber_simulation.py --snr-db 22 --vectors 50000", tmp_path))
    assert found["mmse"] == pytest.approx(7.7e-3, rel=0.2) and found["detnet"] < found["mmse"]


def test_the_recording_tutorial_prints_what_it_shows(tmp_path):
    page = DOCS / "tutorial-recording.md"
    printed = "".join(run(*example, tmp_path) for example in examples(page))
    assert "268 MPDUs to capture.pcap" in printed and "268 MPDUs to raw.pcap" in printed
    with_mmse, with_auto = map(int, re.findall(r"Decoded (\d+) MPDUs", printed))
    assert with_mmse < with_auto

    (tmp_path / "raw.pcap").unlink()
    command, *shown = re.findall(r"(?ms)^\$ (.*?)^```", page.read_text())[0].splitlines()
    refusal = run("sh", command, tmp_path, fails=True)
    assert [line for line in shown if line not in refusal] == []


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists() and (not anchor or anchor in anchors(path)), f"{target}#{anchor}"


def test_the_site_builds_without_a_warning_and_needs_no_network(tmp_path):
    """A page that index.md does not list is a warning too."""
    cli(tmp_path, command=(ROOT / "scripts" / "manual",), env=PATH)
    pages = {path.relative_to(tmp_path): path.read_text() for path in tmp_path.rglob("*.html")}
    loaded = r'<(?:script|link|img)[^>]*="((?:https?:)?//[^"]*)'
    assert [url for text in pages.values() for url in re.findall(loaded, text)] == []
    assert "<mfrac>" in pages[Path("reference/python.html")]
    assert "reference/blocks" in (tmp_path / "searchindex.js").read_text()
