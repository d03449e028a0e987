"""Plain text to LaTeX that any engine can set, and column widths that fit the page."""

import re
import unicodedata

from trialrisk.report.model.document import ReportTable

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau "
    "upsilon phi chi psi omega"
)
_MATH = {
    **{chr(0x3B1 + place): name for place, name in enumerate(_GREEK.split()) if name != "o"},
    "Γ": "Gamma", "Δ": "Delta", "Θ": "Theta", "Λ": "Lambda", "Π": "Pi", "Σ": "Sigma", "Φ": "Phi", "Ψ": "Psi",
    "Ω": "Omega", "µ": "mu", "≥": "geq", "≤": "leq", "≠": "neq", "≈": "approx", "±": "pm", "×": "times",
    "÷": "div", "·": "cdot", "→": "rightarrow", "←": "leftarrow", "∞": "infty", "√": "surd", "∂": "partial",
}  # fmt: skip
_COMMANDS = {
    "\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless", ">": "textgreater",
    "'": "textquotesingle",
    "|": "textbar", '"': "textquotedbl", "`": "textasciigrave", "–": "textendash", "—": "textemdash",
    "“": "textquotedblleft", "”": "textquotedblright", "‘": "textquoteleft", "’": "textquoteright",
    "…": "dots", "°": "textdegree", "²": "texttwosuperior", "³": "textthreesuperior", "½": "textonehalf",
    "€": "texteuro", "£": "pounds", "§": "S", "©": "copyright", "®": "textregistered", "™": "texttrademark",
    "ß": "ss", "æ": "ae", "Æ": "AE", "ø": "o", "Ø": "O", "œ": "oe", "Œ": "OE", "ł": "l", "Ł": "L", "ı": "i",
    "đ": "dj", "ð": "dh", "þ": "th",
}  # fmt: skip
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327\u0328", "`'^~=u.\"rHvck")
)
_TIE = "\u00a0"  # a space at which no line breaks
_KEPT_TOGETHER = re.compile(r"\([^()]{1,22}\)|\d / \d")
_REPLACED = {
    **{letter: f"\\{letter}" for letter in "%&_$#{}"},
    # Braced, or a row that starts with one would be read as an argument of the \\ before it.
    **{letter: f"{{{letter}}}" for letter in "[]*"},
    **{letter: f"\\{name}{{}}" for letter, name in _COMMANDS.items()},
    **{letter: f"\\ensuremath{{\\{name}}}" for letter, name in _MATH.items()},
    "−": r"\ensuremath{-}",
    _TIE: "~",
}
_WIDTHS = dict.fromkeys("mwMW%", 1.6) | dict.fromkeys(" .,()[]il", 0.6)
_UNBROKEN = 14  # letters of the longest word that is never broken
_PAGE_POINTS = 481  # the width of the text
_LEAST_ROOM_POINTS = 40  # left for a table's contents, however much its padding takes
_FIRM_TEXT_DIGITS = 22  # a column of words wraps down to this width before any number does
_SPARE_DIGITS = 0.3  # added to each column's width


def _letter(letter: str) -> str:
    if letter in _REPLACED:
        return _REPLACED[letter]
    if " " <= letter <= "~" or letter.isspace():
        return " " if letter.isspace() else letter
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(letter):04X}{{]}}\\allowbreak{{}}"


def escape(text: object, unbroken: int = _UNBROKEN) -> str:
    """Turn plain text into LaTeX.

    A letter that pdfLaTeX lacks is shown by its code point. A word of more than `unbroken` letters may
    break, as a last resort.
    """
    words = []
    for word in re.split(r"(\s+)", unicodedata.normalize("NFC", str(text))):
        joint = r"\penalty9000{}" if max(map(len, word.split("-"))) > unbroken else ""
        words.append(joint.join(map(_letter, word)))
    text = re.sub(r"\bP (=|\\textless\{\}) ", r"P~\1~", "".join(words))
    return re.sub(r"([-,])(?=\1)", r"\1{}", text)


def tied(cell: str) -> str:
    """A cell of numbers that will not break within its brackets, or within a fraction."""
    return _KEPT_TOGETHER.sub(lambda found: found[0].replace(" ", _TIE), cell)


def _width(text: str) -> float:
    """Estimate the printed width of a text, in widths of a digit."""
    return sum(
        _WIDTHS.get(letter, 1.4 if letter.isupper() else 1) if letter.isascii() else 1.6 for letter in text
    )


def layout(table: ReportTable, digit: float = 5.0, padding: float = 8) -> tuple[list[float], float]:
    """Each column's share of the width within the padding, and the size of the type relative to small.

    The width of a digit and the padding of a column are in points.
    """
    body = [row for row in table.rows if len(row) > 1] or [table.header]
    least, wanted = [], []
    for column, cells in enumerate(zip(*body)):
        texts = (table.header[column], *cells)
        words = [word for cell in texts for word in cell.split()] or ["0"]
        widths = [_width(word) * min(1, (_UNBROKEN + 1) / len(word)) for word in words]
        if not table.is_text(column):
            widths += [_width(part) for cell in texts for part in tied(cell).split(" ") if _TIE in part]
        least.append(max(widths) + _SPARE_DIGITS)
        wanted.append(max(least[-1], *(_width(cell) + _SPARE_DIGITS for cell in cells)))
    room = max(_PAGE_POINTS - padding * len(least), _LEAST_ROOM_POINTS) / digit
    # Keep numbers on one line if the words can give way; else let both wrap; else shrink the type.
    firm = [
        max(low, min(high, _FIRM_TEXT_DIGITS)) if table.is_text(column) else high
        for column, (low, high) in enumerate(zip(least, wanted))
    ]
    if sum(wanted) <= room:
        roomy = [max(high, _width(name)) for high, name in zip(wanted, table.header)]
        low, high = (roomy, [2 * width for width in roomy]) if sum(roomy) <= room else (wanted, roomy)
    else:
        low, high = (firm, wanted) if sum(firm) <= room else (least, firm)
    give = min(max(room - sum(low), 0) / (sum(high) - sum(low) or 1), 1)
    widths = [a + give * (b - a) for a, b in zip(low, high)]
    # Smaller type has wider letters for its size, so shrink by more than the excess.
    return [width / sum(widths) for width in widths], min(1, room / sum(low)) ** 1.5
