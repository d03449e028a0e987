"""What the rules in workflow/ ask about the plan's jobs. Reading the workflow through this writes nothing."""

import atexit
import gc
import os
import re
import shlex
import signal
import sys
import threading
from collections.abc import Callable
from functools import cached_property
from math import ceil
from typing import Any

from snakemake.io import ancient

from trialrisk import files, layout
from trialrisk.errors import OUT_OF_MEMORY, InputError, RunError, is_out_of_memory
from trialrisk.files import Json
from trialrisk.pipeline import interrupts
from trialrisk.pipeline.cache import folder, publishing, receipts
from trialrisk.pipeline.cluster_watch import ClusterWatch, wrap
from trialrisk.pipeline.jobs import Job
from trialrisk.pipeline.launching import REQUEST, SERVER
from trialrisk.pipeline.request import Request
from trialrisk.pipeline.snakemake_internals import Internals, before_the_first_job, without_prefix
from trialrisk.pipeline.workers import client
from trialrisk.pipeline.workers.server import Server

# What a job asks a cluster for. docs/cluster.md gives the same figures.
_LEAST_MEGABYTES, _COPIES_OF_ARRAYS = 1000, 8
_LEAST_MINUTES, _TIMES_THE_GUESS = 10, 3


def _exit_for(error: InputError | RunError) -> SystemExit:
    print(f"error: {error}", file=sys.stderr)
    return SystemExit(2 if isinstance(error, InputError) else 1)


class Run:
    """The run that this Snakemake process was asked for: by `trialrisk`, by itself or as a module."""

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self.snakemake = snakemake = Internals(workflow)
        self.is_launched = not snakemake.is_module and REQUEST in os.environ
        self._server: Server | None = None
        self._has_forced = False
        try:
            self._refuse_what_cannot_work()
            self.request = Request.decoded(os.environ[REQUEST]) if self.is_launched else self._request(config)
            self.work = self.request.work()
            if snakemake.is_main_process and not self.is_launched:
                self._server = Server()
                atexit.register(self._server.stop)
                if self._stale:
                    self._start_workers()
                if not snakemake.is_module:  # a module's data may have still to be made
                    self.work = self.request.work(check_data=True)
        except Exception as error:
            if is_out_of_memory(error):
                raise _exit_for(RunError(OUT_OF_MEMORY)) from None
            if isinstance(error, InputError | RunError):
                raise _exit_for(error) from None
            raise
        if snakemake.is_main_process:
            before_the_first_job(self._begin)
        self.command = self._command()

    def _refuse_what_cannot_work(self) -> None:
        if self.snakemake.has_remote_storage:
            raise InputError(
                "trialrisk cannot use remote storage. Leave out --default-storage-provider, run it on a file "
                "system that every job can reach, and copy the results afterwards."
            )
        if "{" in str(self.snakemake.prefix):
            raise InputError(
                f"The module's prefix '{self.snakemake.prefix}' has a brace, which Snakemake reads as a "
                "wildcard. Give a folder without one, and use one module for each plan."
            )

    def _request(self, config: dict[str, Any]) -> Request:
        snakemake = self.snakemake
        plans = [config["plan"]] if "plan" in config else snakemake.config_files
        if snakemake.is_module and "plan" not in config:
            raise InputError('As a module, trialrisk needs config: {"plan": PATH}.')
        if len(plans) > 1 or (not snakemake.is_module and snakemake.config_keys - {"plan"}):
            raise InputError(
                "Give one plan with --configfile, and no --config: the plan is the whole record of a run."
            )
        plan = str(plans[0] if plans else files.BUNDLE / "config" / "config.yaml")
        return Request(plan, True, shlex.join(["snakemake", *sys.argv[1:]]), str(snakemake.prefix))

    def _command(self) -> str:
        """How a rule runs its job. What varies between runs is in the environment, where it is no change."""
        variable = SERVER
        if self.snakemake.is_module:  # a workflow may hold several
            variable += f"_{files.digest([self.request.folder, self.request.source])[:8]}"
        os.environ |= {"TRIALRISK_PYTHON": sys.executable, "TRIALRISK_CLIENT": client.__file__}
        if not self.snakemake.is_main_process:
            return f'"$TRIALRISK_PYTHON" -P -m trialrisk.pipeline {self.request.encoded()}'
        if self._server:
            os.environ[variable] = self._server.address
        return f'"$TRIALRISK_PYTHON" -I -S "$TRIALRISK_CLIENT" "${variable}"'

    @cached_property
    def _stale(self) -> list[str]:
        return receipts.stale(self.work) if self.snakemake.is_main_process else []

    def _start_workers(self) -> None:
        if self._server and not self._server.is_started:
            self._server.spawn(self.request, sorted({self.work.jobs[name].step for name in self._stale}))

    def _begin(self) -> None:
        try:
            if self.is_launched:
                signal.signal(interrupts.STOP, signal.default_int_handler)
            else:
                folder.lock_until_exit(self.work.folder)
        except RunError as error:
            raise _exit_for(error) from None
        folder.make_ready(self.work)
        if self._stale:
            publishing.keep_last_complete(self.work)
        atexit.register(publishing.restore_lost, self.work)
        self._start_workers()
        executor = self.snakemake.executor()
        if hasattr(executor, "cancel_jobs"):
            ClusterWatch(executor, self._has_finished, self.snakemake.latency())
        wrap(executor, "cancel", self._cancel)

    def _cancel(self, cancel: Callable[[], None]) -> None:
        if self._server:  # Snakemake would wait for the jobs on this machine
            self._server.stop()
        with interrupts.put_off():
            cancel()
        self.end_promptly()

    def _has_finished(self, log: str) -> bool | None:
        """Whether the job with this log has left a true receipt, or None if it is not one of these jobs."""
        for name in self.work.jobs:
            if os.path.normpath(self.work.folder / layout.LOG.format(job=name)) == os.path.normpath(log):
                return receipts.is_current(self.work, name)
        return None

    def force_what_snakemake_cannot_see(self) -> None:
        """Force each stale job whose params will not show it.

        Those are jobs whose outputs were edited or lost, jobs with an input that is not there yet, and jobs
        of which Snakemake has no true record, as in a folder that was copied, or after `--touch`.
        """
        if self._has_forced:
            return
        self._has_forced = True
        for job in (self.work.jobs[name] for name in self._stale):
            outputs = [os.path.normpath(self.work.folder / path) for path in job.outputs]
            has_run = receipts.read(self.work.folder, job.name).digest or any(map(os.path.exists, outputs))
            # Snakemake makes a missing input only for a job that must run, as when a PDF is first asked for.
            has_new_input = any(not (self.work.folder / path).exists() for path in job.inputs)
            if not has_run or (receipts.is_current(self.work, job.name) and not has_new_input):
                continue
            if not self.snakemake.sees_a_change(outputs[0], job.digest_with_data()):
                self.snakemake.force(outputs)

    def end_promptly(self) -> None:
        """Spare the wait at exit, for Snakemake's timers and for Python's last pass over every object."""
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()
        gc.freeze()

    def names(self, *steps: str) -> str:
        """A wildcard's constraint: what follows these steps in the names of jobs."""
        subjects = {job.subject for job in self.work.jobs.values() if job.step in steps}
        return "|".join(sorted(map(re.escape, subjects))) or "(?!)"

    def step(self, name: str) -> "Step":
        """The jobs of one rule, given their name with its wildcards, as in `fit/{study}/{analysis}`."""
        return Step(self, name)

    def last_files(self) -> list[Any]:
        """The manifest and the RO-Crate, which need every other file."""
        return [without_prefix(str(self.work.folder / path)) for path in self.work.manifest_and_crate]


