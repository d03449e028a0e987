"""What a rule runs on this machine: `python client.py SOCKET JOB DIGEST LOG`.

It imports next to nothing, since it starts once for each job.
"""

import os
import socket
import sys

_KILLED = (
    "error: Its worker was killed, perhaps for lack of memory. Run again with fewer --cores, or on a larger "
    "machine."
)


def main(address: str, job: str, digest: str, log: str) -> int:
    """Have the server run a job, and give its exit status."""
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(address)
            connection.sendall(os.fsencode("\0".join((job, digest, os.path.abspath(log)))))
            answer = connection.makefile(encoding="utf-8", errors="replace").read()
        except ConnectionError:  # the server itself is gone
            answer = ""
    status, _, lines = answer.partition("\n")
    if not status:
        if not os.path.exists(address):  # the run is being stopped
            return 1
        status, lines = "1", f"{_KILLED}\n"
        with open(log, "a") as stream:
            stream.write(lines)
    sys.stderr.write(lines)
    return int(status)


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except (KeyboardInterrupt, FileNotFoundError):  # the run is being stopped
        sys.exit(1)
