"""The check for a file that stacks several imputed copies of the trial."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from trialrisk.errors import InputError, Problems
from trialrisk.intake.raw import Array, RawTable, name_rows
from trialrisk.intake.trial.trial import Trial
from trialrisk.messages import say

# As SAS, mice, Stata, SPSS and ADaM name the number of a copy.
_COPY = re.compile(
    r"_imputation_|imputation_|\.imp|x\.imp|_mi_m|_mj|_mult_|impnum|imputation[ _.]?(number|no|num|id)", re.I
)
_PERHAPS_COPY = re.compile(r"imp|imputation|impute|imputed[ _]?(data)?set", re.I)
# Two blocks are copies if they agree in a column with more values than this, and than this share of rows.
_MANY_VALUES, _SHARE_OF_ROWS = 10, 0.05


def check_imputed_copies(trial: Trial, problems: Problems) -> Trial:
    """Refuse several imputed copies, which would count as one large trial, and warn of a single one."""
    roles, table = trial.roles, trial.records.table
    for name in table.names:
        if not (_COPY.fullmatch(name) or _PERHAPS_COPY.fullmatch(name)) or table.names.count(name) > 1:
            continue
        if name not in (roles.exposure, *roles.cluster, roles.occasion):
            with problems.collect():
                trial = _checked(trial, name, problems)
    return trial


def _checked(trial: Trial, name: str, problems: Problems) -> Trial:
    table, sure = trial.records.table, bool(_COPY.fullmatch(name))
    codes, levels = table.column(name).coded()
    present = [levels[code] for code in np.unique(codes[codes >= 0])]
    copies = [level for level in present if level.removesuffix(".0") not in ("", "0")]
    numbered = all(re.fullmatch(r"[0-9]+(\.0)?", level) for level in copies)
    if not copies or not numbered or not (sure or _are_copies(table, codes, name, trial.roles.exposure)):
        return trial
    remedy = "Give the data as it was before imputation"
    if any(level.removesuffix(".0") == "0" for level in trial.records.unfiltered.column(name).coded()[1]):
        remedy = f"Keep the observed data with where: {{{name}: 0}}"
    if len(copies) > 1 or (sure and len(present) > 1):
        later = np.isin(codes, [levels.index(level) for level in present[1:]])
        problems.append(
            f"column '{name}' numbers {len(present)} copies of the trial ({name_rows(table.rows[later])} "
            f"repeat earlier people), which would count as one large trial. {remedy}, and set 'impute: "
            "multiple'. 'where' on one imputed copy would treat its imputed values as observed."
        )
        return replace(trial, is_stacked=True)
    return trial.noting(say("one-imputed-copy", column=name, remedy=remedy)) if sure else trial


def _are_copies(table: RawTable, copy: Array, name: str, exposure: str) -> bool:
    """Whether two blocks agree in the exposure, and in a column of many values such as an id."""
    blocks = [copy == code for code in np.unique(copy)[-2:]]
    distinct = {}  # values in each column that is the same in both
    for other in table.names:
        with suppress(InputError):
            first, last = (table.column(other).coded()[0][rows] for rows in (blocks[0], blocks[-1]))
            if other != name and np.array_equal(first, last):
                distinct[other] = len(np.unique(first))
    return exposure in distinct and max(distinct.values()) > max(
        _MANY_VALUES, _SHARE_OF_ROWS * blocks[0].sum()
    )
