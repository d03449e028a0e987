"""Names and times that put a visit before randomisation."""

import re

from trialrisk.intake.values.visit_order import without_arm

_BEFORE = re.compile(
    r"\b(base ?line|bl|screen(ing)?|run ?in|enroll?ment|randomi[sz]ation|"
    r"(pre|before) ?(treat\w*|intervention|test|trial|study|rand\w*))\b|^(pre|before|base)( arm \d+)?$"
)
_AFTER = re.compile(r"\b(post|after|since|from|follow)|\+")
_TIME = re.compile(r"[^\W\d]*(?: |(?<=\w)-)?((?<!\w)-)?([0-9]+(?:[.,][0-9]+)?)[ _]?[^\W\d]*")


def is_named_before(text: str, whole: bool = False) -> bool:
    """Whether a name holds a word such as 'Baseline', or with `whole` is nothing but such a word."""
    words = re.sub(r"[\s_.-]+", " ", (without_arm(text) if whole else text).casefold())
    return bool(_BEFORE.fullmatch(words) if whole else _BEFORE.search(words)) and not _AFTER.search(words)


def is_not_after_zero(text: str) -> bool:
    """Whether a name such as '0', 'Day -7' or 'T0' gives a time of zero or less."""
    found = _TIME.fullmatch(without_arm(text))
    return bool(found and (found[1] or float(found[2].replace(",", ".")) == 0))
