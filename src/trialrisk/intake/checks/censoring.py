"""An outcome that is a flag of censoring, as ADaM's CNSR is: there 0 is the event."""

import re
from functools import lru_cache

import numpy as np

from trialrisk.intake.raw import tidy
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.words import TRUTH
from trialrisk.messages import Message, say

# These can only mean that 1 is censored.
_SURE_NAME = re.compile(r"cnsr|(?<!un)(?<!not)(?<!not[ _.])censored", re.IGNORECASE)
_SURE_LABEL = re.compile(r"^\W*censored\W*$|\b1\s*(=|:|if)\s*censor", re.IGNORECASE)
# Many textbooks' files have 1 for the event under such a name, so there the plan's `event` is believed.
_PERHAPS_NAME = re.compile(r"(?<!un)censor", re.IGNORECASE)
_PERHAPS_LABEL = re.compile(r"^\W*censor", re.IGNORECASE)
_ZERO_IS_CENSORED = re.compile(r"\b0\s*(=|:|if)\s*censor|\b1\s*(=|:|if)\s*(event|dea|died)", re.IGNORECASE)
_CENSORED = re.compile(r"^(?!.*\b(not|no|non)\b).*\bcensor", re.IGNORECASE)


@lru_cache(256)
def _is_flag(name: str, label: str) -> tuple[bool, bool]:
    """Whether a column's name and label say that 1 is censored: surely, and perhaps."""
    if _ZERO_IS_CENSORED.search(label):
        return False, False
    surely = bool(_SURE_NAME.search(name) or _SURE_LABEL.search(label))
    return surely, surely or bool(_PERHAPS_NAME.search(name) or _PERHAPS_LABEL.search(label))


def censoring(trial: Trial) -> list[Message]:
    """A warning if the censored are counted as events, or a remark if they are counted as free of it."""
    name = trial.roles.outcome
    if trial.had_event is None:
        return []
    surely, perhaps = _is_flag(name, trial.columns[name].label)
    if not perhaps and "censor" not in trial.roles.event.lower():
        return []
    column = trial.records.stored.column(name) if name in trial.records.stored.names else None
    if column is None:
        return []
    codes, texts = column.coded()
    texts = [tidy(text).removesuffix(".0") for text in texts]
    labels = [column.value_labels.get(text, text) for text in texts]
    events = np.unique(codes[(trial.had_event == 1) & (codes >= 0)]).tolist()
    zeros = [code for code, text in enumerate(texts) if TRUTH.get(text.casefold()) == 0]
    worded = [code for code, label in enumerate(labels) if _CENSORED.search(label)]
    if worded and not (surely and zeros and zeros[0] not in worded):
        return [say("censored-as-event" if set(worded) & set(events) else "censored-early", column=name)]
    if set(zeros) & set(events):
        return [say("censored-early", column=name)]
    if events and (surely or trial.records.spec.event is None):
        zero = texts[zeros[0]] if zeros else "0"
        kind = "censoring-flag" if surely else "censoring-flag-perhaps"
        return [say(kind, column=name, codes=f"[{zero}]" if zero.isdigit() else f'"{zero}"')]
    return []
