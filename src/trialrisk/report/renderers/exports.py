"""Each table on its own, for a manuscript: LaTeX, CSV and RTF."""

import polars as pl
import rtflite as rtf

from trialrisk import files
from trialrisk.report.model.document import Document, ReportTable
from trialrisk.report.renderers import latex
from trialrisk.report.renderers.templating import table_to_latex


def _rtf_text(text: str) -> str:
    """rtflite passes braces, backslashes and Latin-1 through as they are, so escape them here."""
    units = memoryview(text.encode("utf-16-le", "replace")).cast("h")
    return "".join(
        chr(unit) if 32 <= unit < 127 and chr(unit) not in "\\{}" else f"\\uc1\\u{unit}?" for unit in units
    )


def table_to_rtf(table: ReportTable) -> str:
    columns = range(len(table.header))
    # Word pads each cell more than LaTeX does, which a narrow column cannot spare.
    widths = [share + 0.05 for share in latex.layout(table)[0]]
    align = ["l" if table.is_text(column) else "r" for column in columns]
    plain = {"text_convert": [[False]], "border_left": [[""]], "border_right": [[""]]}
    frame = pl.DataFrame(
        [list(map(_rtf_text, row)) for row in table.full_rows],
        [f"c{column}" for column in columns],
        orient="row",
    )
    return rtf.RTFDocument(
        df=frame,
        rtf_page=rtf.RTFPage(
            orientation="landscape" if len(widths) > 5 else "portrait",
            nrow=10_000,
            border_first="single",
            border_last="single",
        ),
        rtf_title=rtf.RTFTitle(
            text=[_rtf_text(f"Table {table.number}. {table.caption}")], text_convert=[False]
        ),
        rtf_column_header=[
            rtf.RTFColumnHeader(
                text=list(map(_rtf_text, table.flat_header)),
                col_rel_width=widths,
                text_justification=[align],
                **plain,
            )
        ],
        rtf_body=rtf.RTFBody(col_rel_width=widths, text_justification=[align], **plain),
        rtf_footnote=rtf.RTFFootnote(text=list(map(_rtf_text, table.footnotes)), **plain),
    ).rtf_encode()


def export_tables(document: Document, overrides: dict[str, str]) -> files.Contents:
    exported: files.Contents = {}
    for table in document.tables:
        notes = [[note, *[""] * (len(table.header) - 1)] for note in table.footnotes]
        exported[f"{table.key}.tex"] = table_to_latex(table, overrides)
        exported[f"{table.key}.rtf"] = table_to_rtf(table)
        exported[f"{table.key}.csv"] = files.as_csv(table.flat_header, table.full_rows + notes)
    return exported
