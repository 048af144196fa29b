"""A local dask worker, run as `python -m episweep.sweeps.worker`.

A fresh interpreter never imports the user's script, so that script needs no `__main__` guard. The worker
reads the scheduler's address from standard input and exits when that closes, so it cannot outlive its driver.
"""

import asyncio
import logging
import os
import sys
import threading
import warnings

from distributed import Worker

import episweep.sweeps.parts  # noqa: F401  (loads while the driver starts the scheduler)


def _exit_with_driver() -> None:
    sys.stdin.read()
    os._exit(0)


async def _serve(address: str) -> None:
    options = {"nthreads": 1, "memory_limit": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    async with Worker(address, dashboard=False, **options) as worker:
        await worker.finished()


if __name__ == "__main__":
    # The driver has given the same warnings, and reports a task's failure itself.
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    if scheduler := sys.stdin.readline().strip():
        threading.Thread(target=_exit_with_driver, daemon=True).start()
        asyncio.run(_serve(scheduler))
    os._exit(0)
