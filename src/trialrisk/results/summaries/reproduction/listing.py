"""The rows of reproduction.csv."""

from collections.abc import Iterable, Iterator
from math import isnan

from trialrisk.records.cleaning import Roles
from trialrisk.records.reproduction import ABOVE_PARTICIPANT, Reproduction, Specification, Tried

COLUMNS = (
    "outcome", "method", "correlation", "variance", "adjust", "impute", "cluster", "strata", "period", "slip",
    "term", "measure", "estimate", "conf_low", "conf_high", "p_value", "risk", "reference_risk", "n", "valid",
    "differs_in", "reproduces", "options", "by", "group", "std_error", "margin_p_value", "events",
    "reference_events", "test", "estimate_from", "p_value_from", "last_digit",
)  # fmt: skip


def _as_keys(pairs: Iterable[tuple[str, object]]) -> str:
    """Keys and values much as a plan has them, such as "continuity: true; random: cluster, period"."""

    def typed(value: object) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        return ", ".join(value) if isinstance(value, tuple) else str(value)

    return "; ".join(f"{key}: {typed(value)}" for key, value in pairs)


def _source(one: Specification | None) -> str:
    """The method that gave one figure of a mixture, with the keys that tell its row from the others."""
    if one is None:
        return ""
    variance = "" if one.estimator.own_variance else one.variance_name
    keys = {"method": one.method, "variance": variance, "adjust": one.adjust, "ignoring": one.ignored}
    if one.estimator.takes("correlation"):
        keys["correlation"] = one.correlation
    return _as_keys((key, value) for key, value in (*keys.items(), *one.options) if value)


def _cells(found: Reproduction, tried: Tried, roles: Roles) -> dict[str, object]:
    """The cells of a row that are not simply a field of the result."""
    one = tried.specification
    cluster = roles.participant if ABOVE_PARTICIPANT in one.ignored else roles.cluster
    design = {"cluster": cluster, "strata": roles.strata, "period": [roles.period or ""]}
    further: list[tuple[str, object]] = [*one.options, *([("rows", "group alone")] if one.alone else [])]
    if one.sensitivity:
        further.append((one.sensitivity[0], one.sensitivity[1] or "average"))
    events = {name: getattr(tried, name) for name in ("events", "reference_events")}
    return {
        "method": one.method,
        "correlation": one.correlation,
        "variance": "" if one.estimator.own_variance else one.variance_name,
        "adjust": ", ".join(one.adjust),
        "impute": one.impute if isinstance(one.impute, str) else _as_keys(one.impute.items()),
        **{key: "" if key in one.ignored else ", ".join(names) for key, names in design.items()},
        "slip": "; ".join(one.slips),
        "term": found.term,
        "measure": tried.other_measure or found.measure,
        "valid": str(tried.valid).lower(),
        "differs_in": ", ".join(tried.differing),
        "reproduces": str(tried.reproduces).lower(),
        "options": _as_keys(further),
        "by": one.by,
        "group": one.group,
        **{name: "" if isnan(count) else round(count) for name, count in events.items()},
        "estimate_from": _source(tried.estimate_from),
        "p_value_from": _source(tried.p_value_from),
    }


def as_rows(found: Reproduction, outcome: str, roles: Roles) -> Iterator[list[object]]:
    """A row under `COLUMNS` for each specification tried. A key of the design is empty if ignored."""
    figures = found.reported.measured()
    for tried in found.tried:
        close = [
            name
            for name in tried.differing
            if name in figures and figures[name].is_one_off(tried.value(name))
        ]
        cells = _cells(found, tried, roles) | {"outcome": outcome, "last_digit": ", ".join(close)}
        yield [cells[name] if name in cells else getattr(tried, name) for name in COLUMNS]
