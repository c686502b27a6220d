"""Each way of installing works outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from gnuradio import mimodet

from support.graphs import cli
from support.problems import ROOT

pytestmark = pytest.mark.timeout(800)
BER = [
    "ber",
    "--detector=detnet,zf",
    "--n-tx=2",
    "--n-rx=4",
    "--constellation=16qam",
    "--snr=10",
    "--out=r",
]
BASE_PYTHON = sys._base_executable
ON_A_SERVER = """
from gnuradio import mimodet
det = mimodet.detector("detnet", 1, 1, "qpsk")
assert (det.llrs(det.points[:, None], [[1]]) > 0).tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
"""


def shell(folder, *command, **environment):
    done = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def copy_of_the_checkout(folder):
    ignored = shutil.ignore_patterns(".*", "build", "results", "*.so", "__pycache__")
    return shutil.copytree(ROOT, folder / "clone", ignore=ignored)


def as_setup_built(folder):
    """The environment in which ccache answers with the objects that scripts/setup compiled.

    That takes the same compiler and flags, and a compiler that runs in build/venv.
    """
    cache = dict(
        re.findall(r"(?m)^(\w+):\w+=(.*)$", (ROOT / "build/venv/CMakeCache.txt").read_text())
    )
    return {
        "CXX": cache["CMAKE_CXX_COMPILER"],
        "CXXFLAGS": cache["CMAKE_CXX_FLAGS"],
        "CMAKE_CXX_COMPILER_LAUNCHER": cache.get("CMAKE_CXX_COMPILER_LAUNCHER", ""),
        "CCACHE_BASEDIR": str(folder),
        "CMAKE_ARGS": f"-DMIMODET_WERROR={cache['MIMODET_WERROR']}",
        "SKBUILD_BUILD_DIR": "build/venv",
        "TMPDIR": str(folder),  # where pip clones
    }


def use(folder, command, python, blocks, **environment):
    assert "detnet" in cli(*BER, command=[command], cwd=folder, env=environment)
    assert str(blocks) in cli("doctor", command=[command], cwd=folder, env=environment)
    shell(
        folder,
        python,
        shutil.which("grcc"),
        "-o",
        folder,
        ROOT / "apps" / "ber_simulation.grc",
        **environment,
        GRC_BLOCKS_PATH=str(blocks),
    )
    assert "detnet: BER" in shell(folder, python, "ber_simulation.py", **environment)


def test_cmake_ctest_install_and_uninstall(tmp_path):
    prefix, build = tmp_path / "prefix", copy_of_the_checkout(tmp_path) / "build/venv"
    cached = as_setup_built(tmp_path)
    build.mkdir(parents=True)
    options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython_EXECUTABLE={BASE_PYTHON}"]
    shell(build, "cmake", "../..", *options, cached["CMAKE_ARGS"], **cached)
    shell(build, "make", "-j2", **cached)
    assert "100% tests passed" in shell(build, "ctest", "--output-on-failure")
    shell(build, "make", "install")
    (site,) = prefix.glob("lib/python*/site-packages")
    assert len(list((prefix / "share/gnuradio/grc/blocks").iterdir())) == len(
        list((ROOT / "grc").iterdir())
    )
    use(
        tmp_path,
        prefix / "bin" / "mimodet",
        BASE_PYTHON,
        site / "gnuradio/mimodet/share/grc",
        PYTHONPATH=str(site),
    )
    shell(build, "make", "uninstall")
    assert [path for path in prefix.rglob("*") if path.is_file()] == []


@pytest.mark.skipif(not shutil.which("apt-get"), reason="needs Debian or Ubuntu")
def test_the_debian_package(tmp_path):
    """It is unpacked beside the system, and apt only says what it would do."""
    clone, cached, root = (
        copy_of_the_checkout(tmp_path),
        as_setup_built(tmp_path),
        tmp_path / "root",
    )
    told = shell(clone, "scripts/deb", cached["CMAKE_ARGS"], **cached)
    (package,) = (clone / "dist").iterdir()
    assert f"_{mimodet.__version__}_" in package.name and f"./dist/{package.name}" in told
    assert "Inst gr-mimodet" in shell(tmp_path, "apt-get", "--simulate", "install", package)
    depends = shell(tmp_path, "dpkg-deb", "--field", package, "Depends")
    required = re.search(r"(?ms)^dependencies = (.*?)^]", (ROOT / "pyproject.toml").read_text())[1]
    names = set(re.findall(r'"(\w+)>=', required))
    assert len(names) > 5 and [name for name in names if f"python3-{name}" not in depends] == []
    assert "gnuradio" in depends and "libstdc++" in depends

    shell(tmp_path, "dpkg-deb", "--raw-extract", package, root)
    shutil.rmtree(clone)
    assert "py3clean" in (root / "DEBIAN/prerm").read_text()
    site, command = root / "usr/lib/python3/dist-packages", root / "usr/bin/mimodet"
    blocks = root / "usr/share/gnuradio/grc/blocks"
    assert {path.name for path in blocks.iterdir()} == {p.name for p in (ROOT / "grc").iterdir()}
    given = {"command": [command], "cwd": tmp_path, "env": {"PYTHONPATH": str(site)}}
    assert "detnet" in cli(*BER, **given) and str(site) in cli("doctor", **given)
    cli("wifi", "simulate", "--out=room", "--frames=5", **given)
    cli("wifi", "decode", "room", "--out=a.pcap", **given)
    assert (tmp_path / "a.pcap").stat().st_size > 200


def test_a_wheel_built_from_a_git_url(tmp_path):
    """Pip installs a git URL by building this wheel, so one build covers both ways."""
    clone = copy_of_the_checkout(tmp_path)
    for command in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "test"],
    ):
        shell(clone, "git", *command)
    shell(tmp_path, BASE_PYTHON, "-m", "venv", "--system-site-packages", "venv")
    python = tmp_path / "venv" / "bin" / "python"
    shell(
        tmp_path,
        python,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        f"git+file://{clone}",
        **as_setup_built(tmp_path),
    )
    (wheel,) = tmp_path.glob("*.whl")
    assert "gnuradio/__init__.py" not in zipfile.ZipFile(wheel).namelist()
    shell(tmp_path, python, "-m", "pip", "install", wheel)
    shutil.rmtree(clone)
    plan = shell(
        tmp_path,
        python,
        "-m",
        "pip",
        "install",
        "--dry-run",
        f"{wheel}[train,onnx,cluster,sigmf]",
        "torch==2.13.0",
    )
    assert "onnx-" in plan and not re.search("Would install.* numpy-", plan), plan
    # A training server: NumPy 2, and no GNU Radio.
    shell(tmp_path, BASE_PYTHON, "-m", "venv", "--without-pip", "server")
    install = [python, "-m", "pip", "--python", "server", "install", "--no-compile", "--no-deps"]
    shell(tmp_path, *install, "numpy>=2", wheel)
    shell(tmp_path, "server/bin/python", "-W", "error", "-c", ON_A_SERVER)

    (site,) = tmp_path.glob("venv/lib/python*/site-packages")
    use(tmp_path, python.with_name("mimodet"), python, site / "gnuradio/mimodet/share/grc")
