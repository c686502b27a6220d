"""Segments, caches, threads and stopping. These also run under the sanitizers."""

import dataclasses
import threading
import time

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet._kernels.runtime import Stop, Stopped
from gnuradio.mimodet.detectors.call import (
    Call,
    ChannelCache,
    Form,
    Noise,
    Problem,
    Scattered,
    Status,
    make_segments,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from support.problems import draw, gaussian

RUNS = st.lists(
    st.tuples(st.integers(0, 300), st.sampled_from([0, 1, 1, 3, 16, 17, 52]), st.booleans()),
    min_size=1,
    max_size=5,
)


def noise_entries(rng, kind, count):
    g = gaussian(rng, count, 3, 3)
    if kind == Noise.covariance:
        return (g @ g.conj().swapaxes(1, 2) / 9 + 0.1 * np.eye(3)).astype(np.complex64)
    return rng.uniform(0.1, 1, (count, 3) if kind == Noise.diagonal else count).astype(np.float32)


def call_for(det, problem, **more):
    count = len(problem.y)
    return Call(
        problem,
        Form.llrs,
        np.empty((count, det.bits), np.float32),
        np.empty(count, np.uint8),
        **more,
    )


@pytest.mark.parametrize("name", ["mmse", "kbest", "auto"])
@settings(max_examples=20)
@given(runs=RUNS, kind=st.sampled_from(Noise), threads=st.integers(1, 3), seed=st.integers(0, 999))
def test_segments_and_caches_change_no_bit(target, name, runs, kind, threads, seed):
    """A run is its length, its number of channels, and whether each has a noise of its own."""
    rng, det = np.random.default_rng(seed), mimodet.detector(name, 3, 3, "16qam", threads=threads)
    lengths, channels, steps = np.array(runs).T
    count, periods = lengths.sum(), np.maximum(channels, 1)
    starts, firsts, phases = (
        np.cumsum(lengths) - lengths,
        np.cumsum(periods) - periods,
        rng.integers(periods),
    )
    y, H = (
        gaussian(rng, *shape).astype(np.complex64) for shape in ((count, 3), (periods.sum(), 3, 3))
    )
    noise = noise_entries(rng, kind, periods.sum())
    segments = make_segments(
        starts,
        period=periods,
        phase=phases,
        matrix=np.where(channels, firsts, -1),
        noise=firsts,
        noise_step=steps,
    )

    run = np.repeat(np.arange(len(runs)), lengths)
    channel = (np.arange(count) - starts[run] + phases[run]) % periods[run]
    spelled_out = Problem(
        y, H[firsts[run] + channel], noise[firsts[run] + channel * steps[run]], kind
    )
    expected = call_for(det, spelled_out)
    mimodet.detector(name, 3, 3, "16qam").run(expected)
    expected.out[channels[run] == 0], expected.status[channels[run] == 0] = 0, Status.no_signal

    caches = {"first_cache": ChannelCache(), "last_cache": ChannelCache()}
    for more in ({}, caches, caches):  # without, filling them, and reading them
        call = call_for(det, Problem(y, H, noise, kind, segments=segments), **more)
        assert det.run(call) == np.bincount(expected.status, minlength=len(Status)).tolist()
        assert_array_equal(call.out, expected.out)
        assert_array_equal(call.status, expected.status)


def test_a_cache_is_filled_anew_for_another_detector_period_or_kind_of_noise():
    rng, cache = np.random.default_rng(0), ChannelCache()
    y, H = (gaussian(rng, *shape).astype(np.complex64) for shape in ((99, 3), (40, 3, 3)))
    mmse, ep = (mimodet.detector(name, 3, 3, "qpsk") for name in ("mmse", "ep"))
    for det, period, kind in (
        (mmse, 2, Noise.variance),
        (mmse, 40, Noise.variance),
        (mmse, 40, Noise.covariance),
        (ep, 40, Noise.covariance),
    ):
        problem = Problem(
            y, H, noise_entries(rng, kind, 1), kind, segments=make_segments(0, period=period)
        )
        cached, plain = call_for(det, problem, last_cache=cache), call_for(det, problem)
        det.run(cached), det.run(plain)
        assert_array_equal(cached.out, plain.out)


@pytest.mark.parametrize("threads", [1, 2])
def test_other_work_runs_once_on_the_calling_thread_during_a_call(threads):
    p, det = draw(2, 2, "qpsk", 9, 500), mimodet.detector("zf", 2, 2, "qpsk", threads=threads)
    problem = Problem(p.y.astype(np.complex64), p.H.astype(np.complex64), np.float32([1]))
    plain, call, callers = call_for(det, problem), call_for(det, problem), []
    call.status[:] = Status.no_signal

    def wait_for_the_detection():
        callers.append(threading.get_ident())
        while (call.status != Status.detected).any():
            time.sleep(0.001)

    call.meanwhile = wait_for_the_detection
    assert det.run(call) == det.run(plain) and callers == [threading.get_ident()]
    assert_array_equal(call.out, plain.out)
    call.meanwhile = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        det.run(call)


def test_scattered_matrices_act_as_if_joined():
    p, det = draw(2, 2, "qpsk", 9, 12), mimodet.detector("zf", 2, 2, "qpsk")
    y, H = p.y.astype(np.complex64), p.H.astype(np.complex64)
    scattered = Scattered((H[:4].tobytes(), None, H[8:].tobytes()), 16, None)

    def llrs(matrices, **fields):
        problem = Problem(y, matrices, np.float32([1]), segments=make_segments(**fields))
        det.run(call := call_for(det, problem))
        return call.out

    fields = {"start": [0, 5, 7], "period": [4, 1, 3], "matrix": [0, -1, 9], "phase": [1, 0, 2]}
    assert_array_equal(llrs(scattered, **fields), llrs(H, **fields))
    assert scattered.take([11, 0], 4) == H[[11, 0]].tobytes()
    for matrix, period in ((1, 4), (4, 1), (12, 1)):  # across parts, in a missing one, and beyond
        with pytest.raises(ValueError, match="reaches past H"):
            llrs(scattered, start=0, period=period, matrix=matrix)
    for numbers, count in (([4], 4), ([12], 4), ([1], 12), ([0], 17), ([0], 0)):
        with pytest.raises(ValueError, match="run"):
            scattered.take(numbers, count)
    for part in (bytes(8), "text"):
        with pytest.raises(ValueError, match="wrong type or size"):
            Scattered((part,), 16, None)


@pytest.mark.parametrize("size", [1, 8, 19])
def test_any_value_that_is_not_finite_is_found(size):
    largest = np.full(2 * size, np.finfo(np.float32).min)
    parts = [largest, *np.where(np.eye(2 * size), np.resize([np.inf, np.nan], (2 * size, 1)), 1)]
    scattered = Scattered(tuple(np.float32(part).tobytes() for part in parts), size, None)
    assert scattered.not_finite(None) == list(range(1, len(parts)))
    (stop := Stop()).set()
    with pytest.raises(Stopped):
        scattered.not_finite(stop)


@pytest.mark.parametrize(
    "fields",
    [
        {"start": 1},
        {"start": [0, 9]},
        {"start": [0, 3, 2]},
        {"period": 3},
        {"period": 0},
        {"phase": 1},
        {"matrix": 2},
        {"noise": 1},
        {"matrix_step": 2},
    ],
)
def test_segments_that_reach_outside_are_refused(fields):
    p, det = draw(2, 2, "qpsk", 9, 4), mimodet.detector("zf", 2, 2, "qpsk")
    problem = Problem(
        p.y.astype(np.complex64),
        p.H[:2].astype(np.complex64),
        segments=make_segments(**{"start": 0, **fields}),
    )
    with pytest.raises(ValueError, match="segment"):
        det.run(call_for(det, problem))


@pytest.mark.parametrize("threads", [1, 3])
def test_a_stopped_call_leaves_the_detector_and_its_cache_fit_for_use(threads):
    p, det = draw(3, 3, "16qam", 9, 200), mimodet.detector("kbest", 3, 3, "16qam", threads=threads)
    problem = Problem(p.y.astype(np.complex64), p.H.astype(np.complex64), np.float32([p.noise_var]))
    call = call_for(det, problem, last_cache=ChannelCache(), stop=Stop())
    call.stop.set()
    with pytest.raises(Stopped):
        det.run(call)
    det.run(dataclasses.replace(call, stop=None))
    assert_array_equal(call.out, det.llrs(*p.inputs))


def test_callers_share_a_detector_and_the_pool():
    p, det = draw(3, 3, "16qam", 9, 500), mimodet.detector("kbest", 3, 3, "16qam", threads=3)
    found = []
    callers = [
        threading.Thread(target=lambda: found.extend(det.llrs(*p.inputs) for _ in range(5)))
        for _ in range(4)
    ]
    for step in ("start", "join"):
        for caller in callers:
            getattr(caller, step)()
    assert_array_equal(found, [mimodet.detector("kbest", 3, 3, "16qam").llrs(*p.inputs)] * 20)


@pytest.mark.parametrize("name", ["auto", "listnet", "kbest", "sphere"])
@pytest.mark.parametrize(
    "case", [(1, 2, "16qam"), (2, 4, "64qam"), (4, 8, "8psk"), (8, 16, "16qam")]
)
@pytest.mark.parametrize("clip", [0.5, 3, 300])
def test_clip_is_the_largest_llr(name, case, clip):
    p, det = draw(*case, 45, 50), mimodet.detector(name, *case, clip=clip)
    assert abs(det.llrs(*p.inputs)).max() == pytest.approx(clip)
    if name == "auto":
        assert abs(det.llrs(p.y, p.H)).max() <= clip
