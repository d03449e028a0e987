"""What every rule runs: `python -m trialrisk.pipeline DIGEST RECEIPT OUTPUT... > LOG`."""

import os
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr
from importlib import import_module

from trialrisk.errors import InputError, RunError
from trialrisk.pipeline import receipts
from trialrisk.pipeline.work import Work

FAILURE = "error: "
_MODULES = {
    **dict.fromkeys(("chunk", "summary"), "simulation_steps"),
    **dict.fromkeys(("figures", "tables", "render", "pdf", "index", "manifest"), "report_steps"),
}


def step_function(step: str) -> Callable[..., list[str] | None]:
    """A step returns any files that it wrote beyond its rule's outputs."""
    return getattr(import_module(f"trialrisk.pipeline.{_MODULES.get(step, 'analysis_steps')}"), step)


def run_job(digest: str, receipt: str, outputs: list[str]) -> None:
    name = receipts.name_of(receipt)
    job = Work.load().jobs.get(name)
    if job is None or job.digest != digest:
        raise RunError("This job belongs to an earlier run, and the plan has changed since.")
    step, *wildcards = name.split("/")
    undeclared = step_function(step)(job, *wildcards) or []
    receipts.issue(name, digest, [*(path for path in outputs if path != receipt), *undeclared])
    print(f"{name}: done; BLAS threads: {os.environ.get('OPENBLAS_NUM_THREADS', 'not limited')}")


def main() -> int:
    try:
        with redirect_stderr(sys.stdout):
            run_job(sys.argv[1], sys.argv[2], sys.argv[3:])
    except Exception as error:
        if not isinstance(error, InputError | RunError | OSError):
            traceback.print_exc(file=sys.stdout)
        for stream in (sys.stderr, sys.stdout):
            print(f"{FAILURE}{error}", file=stream)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
