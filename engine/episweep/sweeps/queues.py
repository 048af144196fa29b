"""Workers as jobs of SLURM, PBS, SGE or LSF, through dask-jobqueue."""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from episweep.errors import RunError
from episweep.places import Place
from episweep.sweeps.clusters import Cluster, quiet_dask

# dask-jobqueue's class, its name for the account, and the command that submits.
_KINDS = {
    "slurm": ("SLURMCluster", "account", "sbatch"),
    "pbs": ("PBSCluster", "account", "qsub"),
    "sge": ("SGECluster", "project", "qsub"),
    "lsf": ("LSFCluster", "project", "bsub"),
}
# These end up in a job script, so nothing that a shell would act on is allowed.
_WORD = r"\w[\w.,:@/+=-]*"
_WORDS = {
    "memory": (r"\d+(\.\d+)? ?[MGT]i?B", "8GB"),
    "walltime": (r"(\d+-)?\d+(:\d\d){1,2}", "01:00:00"),
    "queue": (_WORD, "short"),
    "account": (_WORD, "epi-2026"),
    "interface": (_WORD, "ib0"),
}
_DIRECTIVE = r"-[\w.,:@/+=\[\] -]*"


@dataclass(frozen=True)
class QueueSettings:
    kind: str
    jobs: int
    options: dict[str, Any]
    place: Place


def queue_settings(content: Any, place: Place) -> QueueSettings:
    needed = ("kind", "jobs", "cores", "memory")
    table = place.table(content, {*needed, *_WORDS, "directives"}, needed)
    kind = (place / "kind").choice(table["kind"], _KINDS)
    cores = (place / "cores").integer(table["cores"], 1, 4096)
    options: dict[str, Any] = {"cores": cores, "processes": cores}
    for key, (pattern, example) in _WORDS.items():
        if key in table:
            options[_KINDS[kind][1] if key == "account" else key] = _matching(table[key], pattern, example, place / key)
    if "directives" in table:
        at = place / "directives"
        options["job_extra_directives"] = [
            _matching(d, _DIRECTIVE, "--qos=long", at) for d in at.items(table["directives"])
        ]
    return QueueSettings(kind, (place / "jobs").integer(table["jobs"], 1, 100_000), options, place)


def _matching(value: Any, pattern: str, example: str, place: Place) -> str:
    if not re.fullmatch(pattern, place.text(value), re.ASCII):
        raise place.error(f'is not of the form "{example}". Write it so, with no shell syntax.')
    return str(value)


class Queue(Cluster):
    def __init__(self, settings: QueueSettings, logs: Path) -> None:
        super().__init__()
        self._settings, self._logs = settings, logs
        self._started: set[str] = set()

    def open_cluster(self) -> Any:
        """The dask-jobqueue cluster, with no job submitted yet."""
        settings = self._settings
        try:
            import dask_jobqueue
        except ImportError:
            raise settings.place.error('needs dask-jobqueue. Install episweep with its "hpc" extra.') from None
        if not re.fullmatch(r"[\w./@+=,:-]+", logs := str(self._logs.absolute())):
            raise settings.place.error(
                f"cannot put the path {logs} in a job script. Use an --out without spaces or signs."
            )
        self.enter_context(quiet_dask())
        try:
            kind = getattr(dask_jobqueue, _KINDS[settings.kind][0])
            scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
            return self.enter_context(kind(log_directory=logs, scheduler_options=scheduler, **settings.options))
        except (ValueError, RuntimeError, OSError) as error:
            raise settings.place.error(f"was refused by dask-jobqueue: {error}") from None

    def _connect(self) -> Any:
        from distributed import Client

        command = _KINDS[self._settings.kind][2]
        if not shutil.which(command):
            raise self._settings.place.error(
                f"needs {command}, which is not here. Run on the cluster, or pass --workers."
            )
        self._cluster = self.open_cluster()
        client = self.enter_context(Client(self._cluster, set_as_default=False))
        self._submit()
        return client

    def _submit(self) -> None:
        async def submitted() -> None:
            # First dask must forget ended jobs, or it takes their successors, which reuse the names, for them.
            await self._cluster
            self._cluster.scale(jobs=self._settings.jobs)
            await self._cluster

        try:
            self._cluster.sync(submitted)
        except (RuntimeError, ValueError) as error:
            reason = str(error).strip().splitlines()[-1]
            raise RunError(f"{self._settings.place} could not submit its jobs: {reason}") from None

    def expected_threads(self) -> int:
        return int(self._settings.jobs * self._settings.options["cores"])

    def tend(self) -> None:
        """A job whose workers have come and gone has met its wall time, or died."""
        names = {str(worker.name) for worker in list(self._cluster.scheduler.workers.values())}
        running = (names | {name.rpartition("-")[0] for name in names}) & self._cluster.worker_spec.keys()
        if ended := self._started - running:
            for name in ended:
                self._cluster.worker_spec.pop(name, None)
            self._submit()
        self._started = running
