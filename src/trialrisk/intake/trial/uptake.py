"""The stage that reads which arm's treatment each person took."""

import numpy as np

from trialrisk.errors import InputError, Problems, listing
from trialrisk.intake.raw import Array, name_rows
from trialrisk.intake.table import Column, relevel
from trialrisk.intake.trial.trial import Trial
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.words import TRUTH


def type_received(trial: Trial, problems: Problems) -> Trial:
    """The trial with `received` in the levels of the exposure, from those levels or from 0 and 1."""
    roles = trial.roles
    exposure = trial.columns.get(roles.exposure)
    if not (roles.received and roles.reference is not None and exposure):
        return trial
    with problems.collect("received: "):
        cells, arms = trial.cells(roles.received), exposure.levels or []
        cells.read()
        cells.read_not_available(False, keep=arms)
        cells.as_levels()
        named, truths = _as_arms(cells, arms, roles.arm_codes), _as_truths(cells)
        if named is not None and (len(set(named)) == len(arms) or truths is None):
            codes = relevel(cells.codes, named)
        elif truths is not None:
            codes = _by_truths(cells, truths, exposure, arms.index(roles.reference))
        else:
            others = [level for level in cells.levels if level not in arms]
            raise InputError(
                f"column '{cells.name}' must hold the arms ({listing(arms)}), or else 1 for taking the "
                f"treatment and 0 for not. It has {cells.cite(others)}. Give those an arm with 'recode', or "
                "list them under 'missing'."
            )
        if unknown := [arm for place, arm in enumerate(arms) if (codes[exposure.values == place] < 0).all()]:
            raise InputError(
                f"column '{cells.name}' is empty throughout the arm {listing(unknown)}. If nobody there "
                "could take the treatment, give the empty cells the value that says so, as in "
                f"recode: {{{cells.name}: {{'': 0}}}}."
            )
        return trial.with_column(cells.typed(codes, arms))
    return trial


def _as_arms(cells: Cells, arms: list[str], arm_codes: tuple[str, ...]) -> list[int] | None:
    """The arm that each level names, by the arms' own levels or else, with no labels, by their codes."""
    for names in (arms, () if cells.codes_of_labels else arm_codes):
        if set(cells.levels) <= set(names):
            return [names.index(level) for level in cells.levels]
    return None


def _as_truths(cells: Cells) -> list[int] | None:
    """Each level as 0 or 1, by its words or else by its code. None if some level is neither."""
    for texts in (cells.levels, [cells.codes_of_labels.get(level, level) for level in cells.levels]):
        if all(text.casefold() in TRUTH for text in texts):
            return [TRUTH[text.casefold()] for text in texts]
    return None


def _by_truths(cells: Cells, truths: list[int], exposure: Column, reference: int) -> Array:
    """The arm whose treatment was taken, where 1 is that of the other arm, or of one's own among several."""
    took, arms = relevel(cells.codes, truths), len(exposure.levels or ())
    if arms > 2 and (unclear := (took == 1) & (exposure.values == reference)).any():
        raise InputError(
            f"column '{cells.name}' says that some in the reference arm took a treatment "
            f"({name_rows(cells.table.rows[unclear])}), but not which. Give it the arms' own levels, which "
            "'derive' can do."
        )
    if yes := [level for level, truth in zip(cells.levels, truths) if truth]:
        cells.note("received-as-codes", yes)
    treatment = exposure.values if arms > 2 else 1 - reference
    return np.where(took < 0, -1, np.where(took == 1, treatment, reference))
