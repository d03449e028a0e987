"""The derivation table: each value of a column as the file holds it, and what it became."""

from dataclasses import replace

import numpy as np

from trialrisk.errors import counted
from trialrisk.intake.raw import Array, RawColumn, tidy
from trialrisk.intake.table import natural
from trialrisk.intake.values.cells import Cells
from trialrisk.records.cleaning import Derivation

_MOST_VALUES = 12  # for one result; past that, a range stands for them
_EMPTY, _NO_RECORD = "(empty)", "(no record)"


def _as_stored(column: RawColumn, rows: Array) -> tuple[Array, list[str]]:
    """Each row's code, and the text of each code as the file holds it, with any label."""
    codes, texts = column.coded()
    codes, texts = np.where(codes < 0, len(texts), codes), [*texts, ""]
    if column.declared_missing:
        held, more = column.declared_missing.coded()
        codes = np.where(np.array([*map(bool, more), False])[held], held + len(texts), codes)
        texts += more
    labels = column.value_labels
    shown = [f"{tidy(text)} ({labels[text]})" if text in labels else tidy(text) or _EMPTY for text in texts]
    is_empty = (np.array(shown) == _EMPTY)[codes]  # and not lent by `subjects`
    return np.where((rows < 0) & is_empty, len(shown), codes), [*shown, _NO_RECORD]


def derivation(stored: Cells, codes: Array, results: list[str]) -> list[Derivation]:
    """A line for each stored value of a column: what it became, and in how many rows.

    `codes` give each row's place among `results`, or −1 for missing. Values that a report may not show share
    one line.
    """
    name, (raw_codes, texts) = stored.name, _as_stored(stored.raw, stored.table.rows)
    sharing = replace(stored.sharing(), codes=raw_codes, levels=texts)
    labels = {f"{tidy(code)} ({label})": label for code, label in stored.raw.value_labels.items()}

    def is_shown(text: str) -> bool:
        return text in (_EMPTY, _NO_RECORD) or sharing.shows(labels.get(text, text), text)

    found = []
    for code, became in (*enumerate(results), (-1, "missing")):
        counts: dict[str, int] = {}
        present, numbers = np.unique(raw_codes[codes == code], return_counts=True)
        for raw_code, number in zip(present.tolist(), numbers.tolist()):
            counts[texts[raw_code]] = counts.get(texts[raw_code], 0) + number
        withheld = [counts.pop(text) for text in list(counts) if not is_shown(text)]
        values = sorted(counts, key=natural)
        if len(values) > _MOST_VALUES:
            span = f"{values[0]} to {values[-1]} ({len(values):,} values)"
            found.append(Derivation(name, span, became, sum(counts.values())))
        else:
            found += [Derivation(name, value, became, counts[value]) for value in values]
        if withheld:
            found.append(Derivation(name, counted(len(withheld), "withheld value"), became, sum(withheld)))
    return found
