"""The jobs of one study. Each of its outcomes is a unit, with its own jobs and its own folder of results."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from trialrisk import layout
from trialrisk.files import Json
from trialrisk.intake.locate import DATA
from trialrisk.pipeline.work import Job, Work
from trialrisk.plan.analyses import analyses_of, is_optional
from trialrisk.plan.model import Plan, Study
from trialrisk.plan.outcomes import outcome_columns, studies_by_outcome
from trialrisk.records.cleaning import Checked

T = TypeVar("T")


@dataclass
class CheckedPlan:
    path: Path
    text: bytes
    plan: Plan
    # These two go by the study's name followed by the part of its input.
    written: dict[str, str] = field(default_factory=dict)  # each path as the plan gives it
    data: dict[str, Path] = field(default_factory=dict)
    templates: dict[str, str] = field(default_factory=dict)
    findings: dict[str, Checked] = field(default_factory=dict)  # by unit, once its data has been checked
    cleaned: dict[str, object] = field(default_factory=dict)  # so that the data is read only once


def parts_of(study: str, by_name: dict[str, T]) -> dict[str, T]:
    return {
        name.removeprefix(study): value for name, value in by_name.items() if name.partition("/")[0] == study
    }


def units_of(name: str, study: Study) -> dict[str, Study]:
    return {
        f"{name}.{outcome}" if outcome else name: one for outcome, one in studies_by_outcome(study).items()
    }


def check_job(checked: CheckedPlan, unit: str, study: Study) -> Job:
    name = unit.partition(".")[0]
    paths, others = parts_of(name, checked.data), outcome_columns(checked.plan.studies[name].outcomes)
    keys = study.model_dump(exclude_unset=True, exclude={"title", "source", "estimand"})
    settings = {
        "study": keys,
        "of_outcomes": others,
        "multiplicity": checked.plan.studies[name].multiplicity,
        "names": [path.name for path in paths.values()],
    }
    context = {"findings": checked.findings.get(unit)}
    return Job(f"check/{unit}", settings, [], [layout.CHECKED.format(study=unit)], paths, context)


def _add_unit(work: Work, checked: CheckedPlan, unit: str, study: Study) -> list[str]:
    """Gives the files that the study's results are collected from."""

    def named(*patterns: str, analysis: str = "") -> list[str]:
        return [pattern.format(study=unit, analysis=analysis) for pattern in patterns]

    plan, check = checked.plan, check_job(checked, unit, study)
    paths, found = check.sources, checked.findings.get(unit)
    on_disk = sum(path.stat().st_size for path in paths.values() if path.is_file()) / 1e6
    if found is None and (work.folder / check.writes[0]).is_file():
        found = Checked.load(work.folder / check.writes[0])
    size, as_read = (found.megabytes, found.file_megabytes) if found else (4 * on_disk, 4 * on_disk)
    columns = study.data_file().model_dump() | {"data": "data" + "".join(paths[DATA].suffixes[-2:])}
    analyses = analyses_of(study)

    check.megabytes, check.seconds = size + as_read, as_read / 2
    parts = list(work.add(check))
    written = named(layout.TABLE, layout.CLEANING, layout.SET_ASIDE)
    context = {"table": checked.cleaned.get(unit), "findings": checked.findings.get(unit)}
    table = work.add(
        Job(f"clean/{unit}", {"columns": columns}, [], written, paths, context, size + as_read, as_read / 2)
    )[:1]

    def add(
        step: str, settings: Json, reads: list[str], writes: list[str], copies: float, passes: float
    ) -> list[str]:
        return work.add(
            Job(step, settings, [*table, *reads], writes, megabytes=copies * size, seconds=passes * size)
        )[:1]

    fits = []
    for label, one in analyses.items():
        settings = {
            "analysis": one.model_dump(),
            "seed": plan.seed * one.seeded,
            "optional": is_optional(study, label),
        }
        passes = (one.replicates if one.resamples else 3) * (one.imputations if one.pools else 1)
        fits += add(f"fit/{unit}/{label}", settings, [], named(layout.FIT, analysis=label), 1, passes / 100)
    described = {
        "analyses": {label: one.model_dump() for label, one in analyses.items()},
        "seed": plan.seed if next(iter(analyses.values())).pools else 0,
    }
    parts += add(
        f"describe/{unit}", described, [], named(layout.DESCRIPTION, layout.SET_ASIDE_BY_ANALYSIS), 1, 0.02
    )
    pooled = next((one.model_dump() for one in analyses.values() if one.pools), None)
    varied = {
        "analysis": next(iter(analyses.values())).model_dump(),
        "pooled": pooled,
        "seed": plan.seed * bool(pooled),
    }
    parts += add(
        f"sensitivity/{unit}",
        varied,
        [],
        named(layout.SENSITIVITY, layout.INFLUENTIAL),
        4,
        50 if pooled else 1,
    )
    if plan.double_programming:
        parts += add(
            f"second_program/{unit}",
            {"analyses": list(analyses)},
            fits,
            named(layout.SECOND_PROGRAM),
            3,
            len(fits),
        )
    if study.reported:
        primary = next(iter(analyses.values()))
        sought = {
            "analysis": primary.model_dump(),
            "reported": study.reported.model_dump(),
            "seed": plan.seed * primary.seeded,
        }
        parts += add(f"reproduce/{unit}", sought, [], named(layout.SEARCH), 2, 2)
    return fits + parts


def add_study(work: Work, checked: CheckedPlan, name: str, study: Study) -> str:
    """Gives the file of collected results."""
    units = units_of(name, study)
    reads = [path for unit, one in units.items() for path in _add_unit(work, checked, unit, one)]
    settings = {
        "units": {unit: list(analyses_of(one)) for unit, one in units.items()},
        "multiplicity": study.multiplicity,
        "double_programming": checked.plan.double_programming,
    }
    written = [pattern.format(study=name) for pattern in (layout.COLLECTED, layout.RESULTS)]
    return work.add(Job(f"collect/{name}", settings, reads, written))[0]
