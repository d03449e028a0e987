"""Each table on its own, for a manuscript: LaTeX, CSV and RTF."""

import polars as pl
import rtflite as rtf

from trialrisk import files
from trialrisk.report.model.document import Document, ReportTable
from trialrisk.report.renderers import latex
from trialrisk.report.renderers.templating import table_to_latex

_MOST_PORTRAIT_COLUMNS = 5  # a wider table is set in landscape
_EXTRA_SHARE = 0.05  # of the width, for each column: Word pads a cell more than LaTeX does
_ROWS_PER_PAGE = 10_000  # so many that rtflite does not break a table into pages


def _rtf_text(text: str) -> str:
    """Escape braces, backslashes and all but printable ASCII for RTF, since rtflite does not."""
    units = memoryview(text.encode("utf-16-le", "replace")).cast("h")
    return "".join(
        chr(unit) if 32 <= unit < 127 and chr(unit) not in "\\{}" else f"\\uc1\\u{unit}?" for unit in units
    )


def table_to_rtf(table: ReportTable) -> str:
    """Write one table as an RTF document, with its caption and footnotes."""
    columns = range(len(table.header))
    widths = [share + _EXTRA_SHARE for share in latex.layout(table)[0]]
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
            orientation="landscape" if len(widths) > _MOST_PORTRAIT_COLUMNS else "portrait",
            nrow=_ROWS_PER_PAGE,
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
    """Write each table of a document as LaTeX, RTF and CSV, keyed by file name."""
    exported: files.Contents = {}
    for table in document.tables:
        notes = [[note, *[""] * (len(table.header) - 1)] for note in table.footnotes]
        exported[f"{table.key}.tex"] = table_to_latex(table, overrides)
        exported[f"{table.key}.rtf"] = table_to_rtf(table)
        exported[f"{table.key}.csv"] = files.as_csv(table.flat_header, table.full_rows + notes)
    return exported
