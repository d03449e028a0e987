"""The verdict at the head of a report, and the section that sets the printed figures beside ours."""

from trialrisk.errors import counted
from trialrisk.report.content import verdict_words as words
from trialrisk.report.content.verdict_curve import curve
from trialrisk.report.content.verdict_judgement import Judgement
from trialrisk.report.content.verdict_paragraph import Sentences
from trialrisk.report.content.view import View, sentence_case
from trialrisk.report.model.document import Block, Paragraph, ReportTable

_LISTED = 8  # the most matches that the table lists


def headline(view: View) -> str:
    """Give the verdict on whether the printed figures were reproduced, or "" if the plan has none."""
    found = view.collected.reproduction
    return Sentences(view, found).opening() if found else ""


def _extent(judgement: Judgement) -> str:
    """Say how far the search went, and what it counts as valid."""
    found, matches = judgement.found, len(judgement.all_matches)
    text = (
        f"Of {counted(len(found.tried), 'specification')} tried, {matches:,} "
        f"{'gives' if matches == 1 else 'give'} every printed figure at the precision typed."
    )
    if matches:
        text += " A few digits can agree by chance, so a match shows what may have been done, not what was."
    if found.left_out:
        text += (
            f" The search is limited in size, and left out the {counted(found.left_out, 'least usual fit')}."
        )
    return (
        f"{text} Valid means that the design is respected, with no slip, no variance from a wrong model, and "
        "no interval that is flagged as too narrow."
    )


def _table(view: View, judgement: Judgement) -> ReportTable:
    """Build the table of the printed figures, the plan's own, and the matches or the nearest."""
    found, figures = judgement.found, list(judgement.figures)
    header = ["Specification", *(sentence_case(words.figure_name(figure)) for figure in figures)]
    source = f"Printed: {found.reported.source.rstrip('.')}. " if found.reported.source else ""
    table = ReportTable(
        "reproduction",
        "The printed figures beside ours.",
        header,
        f"{source}reproduction.csv has every specification.",
    )
    table.rows.append(["Printed", *(str(getattr(found.reported, figure)) for figure in figures)])
    others = judgement.all_matches or list(filter(None, [judgement.nearest]))
    others = [one for one in others if one is not found.own]
    if len(others) > _LISTED:
        table.notes = [f"The {_LISTED} most usual of {len(others):,} matches."]
    overall = ", without its subgroups" if view.primary.settings.by and not found.groups else ""
    for title, group in (
        (f"The plan's own analysis{overall}", [found.own] if found.own else []),
        ("Matches" if judgement.matches else "The nearest", others[:_LISTED]),
    ):
        if group:
            table.rows.append([title])
        for one in group:
            differing = set(one.differing) - set(found.reported.beyond_reach)
            cells = (
                words.shown(found, one, figure) + table.mark("Differs." if figure in differing else "")
                for figure in figures
            )
            table.rows.append([words.in_words(view, one), *cells])
    return table


def section(view: View) -> list[Block | None]:
    """Build the Reproduction section: a paragraph for the authors, the figures, and the curve."""
    found = view.collected.reproduction
    if not found:
        return []
    sentences = Sentences(view, found)
    letter = Paragraph(sentences.for_authors())
    if not found.tried:
        return [letter]
    extent = None if found.reported.other_measure else Paragraph(_extent(sentences.judgement))
    return [letter, _table(view, sentences.judgement), extent, curve(view, found)]
