"""The steps from collected results to reports, and the manifest that closes a run."""

from pathlib import Path

from trialrisk import files, layout
from trialrisk.files import Json
from trialrisk.pipeline import receipts
from trialrisk.pipeline.work import Job, Work
from trialrisk.report.document import Document


def document(report: str, page: Json, folder: Path = Path()) -> Document:
    if page["kind"] == "study":
        from trialrisk.report.study import study_report

        return study_report(files.read_json(folder / layout.COLLECTED.format(study=report)), page)
    if page["kind"] == "published":
        from trialrisk.report.published import published_report

        return published_report(files.read_json(folder / layout.PUBLISHED))
    from trialrisk.report.simulations import simulation_report

    return simulation_report(
        files.read_json(folder / layout.SUMMARY_RECORD.format(simulation=page["name"])), page
    )


def figures(job: Job, *parts: str) -> None:
    from trialrisk.report.figures import write_figures

    report = "/".join(parts)
    write_figures(document(report, job.settings), Path(layout.FIGURES.format(report=report)))


def tables(job: Job, *parts: str) -> None:
    from trialrisk.report.exports import write_tables

    report = "/".join(parts)
    write_tables(
        document(report, job.settings), Path(layout.TABLES.format(report=report)), job.settings["templates"]
    )


def render(job: Job, *parts: str) -> None:
    from trialrisk.report.templating import to_html, to_latex

    report, templates = "/".join(parts), job.settings["templates"]
    content = document(report, job.settings)
    files.write(
        layout.HTML.format(report=report),
        to_html(content, Path(layout.FIGURES.format(report=report)), templates),
    )
    files.write(layout.TEX.format(report=report), to_latex(content, templates))


def pdf(job: Job, *parts: str) -> list[str]:
    from trialrisk.report.pdf import compile_pdf

    target = layout.PDF.format(report="/".join(parts))
    return [target] if compile_pdf(Path(layout.TEX.format(report="/".join(parts))), Path(target)) else []


def index(job: Job) -> None:
    from trialrisk.report.document import Link
    from trialrisk.report.templating import to_html

    page = Document(job.settings["title"])
    for report, settings in job.settings["pages"].items():
        linked = document(report, settings)
        page.add(Link(f"{report}/report.html", linked.title, linked.lead, len(linked.warnings)))
    files.write(layout.INDEX, to_html(page, Path(), job.settings["templates"]))


def manifest(job: Job) -> list[str]:
    from trialrisk.audit import environment
    from trialrisk.audit.crate import write_manifest_and_crate

    copies = {
        f"{layout.TEMPLATE_COPIES}/{name}": text.encode() for name, text in job.context["templates"].items()
    }
    copies[layout.PLAN_COPY] = bytes.fromhex(job.context["plan"])
    for path, content in copies.items():
        files.write(path, content)
    work = Work.load()
    written = {name: receipts.read(Path(), name)["outputs"] for name in job.needs}
    outputs = {path: checksum for paths in written.values() for path, checksum in paths.items()}
    write_manifest_and_crate(
        job.settings
        | {
            "command": job.context["command"],
            **environment.machine(),
            "outputs": dict(sorted((outputs | {path: files.sha256(path) for path in copies}).items())),
            "participant_level": [
                path.format(study=study)
                for study in job.settings["studies"]
                for path in layout.PARTICIPANT_LEVEL
            ],
            "jobs": {
                name: {"needs": work.jobs[name].needs, "outputs": list(paths)}
                for name, paths in written.items()
            },
        }
    )
    return list(copies)
