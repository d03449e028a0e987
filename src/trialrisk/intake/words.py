"""Words that mean something in a cell."""

import re

TRUTH = dict.fromkeys(("1", "yes", "y", "true", "t"), 1) | dict.fromkeys(("0", "no", "n", "false", "f"), 0)
NOT_AVAILABLE = frozenset(("NA", "na", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>", "\\N"))
BLANK = frozenset(
    (".", "._", "#N/A", "#NULL!", *(f".{chr(code)}" for code in (*range(65, 91), *range(97, 123))))
)
# In any language: #REF!, #BEZUG!, #¡VALOR!, #NAME?, and LibreOffice's Err:502.
SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d_a-z]{3,}(/0)?[!?]|Err:5[0-9][0-9]")
UNANSWERED = re.compile(
    r"\b(refus\w*|unknown|unk|declined|missing|no answer|no response given|prefer not|(don'?t|don’t|"
    r"do not) know|"
    r"not (known|applicable|answered|asked|assessed|available|done|recorded|reported|stated))\b",
    re.IGNORECASE,
)
NO_OUTCOME = re.compile(
    rf"{UNANSWERED.pattern}|\b(lost to|ltfu|withdr\w+|not evaluable|nask)\b|user_missing", re.IGNORECASE
)
# A mark for a missing value: punctuation alone, a text fenced by it, or a word that a program puts in a gap.
MARK = re.compile(
    r"[-–—−_?*#./\\!()\[\] ]+|([-_?*#$%@!~])\1.+\1\1|[\W_]*(n[./]a|missing|undefined|sysmis)[\W_]*|"
    r"[(<\[{#_]+(na|nan|null|empty|blank)[\W_]*|(?-i:NaT)",
    re.IGNORECASE,
)
TOTAL = re.compile(
    r"\b((sub|grand)[- ]?)?tota(ls?|le|al|ux)\b|^(sum|all|overall|both|summe|gesamt|zwischensumme)\b",
    re.IGNORECASE,
)
