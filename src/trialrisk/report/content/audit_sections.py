"""The audit trail: what a second program found, and what the report was made from."""

from trialrisk import __version__
from trialrisk.records.reports import BASELINE_CHECK, STANDARDIZED_CHECK
from trialrisk.report.content.view import View, joined
from trialrisk.report.model import rounding
from trialrisk.report.model.document import Block, Bullets, Paragraph, ReportTable

_SMALLEST_DIFFERENCE = 1e-10  # a smaller one between the two programs is shown as this bound


def _subject(view: View, name: str) -> str:
    if name == BASELINE_CHECK:
        return "Baseline characteristics"
    return "Standardized, for the table of outcomes" if name == STANDARDIZED_CHECK else view.estimator(name)


def second_program(views: list[View]) -> Block:
    """Tabulate each analysis's agreement with the second program, or say that the check was turned off."""
    if views[0].collected.second_program is None:
        return Paragraph(
            "Double programming was turned off in the plan. No analysis was checked by a second program."
        )
    header = ["Analysis", "Result", "What was compared, or why not", "Largest difference"]
    table = ReportTable("double-programming", "Agreement with a second program.", header, "", text_columns=3)
    for view in views:
        if len(views) > 1:
            table.rows.append([view.outcome_title()])
        for name, found in (view.collected.second_program or {}).items():
            if name == BASELINE_CHECK and view is not views[0]:  # whose table alone is shown
                continue
            if found.status != "agrees":
                table.rows.append([_subject(view, name), "Not checked", found.reason, rounding.NONE])
                continue
            bound = "" if found.largest > _SMALLEST_DIFFERENCE else "<"
            largest = f"{bound}{max(found.largest, _SMALLEST_DIFFERENCE):.0e}"
            table.rows.append([_subject(view, name), "Agrees", found.scope, largest])
    table.notes = [
        "Differences are relative; one above 1e-06 fails the run. Both programs read the same cleaned table, "
        "and each analysis's events and totals are counted twice. The second program uses statsmodels or the "
        "plain formula. The flow, the unadjusted risks, the sensitivity analyses and the joint tests of "
        "several arms have no second implementation."
    ]
    return table


def provenance(view: View) -> Bullets:
    """List the data files with their checksums, the software versions, and where the manifest is."""
    page = view.page
    return Bullets(
        [
            *(f"Data: {file.name}, SHA-256 {file.sha256}." for file in view.collected.checked.files),
            f"Software: trialrisk {__version__}, with "
            f"{joined(f'{name} {version}' for name, version in page.versions.items())}.",
            "manifest.json records the checksums of the plan, the data and every output; trialrisk verify "
            "checks them.",
        ]
    )
