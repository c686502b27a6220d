"""What CMake says of a missing or old library, how it takes Highway from source, and its targets.

These only configure, with stand-ins for the libraries.
"""

import ctypes.util
import re
import shutil
import subprocess
import sys

import pytest
from gnuradio.mimodet import _kernels

from support.graphs import python
from support.problems import ROOT

OLD_PACKAGE = 'set(PACKAGE_VERSION "{}")\nset(PACKAGE_VERSION_COMPATIBLE FALSE)\n'
HIGHWAY = """cmake_minimum_required(VERSION 3.18)
project(hwy VERSION {} LANGUAGES CXX)
add_library(hwy STATIC stand_in.cc)
install(TARGETS hwy)
"""


@pytest.fixture(scope="module")
def configure(tmp_path_factory):
    """All share a build folder, so that the compiler is probed once."""
    build = tmp_path_factory.mktemp("build")

    def run(*options, fails=True, environment=()):
        forget = ["-UMIMODET_*", "-U*_DIR", "-UCMAKE_FIND_ROOT_PATH*"]
        command = ["cmake", "-S", ROOT, "-B", build, f"-DPython_EXECUTABLE={sys.executable}"]
        done = subprocess.run(
            ["env", "-u", "MIMODET_HIGHWAY", *environment, *command, *forget, *options],
            capture_output=True,
            text=True,
            check=False,
        )
        output = " ".join((done.stdout + done.stderr).split())
        assert bool(done.returncode) == fails, output
        return output

    run.build = build
    return run


def highway(folder, version="1.0.3"):
    (folder / "highway/hwy").mkdir(parents=True)
    (folder / "highway/hwy/highway.h").touch()
    (folder / "highway/stand_in.cc").touch()
    (folder / "highway/CMakeLists.txt").write_text(HIGHWAY.format(version))
    return folder / "highway"


def only_packages_in(folder, **versions):
    for name, version in versions.items():
        place = folder / "usr/share" / name
        place.mkdir(parents=True)
        (place / f"{name}Config.cmake").touch()
        (place / f"{name}ConfigVersion.cmake").write_text(OLD_PACKAGE.format(version))
    return f"-DCMAKE_FIND_ROOT_PATH={folder}", "-DCMAKE_FIND_ROOT_PATH_MODE_PACKAGE=ONLY"


def least_in_the_manual(name):
    return re.search(rf"\| {name} \| ([\d.]+) \|", (ROOT / "docs/install.md").read_text())[1]


@pytest.mark.parametrize("versions", [{}, {"hwy": "0.16.0"}])
def test_a_missing_or_old_highway(configure, tmp_path, versions):
    output = configure(*only_packages_in(tmp_path, **versions))
    found = versions.get("hwy", "none")
    assert f"Highway {least_in_the_manual('Highway')} or later, and found {found}" in output
    assert "MIMODET_HIGHWAY=download" in output


def test_an_old_pybind11(configure, tmp_path):
    only = only_packages_in(tmp_path, pybind11="2.4.3")
    output = configure(*only, f"-DMIMODET_HIGHWAY={highway(tmp_path)}")
    assert f"pybind11 {least_in_the_manual('pybind11')} or later, and found 2.4.3" in output


def test_highway_from_an_archive_is_linked_in_and_not_installed(configure, tmp_path):
    highway(tmp_path / "tree")
    archive = shutil.make_archive(tmp_path / "source", "gztar", tmp_path / "tree")
    configure(fails=False, environment=[f"MIMODET_HIGHWAY={archive}"])
    assert "libhwy.a" in (configure.build / "CMakeFiles/_kernels.dir/link.txt").read_text()
    assert "highway" not in (configure.build / "cmake_install.cmake").read_text()
    assert archive in (configure.build / "CMakeCache.txt").read_text()


def test_a_wrong_source_of_highway(configure, tmp_path):
    old = highway(tmp_path, "0.16.0")
    for source, told in (
        (old, "has 0.16.0"),
        (tmp_path / "nothing", "no source of Highway"),
        ((old / "CMakeLists.txt").as_uri(), "checksum"),
        ((tmp_path / "nothing").as_uri(), "some other way"),
    ):
        assert told in configure(f"-DMIMODET_HIGHWAY={source}")


def test_only_a_native_build_leaves_targets_out_and_none_raises_the_baseline(configure):
    def flags(*options):
        configure(*options, fails=False)
        return (configure.build / "CMakeFiles/_kernels.dir/flags.make").read_text()

    native, usual, best = flags("-DMIMODET_NATIVE=ON"), flags(), _kernels.simd.targets()[0]
    assert (f"HWY_BASELINE_TARGETS=HWY_{best} " in native) == (best in ("AVX3", "AVX2", "SSE4"))
    assert "HWY_COMPILE_ONLY" not in usual and " -m" not in native + usual


@pytest.mark.skipif(not ctypes.util.find_library("hwy"), reason="needs the shared Highway")
def test_a_processor_without_any_compiled_target_gets_an_error():
    done = python(
        """
        import ctypes.util
        highway, SSSE3 = ctypes.CDLL(ctypes.util.find_library("hwy")), ctypes.c_int64(1 << 12)
        highway._ZN3hwy26SetSupportedTargetsForTestEl(SSSE3)
        try:
            from gnuradio import mimodet
            mimodet.detector("zf", 1, 1, "qpsk")
        except ImportError as error:
            print(error)
        """
    )
    assert "this processor lacks" in done.stdout
