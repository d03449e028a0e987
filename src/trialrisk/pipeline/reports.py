"""A report of a run, and its content from the results that are stored."""

from pathlib import Path
from typing import NamedTuple

from trialrisk import files, layout
from trialrisk.files import Contents, Json
from trialrisk.records.reports import Collected, Page, Recomputed, Summary
from trialrisk.report.model.document import Document


class Report(NamedTuple):
    """One report. The steps that render it are declared from this."""

    name: str  # its folder under reports/
    page: Json  # the keys of a `Page`, and the user's templates
    results: str  # the file that it is made from

    def path(self, pattern: str) -> str:
        """One of its files, by that file's pattern in `layout`."""
        return pattern.format(report=self.name)

    @property
    def untitled(self) -> Json:
        """Its page without what no figure or table shows, so that a new title draws nothing again."""
        return self.page | {"title": "", "source": None}


def document(report: str, settings: Json, folder: Path) -> Document:
    """The content of a report, given its name, its page's settings and the run's folder."""
    page = Page.model_validate(settings)
    if page.kind == "study":
        from trialrisk.report.content.study import study_report

        return study_report(Collected.load(folder / layout.COLLECTED.format(study=report)), page)
    if page.kind == "published":
        from trialrisk.report.content.published import published_report

        return published_report(Recomputed.load(folder / layout.PUBLISHED))
    from trialrisk.report.content.simulations import simulation_report

    return simulation_report(Summary.load(folder / layout.SUMMARY_RECORD.format(simulation=page.name)), page)


def with_their_list(contents: Contents, folder: str, list_name: str) -> Contents:
    """Files whose names the data decides, in a folder, and the list that stands for them in the DAG."""
    placed = {f"{folder}/{name}": content for name, content in contents.items()}
    return placed | {list_name: files.as_json({"files": files.checksums(placed)})}


def drawn_figures(report: str, folder: Path) -> dict[str, bytes]:
    """The files that the step `figures` made for a report, by name."""
    names = files.read_json(folder / layout.FIGURE_LIST.format(report=report))["files"]
    return {Path(name).name: (folder / name).read_bytes() for name in names}
