"""What the rules need to know. They hold no logic of their own."""

import os
import shlex
import sys
from collections.abc import Callable
from math import ceil
from pathlib import Path
from typing import IO, Any

from trialrisk import layout
from trialrisk.errors import InputError, RunError
from trialrisk.pipeline import folder, receipts
from trialrisk.pipeline.runner import PREPARED
from trialrisk.pipeline.work import Job, Work

# Through the environment, so that moving the installation does not look like a change of code.
STEP = '"$TRIALRISK_PYTHON" -P -m trialrisk.pipeline {params.digest} {output.receipt} {output} > {log}'
_ONLY_LOOKING = (
    "--lint",
    "--dag",
    "--d3dag",
    "--rulegraph",
    "--filegraph",
    "--summary",
    "--detailed-summary",
    "--list",
    "--report",
    "-l",
    "-S",
    "-D",
)


class Jobs:
    """The run's jobs. Each method takes a job's name with wildcards, as in `fit/{study}/{analysis}`."""

    def __init__(self, workflow: Any, default_plan: str) -> None:
        os.environ["TRIALRISK_PYTHON"] = sys.executable
        self._lock: IO[str] | None = None
        if os.environ.get(PREPARED) or not workflow.is_main_process:
            self.work = Work.load()
            return
        try:
            self.work = self._prepare(workflow, Path(workflow.basedir, default_plan))
        except (InputError, RunError) as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)

    def _prepare(self, workflow: Any, default_plan: Path) -> Work:
        from trialrisk.pipeline.planning import check_plan, plan_work, remember

        plans = list(workflow.overwrite_configfiles) or [default_plan]
        if len(plans) > 1 or workflow.config_settings.config_args:
            raise InputError(
                "Give one plan with --configfile, and no --config: the plan is the whole record of a run."
            )
        checked = check_plan(Path(plans[0]), Path())
        work = plan_work(checked, Path(), True, shlex.join(["snakemake", *sys.argv[1:]]))
        if not (
            workflow.output_settings.dryrun or any(word.startswith(_ONLY_LOOKING) for word in sys.argv[1:])
        ):
            self._lock = folder.lock(Path())
            for message in folder.make_ready(Path(), work):
                print(message, file=sys.stderr)
            remember(checked, Path())
        return work

    def _job(self, name: str, wildcards: Any) -> Job:
        return self.work.jobs[name.format(**wildcards)]

    def everything(self) -> list[str]:
        return [receipts.path_of(name) for name in self.work.jobs]

    def needs(self, name: str) -> Callable[[Any], list[str]]:
        return lambda wildcards: [receipts.path_of(need) for need in self._job(name, wildcards).needs]

    def digest(self, name: str) -> Callable[[Any], str]:
        return lambda wildcards: self._job(name, wildcards).digest

    def memory(self, name: str) -> Callable[[Any, int], int]:
        """Megabytes, doubled at each retry."""
        return lambda wildcards, attempt: (
            ceil(1000 + 8 * self._job(name, wildcards).megabytes) * 2 ** (attempt - 1)
        )

    def minutes(self, name: str) -> Callable[[Any, int], int]:
        return lambda wildcards, attempt: (
            ceil(10 + self._job(name, wildcards).seconds / 20) * 2 ** (attempt - 1)
        )


receipt = receipts.path_of


def log_of(name: str) -> str:
    return layout.LOG.format(job=name)
