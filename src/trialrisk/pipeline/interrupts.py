"""How a run is stopped.

Ctrl-C reaches every process of a run, at any point of its start. So the command alone acts on it, and stops
the others in order: first Snakemake, so that it starts no more jobs, and then the workers.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# What the command sends Snakemake. It simply ends a Snakemake that has not yet started a job.
STOP = signal.SIGUSR1


@contextmanager
def held_back() -> Iterator[None]:
    """Keep Ctrl-C from a process that starts in this block, until that process calls `ignore`."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def ignore() -> None:
    """Leave Ctrl-C to the process that started this one."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})


@contextmanager
def put_off() -> Iterator[None]:
    """Let this block finish before the process acts on a request to stop."""
    if threading.current_thread() is not threading.main_thread():  # only that one is ever interrupted
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM, STOP)
        if callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
