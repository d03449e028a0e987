"""The `trialrisk` command."""

import os
import sys

from trialrisk.errors import InputError, RunError


def main() -> None:
    """Run the command, and turn an expected failure into one message and an exit status."""
    # Jobs run side by side, and the last digits of a result must not depend on the number of threads.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    from trialrisk.cli.commands import app

    try:
        app(prog_name="trialrisk")
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        print(
            f"error: {error.strerror or error}{f': {error.filename}' if error.filename else ''}",
            file=sys.stderr,
        )
        sys.exit(1)