class Step:
    """The parts of a rule that depend on the plan. Each method is a function of the rule's wildcards."""

    def __init__(self, run: Run, name: str) -> None:
        self.run, self.name = run, name
        self.log = layout.LOG.format(job=name)
        self.command = f"{run.command} {name.replace('{', '{wildcards.')} {{params.digest}} {{log:q}}"

    def _job(self, wildcards: Any) -> Job:
        name = self.name.format(**wildcards)
        if name not in self.run.work.jobs:
            raise InputError(f"The plan has no step {name}.")
        return self.run.work.jobs[name]

    def data_files(self, wildcards: Any) -> list[Any]:
        """The user's own files. Their content is in the digest, so a newer time stamp alone is no news."""
        # Every DAG starts at a rule with this input, so this is where stale jobs can be forced in time.
        self.run.force_what_snakemake_cannot_see()
        paths = [str(files.without_steps_back(path)) for path in self._job(wildcards).sources.values()]
        # Snakemake would read a brace as a wildcard, and has no escape. The digest still covers such a file.
        paths = [path for path in paths if "{" not in path]
        is_made = self.run.snakemake.is_made_by_a_rule
        return [without_prefix(path) if is_made(path) else ancient(without_prefix(path)) for path in paths]

    def each(self, *patterns: str) -> Callable[[Any], list[str]]:
        """An input function for the job's inputs that have one of these patterns of `layout`."""
        forms = re.compile("|".join(re.sub(r"\\{\w+\\}", ".+", re.escape(one)) for one in patterns))
        return lambda wildcards: list(filter(forms.fullmatch, self._job(wildcards).inputs))

    def everything(self, wildcards: Any) -> list[str]:
        """All of the job's inputs."""
        return self._job(wildcards).inputs

    def settings(self, wildcards: Any) -> Json:
        """The keys of the plan that the job's outputs depend on."""
        return self._job(wildcards).settings

    def digest(self, wildcards: Any) -> str:
        """A digest of the job's settings, the code that it imports and any data file that it reads."""
        return self._job(wildcards).digest_with_data()

    def megabytes(self, wildcards: Any, attempt: int) -> int:
        """The memory to ask a cluster for, doubled at each retry."""
        return ceil(_LEAST_MEGABYTES + _COPIES_OF_ARRAYS * self._job(wildcards).megabytes) * 2 ** (
            attempt - 1
        )

    def minutes(self, wildcards: Any, attempt: int) -> int:
        """The time to ask a cluster for, doubled at each retry."""
        return ceil(_LEAST_MINUTES + _TIMES_THE_GUESS * self._job(wildcards).seconds / 60) * 2 ** (
            attempt - 1
        )
