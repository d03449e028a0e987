"""All that trialrisk uses of Snakemake beyond its documentation. A test names each attribute."""

import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from snakemake.io import IOFile, flag
from snakemake.logging import logger
from snakemake.path_modifier import PATH_MODIFIER_FLAG
from snakemake.settings.enums import RerunTrigger
from snakemake_interface_logger_plugins.common import LogEvent


class Internals:
    """The questions that a Snakefile has no documented way to ask."""

    def __init__(self, workflow: Any) -> None:
        self.workflow = workflow
        self.is_module: bool = not workflow.modifier.is_main_snakefile()
        self.is_main_process: bool = workflow.is_main_process  # and not a job that a cluster has started
        self.config_files: list[Path] = list(workflow.overwrite_configfiles)
        self.config_keys: set[str] = set(workflow.config_settings.config)  # those of --config
        # Where a module's `prefix` puts a file at the top of the output folder.
        self.prefix = Path(workflow.modifier.path_modifier.replace_prefix("file")).parent
        self.has_remote_storage = workflow.storage_settings.default_storage_provider is not None

    def executor(self) -> Any:
        """What runs the jobs, on this machine or on a cluster. It exists once jobs are about to run."""
        return self.workflow.scheduler._executor

    def latency(self) -> float:
        """The seconds of `--latency-wait`."""
        return float(self.workflow.execution_settings.latency_wait)

    def is_made_by_a_rule(self, path: str) -> bool:
        """Whether any rule of the whole workflow has this file as an output."""
        return any(rule.is_producer(path) for rule in self.workflow.rules)

    def sees_a_change(self, output: str, param: str) -> bool:
        """Whether Snakemake will make this output again because it was made with another value of a param."""
        recorded = self.workflow.persistence.params(IOFile(output))
        watched = RerunTrigger.PARAMS in self.workflow.rerun_triggers
        return watched and bool(recorded) and repr(param) not in recorded

    def force(self, outputs: Iterable[str]) -> None:
        """Have these files made again if they are wanted. Call it while the DAG is being built."""
        self.workflow.dag.forcefiles.update(outputs)


def without_prefix(path: str) -> Any:
    """A path that no module's `prefix` changes."""
    return flag(path, PATH_MODIFIER_FLAG)


def before_the_first_job(action: Callable[[], None]) -> None:
    """Call `action` when jobs are about to run. `onstart` would do, but a module's is ignored."""

    class Listener(logging.Handler):
        # It is not removed: the logger is going through its handlers, and would skip the next module's.
        has_acted = False

        def emit(self, record: logging.LogRecord) -> None:
            if not self.has_acted and getattr(record, "event", None) == LogEvent.JOB_STARTED:
                self.has_acted = True
                action()

    logger.addHandler(Listener())
