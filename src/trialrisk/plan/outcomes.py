"""A study with several outcomes is one study for each of them."""

from collections.abc import Container
from pathlib import Path
from typing import Any

from trialrisk.errors import counted
from trialrisk.plan.fields import as_list
from trialrisk.plan.model import LOWER_BOUNDS, UPPER_BOUNDS, Except, Filter, Outcome, Range, Study

_OVERRIDDEN = (
    "outcome", "event", "non_event", "records", "trials", "follow_up", "horizon", "margin", "better",
)  # fmt: skip


def _with_conditions(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A study's `where` with an outcome's. Of two ranges on one column, a side that it leaves open stays."""

    def bounds(condition: Any, side: tuple[str, ...]) -> dict[str, Any]:
        given = condition if isinstance(condition, dict) else {}
        return {key: given[key] for key in side if given.get(key) is not None}

    merged = shared | own
    for name, condition in own.items():
        for side, other in ((LOWER_BOUNDS, UPPER_BOUNDS), (UPPER_BOUNDS, LOWER_BOUNDS)):
            if bounds(condition, side) and not bounds(condition, other):
                merged[name] = condition | bounds(shared.get(name), other)
    return merged


def for_outcome(keys: dict[str, Any], outcome: Outcome) -> dict[str, Any]:
    """A study's keys, with those of one of its outcomes in their place."""
    own = outcome.model_dump(exclude_unset=True, exclude={"label"})
    keys = {key: value for key, value in keys.items() if key not in ("outcomes", "multiplicity")}
    for given, displaced in (("trials", "event"), ("event", "trials")):
        if own.get(given):
            keys.pop(displaced, None)
            keys.pop("non_event", None)
    keys |= own | {"where": _with_conditions(keys.get("where", {}), own.get("where", {}))}

    def with_other_auxiliaries(analysis: dict[str, Any]) -> dict[str, Any]:
        others = [term for term in as_list(analysis.get("auxiliary")) if term != keys.get("outcome")]
        return analysis | {"auxiliary": others} if "auxiliary" in analysis else analysis

    if "analyses" in keys:
        keys["analyses"] = {name: with_other_auxiliaries(one) for name, one in keys["analyses"].items()}
    return with_other_auxiliaries(keys)


def studies_by_outcome(study: Study) -> dict[str, Study]:
    """One study for each outcome, by its name. With no `outcomes`, the one name is empty."""
    keys = study.model_dump(exclude_unset=True)
    studies = {}
    for name, one in study.outcomes.items():
        studies[name] = Study(**for_outcome(keys, one))
        keys.pop("reported", None)  # the study's own figures are of the primary outcome
    return studies or {"": study}


def outcome_columns(outcomes: dict[str, Outcome]) -> list[str]:
    """The columns that these outcomes name in `outcome`, `trials`, `follow_up` and `where`, sorted."""
    named = (
        name for one in outcomes.values() for name in (one.outcome, one.trials, one.follow_up, *one.where)
    )
    return sorted(set(filter(None, named)))


def outcome_conflicts(study: Study) -> list[str]:
    """A message for each outcome with no column, and each study key that the outcomes override."""
    found = [
        f"outcomes.{name} needs 'outcome'."
        for name, one in study.outcomes.items()
        if not (one.outcome or study.outcome)
    ]
    for key in _OVERRIDDEN if study.outcomes else ():
        if getattr(study, key) and all(key in one.model_fields_set for one in study.outcomes.values()):
            found.append(f"'{key}' has no effect, since each of the 'outcomes' has its own. Remove it.")
    if study.reported and any(one.reported for one in list(study.outcomes.values())[:1]):
        found.append("'reported' has no effect, since the primary outcome has its own. Remove it.")
    return found


def population_in_words(study: Study, personal: Container[str]) -> str:
    """A sentence on who is in the primary outcome's population, as far as the plan says.

    The values in `personal` are counted, and not named.
    """

    def conditions(where: Filter) -> str:
        words = []
        for name, wanted in where.items():
            if isinstance(wanted, Range):
                words.append(f"{name} is {wanted.in_words()}")
                continue
            verb, values = ("is not", wanted.values) if isinstance(wanted, Except) else ("is", wanted)
            shown = [value or "empty" for value in values if value not in personal]
            if withheld := len(values) - len(shown):
                shown.append(counted(withheld, "withheld value"))
            words.append(f"{name} {verb} {' or '.join(shown)}")
        return f" where {' and '.join(words)}" if words else ""

    own = conditions(next(iter(studies_by_outcome(study).values())).where)
    if not study.subjects:
        return f"Everyone in {Path(study.data).name}{own}."
    everyone = f"Everyone in {Path(study.subjects.data).name}{conditions(study.subjects.where)}"
    return f"{everyone}, with or without a record{own}."
