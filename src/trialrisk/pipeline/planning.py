"""From a plan to its jobs."""

import shutil
from pathlib import Path

from trialrisk import files, layout
from trialrisk.audit import environment
from trialrisk.audit.stored import templates_in
from trialrisk.errors import InputError, Problems, suggest
from trialrisk.files import Contents, Json
from trialrisk.intake.locate import inputs, locate
from trialrisk.pipeline.cache import receipts
from trialrisk.pipeline.jobs import Work
from trialrisk.pipeline.reports import Report
from trialrisk.pipeline.steps import (
    check,
    clean,
    collect,
    describe,
    figures,
    fit,
    index,
    manifest,
    pdf,
    published,
    render,
    reproduce,
    second_program,
    sensitivity,
    tables,
    word,
)
from trialrisk.pipeline.studies import CheckedPlan, StudyOutcome, parts_of
from trialrisk.plan.analyses import analyses_of, plan_problems
from trialrisk.plan.load import load_leniently, read_plan_file
from trialrisk.plan.model import Plan, Study
from trialrisk.records.cleaning import Checked

TEMPLATES = ("report.html.j2", "report.tex.j2", "table.html.j2", "table.tex.j2", "style.css")


def _read_templates(folder: Path) -> dict[str, bytes]:
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder}.")
    found = {}
    for path in templates_in(folder):
        if path.is_symlink():  # it could put any file of the user's into a report
            raise InputError(f"'{path.name}' is a link. Put a copy in its place, or link the whole folder.")
        if path.name not in TEMPLATES or not path.is_file():
            raise InputError(f"'{path.name}' is not a template file. {suggest(path.name, TEMPLATES)}")
        found[path.name] = path.read_bytes()
    return found


def read_plan(
    path: Path, data: dict[str, Path] | None = None, templates: Path | None = None
) -> tuple[CheckedPlan, Problems]:
    """A plan and its problems, with no data read. `data` and `templates` stand in for the plan's paths."""
    text = read_plan_file(path)
    plan, problems = load_leniently(Plan, text, path)
    checked = CheckedPlan(path, text, plan)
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
    # A run keeps no copy of an empty folder of templates.
    if plan.templates and (templates is None or templates.exists()):
        from trialrisk.report.renderers.templating import check_templates

        with problems.collect(f"{path}: templates: "):
            checked.template_files = _read_templates(templates or path.parent / plan.templates)
            check_templates(checked.templates)
    return checked, problems


def check_plan(
    path: Path, folder: Path | None = None, data: dict[str, Path] | None = None, templates: Path | None = None
) -> CheckedPlan:
    """The plan with its data. A study that passed in `folder`, and has not changed, is not read again."""
    checked, problems = read_plan(path, data, templates)
    for name in checked.plan.studies:
        with problems.collect(f"{path}: studies.{name}: "):
            for relative in () if data else parts_of(name, checked.written).values():
                locate(path.parent, relative)
            for outcome in checked.outcomes_of(name):
                _check(outcome, folder)
    problems.raise_any()
    return checked


def _check(outcome: StudyOutcome, folder: Path | None) -> None:
    checked, job = outcome.checked, check.job(outcome)
    if folder and receipts.is_current(Work(folder, "", jobs={job.name: job}), job.name):
        checked.findings[outcome.name] = Checked.load(folder / job.outputs[0])
    elif outcome.study.outcome:
        from trialrisk.results.summaries.checking import check_study  # slow to import

        others, multiplicity = job.settings["of_outcomes"], job.settings["multiplicity"]
        found = check_study(outcome.study, outcome.sources, others, multiplicity, files.Reading())
        checked.findings[outcome.name], checked.cleaned[outcome.name] = found


def plan_work(checked: CheckedPlan, folder: Path, with_pdf: bool, command: str) -> Work:
    """Every job of a plan, for a run in this folder. `command` is what the manifest says was typed."""
    plan = checked.plan
    owner = files.path_from(folder, checked.path)
    work = Work(folder, owner, inputs=[checked.path, *checked.data.values()])
    if plan.templates:
        work.inputs.append(checked.path.parent / plan.templates)
    reports = []
    for name in plan.studies:
        _add_study(work, name, checked.outcomes_of(name, folder))
        reports.append(Report(name, _page_of(checked, name), layout.COLLECTED.format(study=name)))
        add_report(work, reports[-1], with_pdf)
    if plan.published:
        work.add(published.job())
        page = {"kind": "published", "templates": checked.templates}
        reports.append(Report("published", page, layout.PUBLISHED))
        add_report(work, reports[-1], with_pdf)
    work.add(index.job(checked, reports))
    about = {
        "title": plan.title,
        "plan": {"path": owner, "sha256": files.sha256_of(checked.text)},
        "data": {name: {"path": path} for name, path in checked.written.items()},
        "seeds": {"plan": plan.seed},
        "studies": {name: _in_full(study) for name, study in plan.studies.items()},
    }
    if plan.templates:
        about["templates"] = {"path": plan.templates, "sha256": files.checksums({**checked.template_files})}
    copies: Contents = {layout.PLAN_COPY: checked.text}
    copies |= {f"{layout.TEMPLATE_COPIES}/{name}": text for name, text in checked.template_files.items()}
    work.add(manifest.job(work, about, copies, command, checked.data))
    _guard_inputs(work)
    return work


def _add_study(work: Work, name: str, outcomes: list[StudyOutcome]) -> None:
    for outcome in outcomes:
        work.add(check.job(outcome), clean.job(outcome))
        work.add(*(fit.job(outcome, label) for label in outcome.analyses))
        work.add(describe.job(outcome), sensitivity.job(outcome))
        if outcome.checked.plan.double_programming:
            work.add(second_program.job(outcome))
        if outcome.study.reported:
            work.add(reproduce.job(outcome))
    work.add(collect.job(name, outcomes))


def add_report(work: Work, report: Report, with_pdf: bool) -> None:
    """Add the jobs that render a report. There is a PDF only where TeX is installed."""
    work.add(figures.job(report), tables.job(report), render.job(report), word.job(report))
    if with_pdf and shutil.which("pdflatex"):
        work.add(pdf.job(report))


def _page_of(checked: CheckedPlan, name: str) -> Json:
    plan, study = checked.plan, checked.plan.studies[name]
    return {
        "kind": "study",
        "title": study.title or (plan.title if len(plan.studies) == 1 else name),
        "source": study.source,
        "estimand": study.estimand and study.estimand.model_dump(),
        "outcome_labels": {key: one.label for key, one in study.outcomes.items() if one.label},
        "versions": {one: environment.version_of(one) for one in ("python", "numpy", "scipy", "statsmodels")},
        "templates": checked.templates,
    }


def _in_full(study: Study) -> Json:
    """A study as its manifest records it, with every default written out."""
    analyses = {label: analysis.model_dump() for label, analysis in analyses_of(study).items()}
    several = study.model_dump(include={"outcomes", "multiplicity"}, exclude_defaults=True)
    return study.data_file().model_dump() | {"analyses": analyses} | several


def _guard_inputs(work: Work) -> None:
    written = {
        (work.folder / name).resolve()
        for name in (*work.makers, *(layout.LOG.format(job=job) for job in work.jobs))
    }
    own = [(work.folder / name).resolve() for name in (layout.TEMPLATE_COPIES, layout.EARLIER)]
    for path in work.inputs:
        if path.resolve() in written or path.resolve() == own[0] or path.resolve().is_relative_to(own[1]):
            raise InputError(f"{path} is where the run writes its output. Move it, or choose another --out.")
