"""Independent runs, shared between this machine's cores or sent to a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from wattmesh.model.errors import InputError, RunError

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")
Progress = Callable[[int, int], None]  # told how many runs are done, and how many there are

CONNECT_SECONDS = 10
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None  # processes; None: one for each core
    scheduler: str | None = None  # the address of a Dask scheduler, in their place
    progress: Progress | None = None

    def run(self, tasks: Mapping[Key, Callable[[], Value]]) -> dict[Key, Value]:
        """Tasks start in the order given, so the longest should come first."""
        import loky

        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"jobs is {self.jobs}. Give 1 or more, or leave it out.")
        if not tasks:
            return {}
        jobs = min(self.jobs or loky.cpu_count(), len(tasks))
        tell, found = self.progress or (lambda done, total: None), {}
        tell(0, len(tasks))
        # Even one task gets a process by default, since HiGHS does not hear Ctrl-C while it solves.
        if self.jobs == 1 and not self.scheduler:
            for key, task in tasks.items():
                found[key] = task()
                tell(len(found), len(tasks))
            return found
        with _dask(self.scheduler) if self.scheduler else _processes(jobs) as executor:
            keys = {executor.submit(_call, task): key for key, task in tasks.items()}
            for future in as_completed(keys):
                found[keys[future]] = future.result()
                tell(len(found), len(tasks))
        return {key: found[key] for key in tasks}


ONE_AT_A_TIME = Workers(jobs=1)


def _call(task: Callable[[], Value]) -> Value:
    return task()


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    """loky spawns without importing `__main__`, and can send a class defined in a notebook."""
    import loky

    executor = loky.ProcessPoolExecutor(
        jobs, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield executor
    except loky.BrokenProcessPool as error:
        raise RunError(
            f"a worker process was lost ({str(error).splitlines()[0]}) Memory may have run out: "
            "try again with fewer jobs."
        ) from error
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about finding grandchildren, of which there are none
            executor.shutdown(kill_workers=True)


def _follow_parent(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _dask(address: str) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask, which is not installed. "
            "In wattmesh's checkout, run: pip install '.[dask]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` printed, such as tcp://HOST:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=3 * CONNECT_SECONDS)
            yield client.get_executor(pure=False)
        except (TimeoutError, ImportError, distributed.KilledWorker) as error:
            raise RunError(
                f"the Dask cluster at {address} could not do the runs ({error}). Check that it "
                "has workers, and that each has this version of wattmesh installed."
            ) from error
