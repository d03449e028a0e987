"""The `trialrisk` command."""

import sys

from trialrisk.errors import InputError, RunError


def main() -> None:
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
