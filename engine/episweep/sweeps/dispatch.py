"""Keeps a cluster busy with a bounded number of tasks, through the failures of its workers."""

import queue
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from episweep.errors import InputError, RunError
from episweep.sweeps.clusters import Cluster

_ATTEMPTS = 3
_POLL_SECONDS = 0.5


def run_tasks(
    cluster: Cluster, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], tick: Callable[[bool], None]
) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Yields (arguments, result) as tasks finish. `tick` is told now and then whether workers are lacking."""
    from distributed import KilledWorker

    client, waiting = cluster.client, iter(tasks)
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    in_flight: dict[Any, tuple[tuple[Any, ...], int]] = {}
    threads, last_poll = cluster.expected_threads(), time.monotonic()

    def submit(arguments: tuple[Any, ...], attempt: int) -> None:
        future = client.submit(function, *arguments, pure=False)
        in_flight[future] = arguments, attempt
        future.add_done_callback(finished.put)

    try:
        while True:
            while len(in_flight) < 2 * threads + 1 and (arguments := next(waiting, None)):
                submit(arguments, 1)
            if not in_flight:
                return
            if time.monotonic() - last_poll > _POLL_SECONDS:
                cluster.tend()
                threads, last_poll = _threads(cluster), time.monotonic()
                tick(threads == 0)
            try:
                future = finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            arguments, attempt = in_flight.pop(future)
            try:
                result = future.result(timeout=5)
            except InputError as error:
                raise InputError(str(error)) from None
            except TimeoutError:
                # The worker died between finishing and handing over, and dask is running the task again.
                submit(arguments, attempt)
            except (RunError, KilledWorker, MemoryError, OSError, CancelledError) as error:
                if attempt == _ATTEMPTS:
                    lost = f"A part failed {attempt} times ({type(error).__name__}); see the workers' memory and logs."
                    raise RunError(str(error) if isinstance(error, RunError) else lost) from None
                _threads(cluster)
                submit(arguments, attempt + 1)
            else:
                yield arguments, result
            finally:
                future.release()
    finally:
        for future in in_flight:
            future.release()


def _threads(cluster: Cluster) -> int:
    try:
        if cluster.client.status == "running":
            return cluster.threads()
    except (OSError, RuntimeError):
        pass
    raise RunError("The connection to the dask scheduler was lost.")
