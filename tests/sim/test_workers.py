"""Counts come only from the release, weights and model that a sweep records, or it says why not."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet.models.file import Model
from gnuradio.mimodet.sim import model_files
from gnuradio.mimodet.sim import workers as workers_module
from gnuradio.mimodet.sim.results import Point, Results, read_csv
from gnuradio.mimodet.sim.resuming import resumed
from gnuradio.mimodet.sim.workers import DaskWorkers, LocalWorkers

from support.graphs import cli, wait_until
from support.problems import SAMPLES

LINK = ["--n-tx=2", "--n-rx=3", "--constellation=qpsk", "--snr=0,10", "--errors=0"]
BER = ["ber", *LINK, "--vectors=3000"]


def errors(folder):
    return [(row["detector"], row["snr_db"], row["bit_errors"]) for row in read_csv(folder)]


def installation(folder):
    """Return a copy of the package, and the environment in which Python imports that."""
    package = folder / "gnuradio" / "mimodet"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(mimodet.__file__).parent, package, ignore=ignored)
    (folder / "sitecustomize.py").write_text(
        f"import gnuradio; gnuradio.__path__.insert(0, {str(package.parent)!r})"
    )
    return package, {"PYTHONPATH": str(folder)}


@pytest.fixture(scope="module")
def other_weights(tmp_path_factory):
    package, environment = installation(tmp_path_factory.mktemp("retrained"))
    path = package / "models" / "weights" / "robust-qpsk.npz"
    model = Model.load(path)
    model.weights["W1"] = model.weights["W1"] * np.float32(0.9)
    model.save(path)
    return environment


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """A client of a scheduler on this machine's loopback address."""
    from distributed import Client

    note = tmp_path_factory.mktemp("scheduler") / "scheduler.json"
    with dask("scheduler", "--port=0", f"--scheduler-file={note}", cwd=note.parent):
        wait_until(note.exists)
        with Client(scheduler_file=note, set_as_default=False) as client:
            yield client


