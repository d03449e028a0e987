"""One description of a report, from which every format is made. All text in it is plain."""

from dataclasses import dataclass, field
from math import nan
from string import ascii_lowercase
from textwrap import shorten
from typing import Any, ClassVar, NamedTuple

from trialrisk.records.fits import ResultRow

MOST_ARMS_ACROSS = 4  # in a table or a flow diagram
_LONG_NOTE, _START_OF_A_NOTE = 110, 75  # letters


@dataclass
class Heading:
    """The title of a section, or at level 2 of a part of one."""

    kind: ClassVar[str] = "heading"
    text: str
    level: int = 1


@dataclass
class Paragraph:
    """A paragraph of plain text."""

    kind: ClassVar[str] = "paragraph"
    text: str


@dataclass
class Bullets:
    """A bulleted list of plain texts."""

    kind: ClassVar[str] = "bullets"
    items: list[str]


@dataclass
class Link:
    """An entry of the index page: a report's address, title, summary and number of warnings."""

    kind: ClassVar[str] = "link"
    href: str
    title: str
    text: str
    warnings: int


@dataclass
class ReportTable:
    """A table whose cells are already formatted, with its caption and footnotes.

    A row of one cell is a subheading. The first `text_columns`, and those in `prose`, hold words.
    """

    kind: ClassVar[str] = "table"
    key: str
    caption: str
    header: list[str]
    source: str
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    text_columns: int = 1
    prose: tuple[int, ...] = ()
    spans: list[tuple[str, int]] = field(default_factory=list)  # a header above the header
    number: int = 0
    _marks: dict[str, str] = field(default_factory=dict)
    _pointers: dict[str, str] = field(default_factory=dict)

    def is_text(self, column: int) -> bool:
        """Whether the column at this index holds words, and not numbers."""
        return column < self.text_columns or column in self.prose

    def mark(self, note: str) -> str:
        """Add a footnote, once, and give its mark to follow a cell's text. An empty note has no mark."""
        if note and note not in self._marks:
            # a to z, then aa to zz, and so on
            rounds, letter = divmod(len(self._marks), len(ascii_lowercase))
            self._marks[note] = f"[{ascii_lowercase[letter] * (rounds + 1)}]"
        return f" {self._marks[note]}" if note else ""

    @property
    def footnotes(self) -> list[str]:
        """The lines under the table: general notes, marked footnotes, then the source."""
        marked = (f"{mark} {self._pointers.get(note, note)}" for note, mark in self._marks.items())
        return [*self.notes, *marked, *filter(None, [self.source])]

    def turned_if_wide(self, heading: str) -> "ReportTable":
        """The table with a row for each of its arms or sequences, if they are too many to fit across."""
        if len(self.header) - 1 > max(MOST_ARMS_ACROSS, len(self.rows)):
            self.header, *self.rows = (
                list(column) for column in zip([heading, *self.header[1:]], *self.rows)
            )
        return self

    def point_to(self, earlier: "ReportTable") -> None:
        """Shorten each long footnote that an earlier table has, to its first words and where to find it."""
        for note in self._marks.keys() & earlier._marks.keys() - self._pointers.keys():
            if len(note) > _LONG_NOTE:
                start = shorten(note, _START_OF_A_NOTE, placeholder=" …")
                self._pointers[note] = f"{start} (in full under Table {earlier.number})."

    @property
    def flat_header(self) -> list[str]:
        """The header as one row, with each column's name prefixed by the label that spans it."""
        above = [label for label, width in self.spans for _ in range(width)] or [""] * len(self.header)
        return [f"{top}: {name}" if top else name for top, name in zip(above, self.header)]

    @property
    def full_rows(self) -> list[list[str]]:
        """The rows, with subheadings padded by empty cells to the width of the header."""
        return [row + [""] * (len(self.header) - len(row)) for row in self.rows]


class Line(NamedTuple):
    """One line of a forest plot: an estimate with its limits, or a subheading if it has a label alone."""

    label: str
    text: str = ""
    estimate: float = nan
    low: float = nan
    high: float = nan
    odds: bool = False

    @classmethod
    def of(cls, label: str, text: str, row: ResultRow) -> "Line":
        """Make a forest plot's line from the estimate and confidence limits of a row of results.

        A measure that is no ratio is drawn in percentage points.
        """
        scale = 1 if row.measure.endswith("_ratio") else 100
        estimate, low, high = (scale * value for value in (row.estimate, row.conf_low, row.conf_high))
        return cls(label, text, estimate, low, high, row.measure == "odds_ratio")


@dataclass
class Figure:
    """A figure still to be drawn: its caption, its drawing function's name and that function's arguments."""

    kind: ClassVar[str] = "figure"
    key: str
    caption: str
    drawing: str  # a function of renderers.charts or renderers.grids
    content: dict[str, Any]
    number: int = 0


Block = Heading | Paragraph | Bullets | Link | ReportTable | Figure


def part(title: str, *blocks: Block | None) -> list[Block]:
    """A subheading and its blocks, or nothing if there is no block to show."""
    return [Heading(title, 2), *filter(None, blocks)] if any(blocks) else []


@dataclass
class Document:
    """A whole report: its title, its opening statements and its blocks in reading order."""

    title: str
    subtitle: str = ""
    lead: str = ""
    estimand: str = ""
    warnings: list[str] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    verdict: str = ""

    def add(self, *blocks: Block | None) -> None:
        """Append the blocks that are not None, numbering tables and figures as they come."""
        for block in filter(None, blocks):
            if isinstance(block, ReportTable | Figure):
                block.number = 1 + sum(other.kind == block.kind for other in self.blocks)
            if isinstance(block, ReportTable):
                for earlier in self.tables:
                    block.point_to(earlier)
            self.blocks.append(block)

    def section(self, title: str, *blocks: Block | None) -> None:
        """Append a heading and its blocks, unless there is no block to show."""
        if any(blocks):
            self.add(Heading(title), *blocks)

    @property
    def contents(self) -> list[tuple[int, str]]:
        """The place among the blocks, and the text, of each section's heading."""
        headings = ((place, block) for place, block in enumerate(self.blocks) if isinstance(block, Heading))
        return [(place, heading.text) for place, heading in headings if heading.level == 1]

    @property
    def tables(self) -> list[ReportTable]:
        """The report's tables, in reading order."""
        return [block for block in self.blocks if isinstance(block, ReportTable)]

    @property
    def figures(self) -> list[Figure]:
        """The report's figures, in reading order."""
        return [block for block in self.blocks if isinstance(block, Figure)]
