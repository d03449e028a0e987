"""The server that forks a worker for each job, and the two ways to start it."""

import ctypes
import gc
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from functools import cache
from importlib import import_module
from multiprocessing import active_children, get_context
from pathlib import Path

from trialrisk.errors import InputError
from trialrisk.pipeline import interrupts
from trialrisk.pipeline.code_digest import direct_imports
from trialrisk.pipeline.jobs import Job, Work
from trialrisk.pipeline.request import Request
from trialrisk.pipeline.running import run_job

# Jobs run side by side, and the last digits of a result must not depend on the number of threads.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_LONGEST_FOLDER = 70  # bytes, which leaves a socket's path within the system's limit
_LONGEST_REQUEST = 2**16
_SECONDS_TO_TIDY = 1  # for a worker that is stopped, to end TeX and remove its scratch files
# The numbers of two settings of glibc's allocator, with the bytes to give each; see `man mallopt`.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = (-1, 2**30), (-3, 2**25)
_FORK = get_context("fork")


class Server:
    """The handle on a server. It ends at `stop`, or when the process that started it dies."""

    def __init__(self) -> None:
        is_short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_FOLDER
        # Only its owner can enter this folder, so nobody else can hand the server a job.
        self.address = os.path.join(
            tempfile.mkdtemp(prefix="trialrisk-", dir=None if is_short else "/tmp"), "s"
        )
        self.is_started = False

    def _listen(self) -> tuple[socket.socket, int]:
        """Clients can connect from here on. The pipe tells the server when its other end has closed."""
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(self.address)
        listener.listen(socket.SOMAXCONN)
        watched, self._lifeline = os.pipe()
        self.is_started = True
        return listener, watched

    def fork(self, work: Work, coming: list[str]) -> None:
        """Start as a copy of this process, which keeps the data that it has cleaned and its imports."""

        def start() -> None:
            interrupts.ignore()
            os.close(self._lifeline)
            _serve(listener, watched, work, coming)

        listener, watched = self._listen()
        with interrupts.held_back():
            _FORK.Process(target=start).start()
        listener.close()
        os.close(watched)

    def spawn(self, request: Request, coming: list[str]) -> None:
        """Start in a new interpreter. Snakemake's own process has threads, so it is not safe to fork."""
        listener, watched = self._listen()
        descriptors = listener.fileno(), watched
        words = [sys.executable, "-P", "-m", __name__, *map(str, descriptors), request.encoded(), *coming]
        with interrupts.held_back():
            subprocess.Popen(
                words, env=os.environ | ONE_THREAD, stdin=subprocess.DEVNULL, pass_fds=descriptors
            )
        listener.close()
        os.close(watched)

    def stop(self) -> None:
        """End the server, and any job that it is running."""
        shutil.rmtree(os.path.dirname(self.address), ignore_errors=True)
        if self.is_started:
            os.close(self._lifeline)
            self.is_started = False


def end_forks(seconds: float) -> None:
    """Wait this long for the forks of this process to end, and kill any that has not."""
    deadline = time.monotonic() + seconds
    for process in active_children():
        process.join(max(deadline - time.monotonic(), 0))
        process.kill()
        process.join()


def _serve(listener: socket.socket, lifeline: int, work: Work, coming: list[str]) -> None:
    """Fork a worker for each client. While none is waiting, import what the `coming` steps will need."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.disable()  # it makes little garbage, and a collection would have each worker copy all its pages
    modules = [name for job in work.jobs.values() if job.step in coming for name in _modules_of(job)]
    modules = list(dict.fromkeys(modules))
    watched = [listener.fileno(), lifeline]
    while lifeline not in (ready := select.select(watched, [], [], 0 if modules else None)[0]):
        if not ready:
            _import(modules.pop(0))
            continue
        # A client that was killed says nothing, and one that gets no worker says so itself.
        with listener.accept()[0] as connection, suppress(ValueError, OSError, MemoryError):
            name, digest, log = os.fsdecode(connection.recv(_LONGEST_REQUEST)).split("\0")
            for module in _modules_of(work.jobs[name]) if name in work.jobs else ():
                _import(module)
            gc.freeze()
            arguments = listener, connection, work, name, digest, Path(log)
            _FORK.Process(target=_work, args=arguments, daemon=True).start()
    shutil.rmtree(os.path.dirname(listener.getsockname()), ignore_errors=True)
    for worker in active_children():
        worker.terminate()
    end_forks(_SECONDS_TO_TIDY)


def _modules_of(job: Job) -> list[str]:
    return [*direct_imports(job.function.__module__), *job.preload]


@cache
def _import(module: str) -> None:
    with suppress(Exception):  # the job that needs it fails in the same way, and has a log to say so in
        import_module(module)


def _keep_freed_memory() -> None:
    """Reuse the memory of freed arrays. To return it and ask again takes a third of a large job's time."""
    with suppress(AttributeError):  # another C library has no such settings
        for setting in (_TRIM_THRESHOLD, _MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(*setting)


def _work(
    listener: socket.socket, connection: socket.socket, work: Work, name: str, digest: str, log: Path
) -> None:
    def end_with_the_client() -> None:
        with suppress(OSError):
            connection.recv(1)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_SECONDS_TO_TIDY)
        os._exit(1)

    def tidy_and_end(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        sys.exit(1)

    listener.close()  # or a client could connect to a server that has died
    signal.signal(signal.SIGTERM, tidy_and_end)
    gc.enable()
    _keep_freed_memory()
    with suppress(RuntimeError):  # with no memory for a thread, the job fails too, and says why
        threading.Thread(target=end_with_the_client, daemon=True).start()
    status, lines = run_job(lambda: work, name, digest, log)
    connection.sendall("".join(f"{line}\n" for line in (status, *lines)).encode(errors="replace"))
    os._exit(0)


if __name__ == "__main__":
    interrupts.ignore()
    with suppress(InputError):  # Snakemake reads the same plan, and reports its faults
        listening, lifeline, encoded, *steps = sys.argv[1:]
        _serve(socket.socket(fileno=int(listening)), int(lifeline), Request.decoded(encoded).work(), steps)
