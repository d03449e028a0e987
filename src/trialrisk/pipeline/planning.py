"""From a plan to its jobs."""

import os
import shutil
from pathlib import Path

from trialrisk import files, layout
from trialrisk.audit import environment
from trialrisk.audit.corrections import CORRECTIONS
from trialrisk.errors import InputError, Problems, suggest
from trialrisk.files import Contents
from trialrisk.intake.locate import inputs, locate
from trialrisk.pipeline import receipts
from trialrisk.pipeline.study_jobs import CheckedPlan, add_study, check_job, parts_of, units_of
from trialrisk.pipeline.work import Job, Work
from trialrisk.plan.analyses import analyses_of, plan_problems
from trialrisk.plan.load import load_leniently
from trialrisk.plan.model import Plan
from trialrisk.plan.outcomes import outcome_columns, population_in_words
from trialrisk.records.cleaning import Checked

TEMPLATES = ("report.html.j2", "report.tex.j2", "table.html.j2", "table.tex.j2", "style.css")


def _read_templates(folder: Path) -> dict[str, str]:
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder}.")
    found = {}
    for path in sorted(folder.glob("[!.]*")):
        if path.name not in TEMPLATES or path.is_symlink() or not path.is_file():
            raise InputError(f"'{path.name}' is not a template file. {suggest(path.name, TEMPLATES)}")
        found[path.name] = path.read_text(encoding="utf-8-sig", errors="replace")
    from trialrisk.report.renderers.templating import check_templates

    check_templates(found)
    return found


def read_plan(
    path: Path, data: dict[str, Path] | None = None, templates: Path | None = None
) -> tuple[CheckedPlan, Problems]:
    """`data` and `templates` stand in for the plan's paths."""
    plan, problems = load_leniently(Plan, path)
    checked = CheckedPlan(path, path.read_bytes(), plan)
    problems += [f"{path}: {problem}" for problem in plan_problems(plan)]
    for name, study in plan.studies.items():
        written = (
            {part: found.name for part, found in parts_of(name, data).items()}
            if data
            else inputs(path.parent, study)
        )
        for part, relative in written.items():
            checked.written[name + part] = relative
            checked.data[name + part] = data[name + part] if data else path.parent / relative
    if plan.templates:
        with problems.collect(f"{path}: templates: "):
            checked.templates = _read_templates(templates or path.parent / plan.templates)
    return checked, problems


def check_plan(
    path: Path, folder: Path | None = None, data: dict[str, Path] | None = None, templates: Path | None = None
) -> CheckedPlan:
    """The plan with its data. A study that passed in `folder`, and has not changed, is not read again."""
    checked, problems = read_plan(path, data, templates)
    for name, study in checked.plan.studies.items():
        with problems.collect(f"{path}: studies.{name}: "):
            for relative in () if data else parts_of(name, checked.written).values():
                locate(path.parent, relative)
            for unit, one in units_of(name, study).items():
                work = Work(folder or Path(), "")
                stored = work.add(check_job(checked, unit, one))[0]
                if folder and receipts.is_current(work, f"check/{unit}"):
                    checked.findings[unit] = Checked.load(folder / stored)
                elif one.outcome:
                    from trialrisk.results.summaries.checking import check_study  # slow to import

                    paths, others = parts_of(name, checked.data), outcome_columns(study.outcomes)
                    checked.findings[unit], checked.cleaned[unit] = check_study(
                        one, paths, others, study.multiplicity
                    )
    problems.raise_any()
    return checked


def _guard_inputs(work: Work) -> None:
    written = {
        (work.folder / name).resolve()
        for name in (*work.makers, *(layout.LOG.format(job=job) for job in work.jobs))
    }
    own = [(work.folder / name).resolve() for name in (layout.TEMPLATE_COPIES, layout.EARLIER)]
    for path in work.inputs:
        if path.resolve() in written or path.resolve() == own[0] or path.resolve().is_relative_to(own[1]):
            raise InputError(f"{path} is where the run writes its output. Move it, or choose another --out.")


def plan_work(checked: CheckedPlan, folder: Path, pdf: bool, command: str) -> Work:
    plan, pdf = checked.plan, pdf and bool(shutil.which("pdflatex"))
    owner = f"{os.path.relpath(checked.path.resolve().parent, folder.resolve())}/{checked.path.name}"
    work = Work(folder, owner, inputs=[checked.path, *checked.data.values()])
    if plan.templates:
        work.inputs.append(checked.path.parent / plan.templates)
    versions = {
        package: environment.version_of(package) for package in ("python", "numpy", "scipy", "statsmodels")
    }
    pages, sources, studies = {}, [], {}
    for name, study in plan.studies.items():
        title = study.title or (plan.title if len(plan.studies) == 1 else name)
        pages[name] = {
            "kind": "study",
            "title": title,
            "source": study.source,
            "estimand": study.estimand and study.estimand.model_dump(),
            "population": population_in_words(study),
            "outcome_labels": {key: one.label for key, one in study.outcomes.items() if one.label},
            "versions": versions,
            "templates": checked.templates,
        }
        sources.append(add_study(work, checked, name, study))
        work.add_report(name, pages[name], sources[-1], pdf)
        analyses = {label: analysis.model_dump() for label, analysis in analyses_of(study).items()}
        studies[name] = {**study.data_file().model_dump(), "analyses": analyses}
        studies[name] |= study.model_dump(include={"outcomes", "multiplicity"}, exclude_defaults=True)
    if plan.published:
        bundled = [files.sha256(path) for path in sorted((files.BUNDLE / "config" / "data").glob("*.csv"))]
        pages["published"] = {"kind": "published", "templates": checked.templates}
        sources += work.add(Job("published", {"data": bundled}, [], [layout.PUBLISHED]))
        work.add_report("published", pages["published"], sources[-1], pdf)
    work.add(
        Job(
            "index",
            {"title": plan.title, "pages": pages, "templates": checked.templates},
            sources,
            [layout.INDEX],
        )
    )
    manifest = {
        "title": plan.title,
        "software": environment.software(),
        "corrections": list(CORRECTIONS),
        "plan": {"path": owner, "sha256": files.sha256(checked.path)},
        "data": {name: {"path": path} for name, path in checked.written.items()},
        "seeds": {"plan": plan.seed},
        "studies": studies,
    }
    copies: Contents = {layout.PLAN_COPY: checked.text}
    copies |= {f"{layout.TEMPLATE_COPIES}/{name}": text for name, text in checked.templates.items()}
    work.add_manifest(manifest, copies, command, checked.data)
    _guard_inputs(work)
    return work
