"""The Companion definitions and the example flowgraphs, through the real grcc and Companion."""

import os
import re
import runpy
import shutil
import signal
import subprocess
import sys

import pytest
import yaml
from gnuradio import mimodet

from support.graphs import MIMODET, cli, python
from support.problems import ROOT, SAMPLES

ENVIRONMENT = {"GRC_BLOCKS_PATH": str(ROOT / "grc")}


def compile_flowgraphs(folder, *paths):
    cli("-o", folder, *paths, command=(sys.executable, shutil.which("grcc")), env=ENVIRONMENT)


def run(folder, name, *arguments):
    return cli(*arguments, command=(sys.executable, f"{name}.py"), cwd=folder, timeout=60)


@pytest.fixture(scope="module")
def apps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("apps")
    compile_flowgraphs(folder, *(ROOT / "apps").glob("*.grc"), SAMPLES / "flowgraph-v1.grc")
    return folder


def test_the_table_the_definitions_and_the_docs_agree():
    for path, content in runpy.run_path(str(ROOT / "scripts" / "generate.py"))[
        "generated"
    ]().items():
        assert path.read_text() == content, "run scripts/generate.py"
    definitions = [yaml.safe_load(path.read_text()) for path in (ROOT / "grc").glob("*.yml")]
    names = {definition["id"].removeprefix("mimodet_") for definition in definitions}
    assert names == set(dir(mimodet)) - {*mimodet.__all__, "run"}
    assert all(len(definition["documentation"]) > 100 for definition in definitions)


@pytest.mark.parametrize("name", ["ber_simulation", "frozen"])
def test_the_ber_simulation(apps, name):
    rates = {label: float(ber) for label, ber in re.findall(r"(\w+): BER (\S+)", run(apps, name))}
    assert 0 < rates["detnet"] < rates["mmse"] / 2


def test_the_coded_link(apps):
    printed = run(apps, "coded_link", "--words=300")
    wrong = {label: int(n) for label, n in re.findall(r"(.+): BLER \S+ \((\d+) of 300 ", printed)}
    assert 10 * wrong["iterating"] < wrong["one pass"]


def test_the_ofdm_links_and_the_replay(apps):
    for name in ("ofdm_link_2x2", "ofdm_link_4x4"):
        assert "200 of 200 packets received" in run(apps, name)
    assert "200 packets received" in run(apps, "ofdm_replay", "--detector=mmse")
    assert (apps / "packets.bin").stat().st_size == 200 * 200


def test_the_live_view_follows_its_slider(apps):
    python(
        """
        import time
        from PyQt5 import Qt
        application = Qt.QApplication([])
        from live_ber import live_ber
        graph = live_ber()
        graph.show()
        graph.start()

        def rates():
            for _ in range(2):  # the first round lets the buffers empty
                counters = graph.zf_errors, graph.detnet_errors, graph.sphere_errors
                [counter.reset() for counter in counters]
                while min(counter.counts()["vectors"] for counter in counters) < 30000:
                    application.processEvents()
                    time.sleep(0.01)
            return [counter.ber() for counter in counters]

        before = rates()
        graph.set_snr_db(6)
        after = rates()
        graph.stop()
        graph.wait()
        assert before[0] > 2 * max(before[1:]) and min(after) > 3 * before[0], (before, after)
    """,
        cwd=apps,
        env={**os.environ, "QT_QPA_PLATFORM": "offscreen"},
    )


def test_every_definition_builds_its_block_with_the_right_ports(tmp_path):
    """Each block, in each form, is wired to stock blocks of the sizes that Companion shows."""
    shutil.copy(SAMPLES / "frame-v1.sigmf-meta", tmp_path / "recording.sigmf-meta")
    shutil.copy(SAMPLES / "frame-v1.sigmf-data", tmp_path / "recording.sigmf-data")
    python(
        "import runpy, sys; runpy.run_path(sys.argv[1])",
        ROOT / "tests" / "support" / "every_block.py",
        cwd=tmp_path,
        env={**os.environ, **ENVIRONMENT},
    )


def test_mimodet_grc_opens_an_example_in_the_real_companion(tmp_path):
    environment = {**os.environ, "HOME": str(tmp_path), "PYTHONUNBUFFERED": "1"}
    with subprocess.Popen(
        ["xvfb-run", "-a", MIMODET, "grc", "live_ber"],
        cwd=tmp_path,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        output = ""
        while ">>> Done" not in output and (line := process.stdout.readline()):
            output += line
        os.killpg(process.pid, signal.SIGTERM)
    assert str(ROOT / "grc") in output and ">>> Done" in output and "not found" not in output, (
        output
    )
    assert (tmp_path / "live_ber.grc").exists()


def test_doctor_says_how_to_mend(tmp_path):
    assert "mend: start it with `mimodet grc`" in cli(
        "doctor", env={"HOME": str(tmp_path), "GRC_BLOCKS_PATH": ""}
    )
    assert "mend" not in cli("doctor", env=ENVIRONMENT)
    assert "unset MIMODET_SIMD" in cli("doctor", env={"MIMODET_SIMD": "MMX"}, fails=True)
    (tmp_path / "pmt.py").write_text("raise ImportError('numpy.core.multiarray failed to import')")
    assert "pip install 'numpy" in cli("doctor", env={"PYTHONPATH": str(tmp_path)}, fails=True)
