"""A process for Snakemake that starts early, so that its imports overlap with the check of the data."""

import json
import os
import runpy
import socket
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import IO

from trialrisk.pipeline import interrupts

_LOADED_WHILE_WAITING = ("snakemake.cli", "trialrisk.pipeline.rules")


class SnakemakeProcess:
    """A process that loads Snakemake, and waits to be told what to run. If it is never told, it ends."""

    def __init__(self) -> None:
        self._channel, theirs = socket.socketpair()
        with theirs, interrupts.held_back():
            command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])

    def run(
        self, arguments: list[str], folder: Path, variables: dict[str, str], log: IO[str], lock: IO[str]
    ) -> None:
        """Have it run `snakemake` in a folder. It writes errors to `log`, and shares the folder's lock."""
        with self._channel:
            socket.send_fds(self._channel, [b" "], [log.fileno(), lock.fileno()])
            self._channel.sendall(json.dumps([arguments, str(folder), variables]).encode())
            self._channel.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        """End the process, if it is still there."""
        self._channel.close()
        self.process.kill()
        self.process.wait()


def _wait_and_run(channel: socket.socket) -> None:
    with suppress(Exception):  # it fails again below, with a log to say so in
        for module in _LOADED_WHILE_WAITING:
            import_module(module)
    descriptors = socket.recv_fds(channel, 1, 2)[1]
    if descriptors:  # otherwise the command has ended
        arguments, folder, variables = json.load(channel.makefile())
        os.dup2(descriptors[0], sys.stderr.fileno())
        os.chdir(folder)
        os.environ |= variables
        sys.argv[:] = ["snakemake", *arguments]
        runpy.run_module("snakemake", run_name="__main__")


if __name__ == "__main__":
    interrupts.ignore()
    with suppress(KeyboardInterrupt):
        _wait_and_run(socket.socket(fileno=int(sys.argv[1])))
