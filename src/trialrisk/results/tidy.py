"""The columns of results.csv and of `Result.table`."""

from typing import Any

COLUMNS = (
    "study", "analysis", "method", "term", "group", "measure", "estimate", "conf_low", "conf_high",
    "coefficient", "std_error", "df", "p_value", "n", "clusters", "events", "status", "message",
)  # fmt: skip


def tidy_rows(study: str, analysis: str, record: dict[str, Any]) -> list[list[Any]]:
    shared = {
        "study": study,
        "analysis": analysis,
        "method": record["settings"]["method"],
        **record["counts"],
    }
    return [[row[name] if name in row else shared[name] for name in COLUMNS] for row in record["rows"]]


def relative_variances(fits: dict[str, Any]) -> dict[str, Any]:
    """Each risk ratio's variance over that of the most similar modified Poisson analysis, by name."""

    def alike(first: Any, second: Any, keys: tuple[str, ...]) -> list[bool]:
        return [first["settings"][key] == second["settings"][key] for key in keys]

    def errors(record: Any) -> dict[str, float]:
        effects = [row for row in record["rows"] if (row["role"], row["measure"]) == ("effect", "risk_ratio")]
        return {row["term"]: row["std_error"] for row in effects if row["std_error"] and not row["group"]}

    poisson = [
        name
        for name, record in fits.items()
        if record["settings"]["method"] == "modified-poisson" and errors(record)
    ]
    found = {}
    for name, record in fits.items():
        peers = [peer for peer in poisson if all(alike(record, fits[peer], ("weighting", "modifiers")))]
        if peers:
            keys = ("adjust", "baseline", "correlation", "variance")
            peer = max(peers, key=lambda other: alike(record, fits[other], keys))
            base = errors(fits[peer])
            ratios = {
                term: (error / base[term]) ** 2 for term, error in errors(record).items() if term in base
            }
            found[name] = {"against": peer, "ratios": ratios}
    return found
