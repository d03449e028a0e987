"""Keep track of the jobs on a cluster, where Snakemake's executors lose them.

An executor forgets its jobs while it asks for their status, so a run that is stopped then cancels none. The
Slurm plugin also waits for ever on a job that Slurm has forgotten, and on every job after a failed query.
This wraps methods of the interface that Snakemake documents for executor plugins.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import Any

from trialrisk.pipeline import interrupts, schedulers

_SECONDS_BETWEEN_LOOKS = 0.2


def wrap(executor: Any, method: str, wrapper: Callable[..., Any]) -> None:
    """Replace a method by `wrapper`, which gets the original as its first argument."""
    setattr(executor, method, partial(wrapper, getattr(executor, method)))


class ClusterWatch:
    """Watches an executor from before its first job.

    `has_finished` says whether the job with this log has left a true receipt, and gives None for a job that
    is not trialrisk's. `latency` is how many seconds a file may take to appear on this machine.
    """

    def __init__(self, executor: Any, has_finished: Callable[[str], bool | None], latency: float) -> None:
        self.executor, self.has_finished, self.latency = executor, has_finished, latency
        self.is_slurm = "slurm" in type(executor).__module__
        self.is_stopping = False
        self.submitted: dict[str, Any] = {}  # those that have not ended, by the scheduler's id
        self.unlisted_since: dict[str, float] = {}
        wrap(executor, "run_job", self._submit)
        wrap(executor, "report_job_submission", self._note_submission)
        wrap(executor, "report_job_success", self._note_end)
        wrap(executor, "report_job_error", self._note_end)
        wrap(executor, "check_active_jobs", self._check)
        wrap(executor, "sleep", self._sleep)
        wrap(executor, "cancel_jobs", self._cancel_once)
        wrap(executor, "cancel", self._cancel)

    def _submit(self, original: Callable[[Any], None], job: Any) -> None:
        with interrupts.put_off():  # a job whose id was never read could not be cancelled
            if not self.is_stopping:
                original(job)

    def _note_submission(self, original: Callable[..., None], sent: Any, *more: Any, **keys: Any) -> None:
        self.submitted[sent.external_jobid] = sent
        original(sent, *more, **keys)

    def _note_end(self, original: Callable[..., None], sent: Any, *more: Any, **keys: Any) -> None:
        self.submitted.pop(sent.external_jobid, None)
        original(sent, *more, **keys)

    async def _check(self, original: Callable[..., Any], active: list[Any]) -> AsyncIterator[Any]:
        async for _ in original(active):
            if self.is_stopping:
                return
        if self.is_slurm and (waiting := self._not_ended(active)):
            listed = schedulers.slurm_jobs()
            for sent in waiting:
                self._settle_if_lost(sent, listed)
        for sent in self._not_ended(active):
            yield sent

    def _not_ended(self, jobs: list[Any]) -> list[Any]:
        return [sent for sent in jobs if sent.external_jobid in self.submitted]

    def _settle_if_lost(self, sent: Any, listed: set[str] | None) -> None:
        """Let its receipt decide on a job that Slurm no longer lists. `listed` is None if Slurm is silent."""
        job = sent.external_jobid
        if listed and job.partition("_")[0] in listed:
            self.unlisted_since.pop(job, None)
            return
        waited = time.monotonic() - self.unlisted_since.setdefault(job, time.monotonic())
        finished = [self.has_finished(str(log)) for log in sent.job.log]
        if not finished or None in finished:
            return
        if listed is not None and all(finished):
            self.executor.report_job_success(sent)
        elif waited >= (schedulers.SILENCE_SECONDS if listed is None else self.latency):
            reason = "squeue does not answer" if listed is None else "Slurm has forgotten it, unfinished"
            schedulers.log_end("slurm", job, reason)
            self.executor.report_job_error(sent, msg=f"{reason}. ")

    async def _sleep(self, original: Callable[[], Any]) -> None:
        sleeping = asyncio.ensure_future(original())  # for up to three minutes
        while not sleeping.done() and not self.is_stopping:
            await asyncio.wait([sleeping], timeout=_SECONDS_BETWEEN_LOOKS)
        sleeping.cancel()

    def _cancel(self, original: Callable[[], None]) -> None:
        self.is_stopping = True
        self._cancel_submitted()
        original()
        self._cancel_submitted()  # those that other threads were still submitting

    def _cancel_submitted(self) -> None:
        self.executor.cancel_jobs(list(self.submitted.values()))

    def _cancel_once(self, original: Callable[[list[Any]], None], jobs: list[Any]) -> None:
        if jobs := [sent for sent in jobs if self.submitted.pop(sent.external_jobid, None)]:
            original(jobs)
