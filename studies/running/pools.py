"""Where tasks run: in this process, in local processes, or on a Dask cluster. Replies come as tasks end."""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from typing import Any

from ...analysis.json_text import to_json
from ...environment.errors import InputError, refuse

Work = Callable[[Any, Any], Any]
# A task's name, then its value as JSON, or else what went wrong.
Reply = tuple[str, str | None, str | None]

CONNECT_S = 10


def _error_text(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _attempt(work: Work, shared: Any, task: Any) -> tuple[str | None, str | None]:
    try:
        return to_json(work(shared, task)), None
    except Exception as error:
        return None, _error_text(error)


def _pickled(value: Any) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        cause = f"the study cannot be sent to a worker ({_error_text(error)})"
        raise refuse("workers", cause, "Keep no open files or locks in a controller, or use one worker") from error


def _attempt_pickled(common: bytes, task: bytes) -> tuple[str | None, str | None]:
    """Unpacking here makes a module that the worker lacks a failed run, and not a lost worker."""
    import cloudpickle

    work, shared = cloudpickle.loads(common)
    return _attempt(work, shared, cloudpickle.loads(task))


def _end_with_parent(parent_pipe: Any) -> None:
    """Nothing is ever sent down this pipe, so the wait ends only when the parent does, however it ends."""
    with suppress(EOFError, OSError):
        parent_pipe.recv_bytes()
    os._exit(1)


def _prepare_worker(parent_pipe: Any) -> None:
    threading.Thread(target=_end_with_parent, args=(parent_pipe,), daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers itself
    os.dup2(2, 1)  # what a user's code prints must stay out of --json


@contextmanager
def _exiting_on_sigterm() -> Iterator[None]:
    """Make SIGTERM unwind the study, and so stop its workers. A handler of the user's own is left in place."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class LocalPool:
    """Each worker has an executor of its own and one task at a time, so that a crash costs only that task."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._executors: list[Any] = []
        self._workers_end, self._own_end = Pipe(duplex=False)

    def _start(self) -> Any:
        from loky import ProcessPoolExecutor

        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        executor = ProcessPoolExecutor(1, initializer=_prepare_worker, initargs=(self._workers_end,), env=one_thread)
        self._executors.append(executor)
        return executor

    def _discard(self, executor: Any) -> None:
        self._executors.remove(executor)
        executor.shutdown(kill_workers=True)

    def _submit(self, idle: list[Any], common: bytes, task: bytes) -> tuple[Future[Any], Any]:
        """Give a task to an idle worker that still answers, or else to a new one."""
        while idle:
            executor = idle.pop()
            try:
                executor.submit(os.getpid).result()  # one that died while idle must not cost a run
                return executor.submit(_attempt_pickled, common, task), executor
            except BrokenExecutor:
                self._discard(executor)
        executor = self._start()
        return executor.submit(_attempt_pickled, common, task), executor

    def run(self, work: Work, shared: Any, tasks: Mapping[str, Any]) -> Iterator[Reply]:
        if self.workers == 1 or len(tasks) == 1:
            yield from ((name, *_attempt(work, shared, task)) for name, task in tasks.items())
            return
        common = _pickled((work, shared))
        waiting = deque(tasks)
        idle = list(self._executors)
        running: dict[Future[Any], tuple[str, Any]] = {}
        while waiting or running:
            with _exiting_on_sigterm():
                while waiting and len(running) < self.workers:
                    name = waiting.popleft()
                    future, executor = self._submit(idle, common, _pickled(tasks[name]))
                    running[future] = name, executor
                done = wait(running, return_when=FIRST_COMPLETED).done
            for future in done:
                name, executor = running.pop(future)
                if (error := future.exception()) is None:
                    idle.append(executor)
                    text, trouble = future.result()
                    yield name, text, trouble
                else:
                    self._discard(executor)
                    died = type(error).__name__ == "TerminatedWorkerError"
                    yield name, None, "its process died, perhaps for lack of memory" if died else _error_text(error)

    def close(self) -> None:
        for executor in self._executors:
            executor.shutdown(kill_workers=True)
        self._workers_end.close()
        self._own_end.close()


class ClusterPool:
    """Dask hands a lost worker's tasks to the others."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            remedy = "Install the extra `cluster`: pip install 'hearthgrid[cluster]'"
            raise refuse("scheduler", "running on a cluster needs Dask distributed", remedy) from None
        try:
            self.client: Any = Client(address, timeout=CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            remedy = "Start one with `dask scheduler`, and give the address that it prints"
            raise refuse("scheduler", f"no Dask scheduler answers at {address} ({error})", remedy) from None

    def run(self, work: Work, shared: Any, tasks: Mapping[str, Any]) -> Iterator[Reply]:
        from distributed import as_completed

        # As a task's result, and not scattered, the inputs are sent once and outlive the worker that held them.
        common = self.client.submit(bytes, _pickled((work, shared)), pure=False)
        submit = self.client.submit
        names = {submit(_attempt_pickled, common, _pickled(task), pure=False): name for name, task in tasks.items()}
        for future in as_completed(names, loop=self.client.loop):  # type: ignore[no-untyped-call]
            try:
                text, trouble = future.result()
            except Exception as error:
                text, trouble = None, _error_text(error)
            yield names[future], text, trouble
            future.release()

    def close(self) -> None:
        self.client.close()
