"""The `trialrisk` command."""

import os
import signal
import sys
from typing import NoReturn

from trialrisk.errors import OUT_OF_MEMORY, InputError, RunError, is_out_of_memory

_SIGNALLED = 128  # as in a shell, the exit status is this plus the signal's number


def _end(line: str, status: int) -> NoReturn:
    print(line, file=sys.stderr)
    sys.exit(status)


def _stop_on_signals() -> list[int]:
    """Have SIGTERM act as Ctrl-C does. Gives a list, to which each signal is added as it comes."""
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:  # as a script has it for a command in the background
            signal.signal(number, stop)
    return received


def main() -> None:
    """Run the command, and turn an expected failure into one message and an exit status."""
    # Jobs run side by side, and the last digits of a result must not depend on the number of threads.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    signals = _stop_on_signals()
    try:
        from trialrisk.cli.commands import app

        app(prog_name="trialrisk")
    except BaseException as error:
        if signals:  # a library may have turned the interrupt into an error of its own
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            resumes = sys.argv[1:2] in (["run"], ["simulate"])
            advice = " Finished steps are kept, and the same command resumes." if resumes else ""
            _end(f"Stopped.{advice}", _SIGNALLED + signals[0])
        if is_out_of_memory(error):
            _end(f"error: {OUT_OF_MEMORY}", 1)
        if isinstance(error, InputError | RunError):
            _end(f"error: {error}", 2 if isinstance(error, InputError) else 1)
        if isinstance(error, OSError):
            _end(f"error: {error.strerror or error}{f': {error.filename}' if error.filename else ''}", 1)
        raise
