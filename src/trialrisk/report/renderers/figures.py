"""Every figure of a document, as SVG, PDF and, for Word, PNG."""

import io
import warnings
from typing import Any

import matplotlib

from trialrisk.files import Contents
from trialrisk.report.model.document import Document
from trialrisk.report.renderers import charts, grids

_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # a $ in a label is a dollar
    "svg.hashsalt": "trialrisk",
    "svg.fonttype": "none",  # the browser sets the text, so it has every script's letters
    "pdf.fonttype": 42,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def draw_figures(document: Document) -> Contents:
    """Draw each figure of a document as SVG, PDF and PNG with no time stamp, keyed by file name."""
    drawn: Contents = {}
    matplotlib.rcdefaults()  # a user's matplotlibrc must not change the bytes
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for block in document.figures:
            module = charts if hasattr(charts, block.drawing) else grids
            draw = getattr(module, block.drawing)
            figure = draw(**block.content)
            if engine := figure.get_layout_engine():  # once: saving would lay it out by drawing it again
                engine.execute(figure)
                figure.set_layout_engine(None)
            for kind, undated in (
                ("svg", {"Date": None}),
                ("pdf", {"CreationDate": None}),
                ("png", {"Software": None}),
            ):
                stream = io.BytesIO()
                figure.savefig(stream, format=kind, metadata=undated, dpi=130 if kind == "png" else "figure")
                drawn[f"{block.key}.{kind}"] = stream.getvalue()
    return drawn
