"""One description of a report, from which every format is made. All text in it is plain."""

from dataclasses import dataclass, field
from math import nan
from typing import Any, ClassVar, NamedTuple

from trialrisk.records.fits import ResultRow


@dataclass
class Heading:
    kind: ClassVar[str] = "heading"
    text: str


@dataclass
class Paragraph:
    kind: ClassVar[str] = "paragraph"
    text: str


@dataclass
class Bullets:
    kind: ClassVar[str] = "bullets"
    items: list[str]


@dataclass
class Link:
    kind: ClassVar[str] = "link"
    href: str
    title: str
    text: str
    warnings: int


@dataclass
class ReportTable:
    """A row of one cell is a subheading. The first `text_columns`, and those in `prose`, hold words."""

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

    def is_text(self, column: int) -> bool:
        return column < self.text_columns or column in self.prose

    def mark(self, note: str) -> str:
        """A footnote's mark, to follow a cell's text."""
        if note and note not in self._marks:
            count = len(self._marks)
            self._marks[note] = f"[{chr(97 + count % 26) * (count // 26 + 1)}]"
        return f" {self._marks[note]}" if note else ""

    @property
    def footnotes(self) -> list[str]:
        return [*self.notes, *(f"{mark} {note}" for note, mark in self._marks.items()), self.source]

    @property
    def flat_header(self) -> list[str]:
        above = [label for label, width in self.spans for _ in range(width)] or [""] * len(self.header)
        return [f"{top}: {name}" if top else name for top, name in zip(above, self.header)]

    @property
    def full_rows(self) -> list[list[str]]:
        return [row + [""] * (len(self.header) - len(row)) for row in self.rows]


class Line(NamedTuple):
    """Of a forest plot. With a label alone, it is a subheading."""

    label: str
    text: str = ""
    estimate: float = nan
    low: float = nan
    high: float = nan
    odds: bool = False

    @classmethod
    def of(cls, label: str, text: str, row: ResultRow) -> "Line":
        return cls(label, text, row.estimate, row.conf_low, row.conf_high, row.measure == "odds_ratio")


@dataclass
class Figure:
    kind: ClassVar[str] = "figure"
    key: str
    caption: str
    drawing: str  # a function of renderers.charts or renderers.grids
    content: dict[str, Any]
    number: int = 0


Block = Heading | Paragraph | Bullets | Link | ReportTable | Figure


@dataclass
class Document:
    title: str
    subtitle: str = ""
    lead: str = ""
    estimand: str = ""
    warnings: list[str] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    verdict: str = ""

    def add(self, *blocks: Block | None) -> None:
        for block in filter(None, blocks):
            if isinstance(block, ReportTable | Figure):
                block.number = 1 + sum(other.kind == block.kind for other in self.blocks)
            self.blocks.append(block)

    def section(self, title: str, *blocks: Block | None) -> None:
        """A section with nothing to show is left out."""
        if any(blocks):
            self.add(Heading(title), *blocks)

    @property
    def contents(self) -> list[tuple[int, str]]:
        """Each heading, with its place among the blocks."""
        return [(place, block.text) for place, block in enumerate(self.blocks) if isinstance(block, Heading)]

    @property
    def tables(self) -> list[ReportTable]:
        return [block for block in self.blocks if isinstance(block, ReportTable)]

    @property
    def figures(self) -> list[Figure]:
        return [block for block in self.blocks if isinstance(block, Figure)]