@contextlib.contextmanager
def dask(*arguments, cwd, env=()):
    local = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    with subprocess.Popen(
        [Path(sys.executable).with_name("dask"), *arguments, *local],
        cwd=cwd,
        env={**os.environ, **dict(env)},
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def worker(scheduler, folder, name, env=()):
    before = len(scheduler.nthreads())
    arguments = scheduler.scheduler.address, "--no-nanny", "--nthreads=1", f"--name={name}"
    with dask("worker", *arguments, cwd=folder, env=env):
        scheduler.wait_for_workers(before + 1)
        yield
    wait_until(lambda: len(scheduler.nthreads()) == before)


def with_external_data(folder, **options):
    import onnx

    folder.mkdir(exist_ok=True)
    (folder / "data").mkdir(exist_ok=True)
    path, model = folder / "net.onnx", onnx.load(SAMPLES / "model-v1-shared.onnx")
    onnx.save_model(model, path, save_as_external_data=True, size_threshold=64, **options)
    return path


@pytest.mark.parametrize(
    "options",
    [
        {"location": "net.onnx.data"},
        {"location": f"data/{'long ' * 40}é"},
        {"all_tensors_to_one_file": False, "convert_attribute": True},
    ],
)
def test_every_file_of_an_onnx_model_travels(tmp_path, options):
    path = with_external_data(tmp_path / "here", **options)
    there = model_files.write(model_files.read(path), tmp_path / "there")
    here, copied = (
        {p.relative_to(at.parent): p.read_bytes() for p in at.parent.rglob("*") if p.is_file()}
        for at in (path, there)
    )
    assert len(here) > 1 and here == copied and there.name == path.name


def test_external_data_runs_locally_and_on_dask_and_is_checked_on_resuming(scheduler, tmp_path):
    path = with_external_data(tmp_path / "home", location="net.onnx.data")
    shutil.copy(SAMPLES / "model-v1-shared.onnx", path.with_name("whole.onnx"))
    sweep = [*BER, "--detector=detnet:model=net.onnx,detnet:model=whole.onnx"]
    cli(*sweep, "--workers=1", "--out=local", cwd=path.parent)
    with worker(scheduler, tmp_path, "plain"):
        cli(*sweep, "--scheduler", scheduler.scheduler.address, "--out=dask", cwd=path.parent)
    found = errors(path.parent / "local")
    assert found == errors(path.parent / "dask")
    assert [row[1:] for row in found[:2]] == [row[1:] for row in found[2:]]

    data = path.with_name("net.onnx.data")
    data.write_bytes(bytes([data.read_bytes()[0] ^ 1]) + data.read_bytes()[1:])
    assert "net.onnx with other weights" in cli(*sweep, "--out=local", cwd=path.parent, fails=True)


@pytest.fixture(scope="module")
def strangers(tmp_path_factory, other_weights):
    """Environments that differ from this one, by what a refusal says of them."""
    patched, with_patch = installation(tmp_path_factory.mktemp("patched"))
    with (patched / "channels" / "fading.py").open("a") as file:
        file.write("_VALUES_PER_DRAW = 7\n")
    older, with_older = installation(tmp_path_factory.mktemp("older"))
    shutil.rmtree(older / "sim")
    return {
        "has other shipped weights (robust-qpsk.npz)": other_weights,
        f"has gr-mimodet {mimodet.__version__} (source": with_patch,
        "has another release of gr-mimodet, or none": with_older,
    }


@pytest.mark.parametrize("kind", range(3), ids=["weights", "source", "older"])
def test_a_stranger_is_refused_by_name_at_the_start_or_later(scheduler, strangers, tmp_path, kind):
    fault, environment = list(strangers.items())[kind]
    early, late = (DaskWorkers(scheduler.scheduler.address) for _ in range(2))
    with contextlib.closing(early), contextlib.closing(late):
        early._had_workers = True  # as if it had lost the ones that it began with
        assert early.count == 1
        with worker(scheduler, tmp_path, "rack-7", environment):
            for attempt in (lambda: late.count, early.submit(pow, 2, 3).result):
                with pytest.raises(ValueError, match=r"the worker rack-7 \(tcp://") as refusal:
                    attempt()
                assert fault in str(refusal.value)


def test_an_empty_cluster_is_reported_until_a_worker_comes(
    scheduler, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(workers_module, "_REMINDER_SECONDS", 0)
    with contextlib.closing(DaskWorkers(scheduler.scheduler.address)) as workers:
        with worker(scheduler, tmp_path, "first"):
            assert workers.submit(pow, 2, 3).result() == 8
        waiting = workers.submit(pow, 2, 4)
        wait_until(lambda: caplog.text.count("no workers left") >= 2)
        with worker(scheduler, tmp_path, "second"):
            assert waiting.result() == 16
            with pytest.raises(ValueError, match=r"second \(tcp.* failed: FileNotFoundError.*gone"):
                workers.submit(open, "gone", "r").result()


def test_a_local_workers_own_error_or_death_is_told():
    with contextlib.closing(LocalWorkers(1)) as workers:
        with pytest.raises(ValueError, match="worker failed: ZeroDivisionError"):
            workers.submit(divmod, 1, 0).result()
        for number, told in ((signal.SIGUSR1, "User defined"), (signal.SIGKILL, "memory")):
            pid = workers.submit(eval, "__import__('os').getpid()", {}).result()
            lost = workers.submit(eval, "__import__('time').sleep(60)", {})
            os.kill(pid, number)
            explanation = workers.explain(lost.exception())
            assert told in explanation and ("memory" in explanation) == (told == "memory")
            workers.close()


def test_the_command_shows_a_workers_error_and_no_guess(scheduler, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import tempfile; tempfile.TemporaryDirectory = 0")
    sweep = [*BER, f"--detector=detnet:model={SAMPLES / 'model-v1-shared.npz'}", "--out", tmp_path]
    with worker(scheduler, tmp_path, "odd", {"PYTHONPATH": str(tmp_path)}):
        output = cli(*sweep, "--scheduler", scheduler.scheduler.address, fails=True)
    assert "the worker odd" in output and "TypeError" in output and "memory" not in output


def test_resuming_checks_the_weights_of_auto(tmp_path, other_weights):
    sweep = [*BER, "--detector=auto", "--workers=1", "--out", tmp_path]
    cli(*sweep)
    before = (tmp_path / "sweep.json").read_bytes()
    assert "counts of auto with other weights" in cli(*sweep, env=other_weights, fails=True)
    assert (tmp_path / "sweep.json").read_bytes() == before


def test_the_first_releases_results_resume_without_mixing_weights(tmp_path, other_weights):
    folder = shutil.copytree(SAMPLES / "results-v1-auto", tmp_path / "old")
    old = Results.load(folder)
    sweep = [*BER, "--detector=auto,detnet,zf", "--workers=1", "--out", folder]
    output = cli(*sweep, env=other_weights)
    assert "auto was counted with an earlier release's weights. Its finished counts stay" in output
    assert "detnet was counted with an earlier release's weights. It is counted anew" in output
    new = Results.load(folder)
    assert Results.load(folder / "earlier-weights") == old and new.points[:2] == old.points[:2]
    assert [point.counts.vectors for point in new.points] == [3000] * 6
    assert new.settings["detectors"]["auto"] is None


def test_the_second_releases_listnet_is_counted_anew_only_where_it_had_not_finished(tmp_path):
    folder = shutil.copytree(SAMPLES / "results-v1-listnet", tmp_path / "old")
    old = Results.load(folder)
    old.points[3] = Point("listnet", 10.0)
    old.save(folder)
    output = cli(*BER, "--n-tx=3", "--detector=auto,listnet", "--workers=1", "--out", folder)
    assert "auto was counted with an earlier release's weights. Its finished counts stay" in output
    assert "listnet was counted with an earlier release's weights. It is counted anew" in output
    new = Results.load(folder)
    assert Results.load(folder / "earlier-weights") == old and new.points[:2] == old.points[:2]
    assert [point.counts.vectors for point in new.points] == [3000] * 4


@pytest.mark.parametrize("upgraded", [False, True])
def test_an_unfinished_auto_of_the_first_release_goes_on_only_with_its_weights(tmp_path, upgraded):
    old = Results.load(SAMPLES / "results-v1-auto")
    old.points[1] = Point("auto", 10.0)
    old.save(tmp_path)
    digest = "0" * 16 if upgraded else old.settings["detectors"]["detnet"]
    digests = {"auto": digest, "detnet": digest, "zf": None}
    found = resumed(tmp_path, Results({**old.settings, "detectors": digests}, "", []))
    assert found.settings["detectors"] == digests
    blank = [Point(point.detector, point.snr_db) for point in old.points]
    assert found.points == (blank if upgraded else old.points)
    assert (tmp_path / "earlier-weights").exists() == upgraded


def test_a_worker_that_is_still_starting_leaves_ctrl_c_to_the_parent():
    with contextlib.closing(LocalWorkers(1)) as workers:
        call = workers.submit(pow, 2, 3)
        while not call.done():
            os.kill(workers._processes[0].pid, signal.SIGINT)
            time.sleep(0.01)
        assert call.result() == 8
