"""Where pieces run: local processes, or a Dask cluster."""

from __future__ import annotations

import asyncio
import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Any, Protocol

from ..optional import need


class Workers(Protocol):
    """Runs function(shared, argument) somewhere."""

    @property
    def count(self) -> int:
        """How many calls run at once."""

    def submit(
        self, function: Callable[[Any, Any], Any], shared: Any, argument: Any
    ) -> Future[Any]:
        """Start a call. `shared` is large and comes again."""

    def close(self) -> None:
        """Drop what is running. The next `submit` starts afresh."""


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        multiprocessing.connection.wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class LocalWorkers:
    """Processes on this machine, one for each core unless told otherwise."""

    def __init__(self, count: int | None = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.count = count or cores or 1
        self._pool: ProcessPoolExecutor | None = None

    def submit(
        self, function: Callable[[Any, Any], Any], shared: Any, argument: Any
    ) -> Future[Any]:
        """Start a call."""
        if self._pool is None:
            for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
                os.environ.setdefault(name, "1")
            # A forked child would inherit GNU Radio's threads and locks mid-use.
            self._pool = ProcessPoolExecutor(
                self.count, multiprocessing.get_context("spawn"), _serve_parent
            )
        return self._pool.submit(function, shared, argument)

    def close(self) -> None:
        """End the processes now."""
        if self._pool:
            for process in list(self._pool._processes.values()):
                process.kill()
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


def _itself(value: Any) -> Any:
    return value


class DaskWorkers:
    """The workers of a Dask scheduler. Each needs this module installed, and no shared disk."""

    def __init__(self, address: str) -> None:
        self._address, self._client = address, None
        self._shared: dict[int, tuple[Any, Any]] = {}
        self._running: dict[Future[Any], Any] = {}

    def _connected(self) -> Any:
        if self._client is None:
            distributed = need("distributed", "--scheduler")
            try:
                self._client = client = distributed.Client(self._address, timeout=10)
            except (OSError, ValueError) as error:
                raise ValueError(
                    f"no Dask scheduler answers at {self._address} ({error}); start one with "
                    "`dask scheduler`, or leave out --scheduler to use this machine"
                ) from None
            try:
                client.wait_for_workers(1, timeout=60)
            except TimeoutError:
                raise ValueError(
                    f"the scheduler has no workers; start some with `dask worker {self._address}`"
                ) from None
        return self._client

    @property
    def count(self) -> int:
        """The number of threads in the cluster just now."""
        client = self._connected()
        try:
            return max(int(sum(client.nthreads().values())), 1)
        except Exception as error:  # Dask has many ways to say that its scheduler has gone
            raise BrokenExecutor(repr(error)) from None

    def submit(
        self, function: Callable[[Any, Any], Any], shared: Any, argument: Any
    ) -> Future[Any]:
        """Start a call."""
        client = self._connected()
        if id(shared) not in self._shared:
            # As a task, unlike scattered data, it outlives the worker that holds it.
            self._shared[id(shared)] = shared, client.submit(_itself, shared, pure=False)
        remote = client.submit(function, self._shared[id(shared)][1], argument, pure=False)
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()

        def finish(remote: Any) -> None:
            try:
                future.set_result(remote.result())
            except (ValueError, ImportError, MemoryError) as error:
                future.set_exception(error)
            except (Exception, asyncio.CancelledError) as error:  # the cluster's, not the call's
                future.set_exception(BrokenExecutor(repr(error)))

        remote.add_done_callback(finish)
        self._running[future] = remote  # Dask drops a call that nothing refers to
        future.add_done_callback(lambda done: self._running.pop(done, None))
        return future

    def close(self) -> None:
        """Leave the cluster, which cancels this client's calls."""
        self._shared.clear()
        if self._client is not None:
            self._client.close()
            self._client = None
