"""The whole report as a Word file, with Word's own styles so that co-authors can edit it."""

import io
import re
import zipfile
from datetime import datetime

import docx
from docx.document import Document as Word
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor

from trialrisk.report.model.document import Bullets, Document, Figure, Heading, Paragraph, ReportTable
from trialrisk.report.model.rounding import with_minus
from trialrisk.report.renderers import latex

_TEXT_WIDTH = Mm(170)  # A4 within its margins
_TALLEST_FIGURE_MM = 230  # a taller one is scaled down to fit the page
_LONGEST_TITLE = 250  # characters in the file's properties, where python-docx allows 255
_SMALLEST_POINTS = 4  # a wide table's type shrinks no further
# The digit is that of a wide font in bold, which a reader without Cambria may get.
_CELL_POINTS, _DIGIT_POINTS, _PADDING_POINTS = 8.5, 5.9, 12
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _text(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text)


def _blank(title: str) -> Word:
    """Start an empty A4 Word document with the report's styles, no author and a fixed date."""
    word = docx.Document()
    page = word.sections[0]
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(20)
    about = word.core_properties
    about.title, about.author, about.comments = _text(title)[:_LONGEST_TITLE], "", ""
    about.created = about.modified = datetime(1980, 1, 1)
    for name in ("Cell", "Number", "Note"):
        style = word.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = word.styles["Normal"], Pt(8 if name == "Note" else _CELL_POINTS)
        style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1.5)
        style.paragraph_format.line_spacing = 1
    word.styles["Number"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    word.styles["Normal"].font.size, word.styles["Title"].font.size = Pt(10), Pt(20)
    caption = word.styles["Caption"]
    caption.font.color.rgb, caption.paragraph_format.space_before = RGBColor(0, 0, 0), Pt(12)
    caption.paragraph_format.space_after = Pt(4)
    footer, number = page.footer.paragraphs[0], OxmlElement("w:fldSimple", {qn("w:instr"): "PAGE"})
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    number.append(footer.add_run("1").element)
    page.footer.part.element.p_lst[0].append(number)
    return word


def _add_table(word: Word, table: ReportTable) -> None:
    caption = word.add_paragraph(_text(f"Table {table.number}. {table.caption}"), "Caption")
    caption.paragraph_format.keep_with_next = True
    grid = word.add_table(0, len(table.header), "Table Grid")
    grid.autofit = False
    shares, size = latex.layout(table, _DIGIT_POINTS, _PADDING_POINTS)
    room = max(_TEXT_WIDTH.pt - _PADDING_POINTS * len(shares), 0)
    for column, share in zip(grid.columns, shares):
        column.width = Pt(_PADDING_POINTS + room * share)
    # By its id: python-docx searches all the styles each time that it is given one.
    styles = [
        word.styles["Cell" if table.is_text(place) else "Number"].style_id for place in range(len(shares))
    ]
    for number, texts in enumerate([table.flat_header, *table.rows]):
        cells, subheading = grid.add_row().cells, len(texts) < len(shares)
        if subheading:
            cells[0].merge(cells[-1])
        for place, (cell, text) in enumerate(zip(cells, texts)):
            run = cell.paragraphs[0].add_run(_text(text if table.is_text(place) else with_minus(text)))
            if subheading or not number:
                run.bold, run.italic = not number, subheading
            if size < 1:
                run.font.size = Pt(max(_CELL_POINTS * size, _SMALLEST_POINTS))
    for number, row in enumerate(word.element.body.tbl_lst[-1].tr_lst):
        row.get_or_add_trPr().append(OxmlElement("w:cantSplit" if number else "w:tblHeader"))
        for cell, style in zip(row.tc_lst, styles):
            cell.p_lst[0].style = style
    for note in table.footnotes:
        word.add_paragraph(_text(note), "Note")


def _undated(content: io.BytesIO) -> bytes:
    """Repack a Word file's zip archive without time stamps, so that reruns give the same bytes."""
    packed = io.BytesIO()
    with zipfile.ZipFile(content) as source, zipfile.ZipFile(packed, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def to_word(document: Document, figures: dict[str, bytes]) -> bytes:
    """Write a document as the bytes of a Word file, given its drawn figures by file name."""
    word = _blank(document.title)
    word.add_heading(_text(document.title), 0)
    for text, bold in (
        (document.subtitle, False),
        (document.lead, True),
        (document.verdict, False),
        (document.estimand, False),
    ):
        if text:
            word.add_paragraph().add_run(_text(text)).bold = bold
    for warning in document.warnings:
        paragraph = word.add_paragraph()
        paragraph.add_run("Warning. ").bold = True
        paragraph.add_run(_text(warning))
    for block in document.blocks:
        if isinstance(block, Heading):
            word.add_heading(_text(block.text), block.level)
        elif isinstance(block, Paragraph):
            word.add_paragraph(_text(block.text)).paragraph_format.space_before = Pt(6)
        elif isinstance(block, Bullets):
            for item in block.items:
                word.add_paragraph(_text(item), "List Bullet")
        elif isinstance(block, ReportTable):
            _add_table(word, block)
        elif isinstance(block, Figure):
            picture = word.add_paragraph()
            shape = picture.add_run().add_picture(io.BytesIO(figures[f"{block.key}.png"]), width=Mm(160))
            if shape.height > Mm(_TALLEST_FIGURE_MM):
                shape.width = Mm(_TALLEST_FIGURE_MM * shape.width / shape.height)
                shape.height = Mm(_TALLEST_FIGURE_MM)
            picture.paragraph_format.keep_with_next = True
            word.add_paragraph(_text(f"Figure {block.number}. {block.caption}"), "Caption")
    content = io.BytesIO()
    word.save(content)
    return _undated(content)
