"""The sections that test the primary result."""

from trialrisk.files import Json
from trialrisk.plan.methods import METHODS
from trialrisk.report import opening, rounding
from trialrisk.report.document import Block, Figure, Paragraph, Table
from trialrisk.report.rounding import coefficient, count, effect, p_value
from trialrisk.report.view import CORRELATIONS, MEASURES, View, sentence_case

_LISTED = 5


def _source(view: View) -> str:
    return f"Analysis: {view.primary_name}, refitted with one change at a time."


def _subject(view: View) -> str:
    row = view.sensitivity["row"]
    return view.comparison(row["term"]) + (
        f" ({view.level(view.primary['by'], row['group'])})" if row["group"] else ""
    )


def settings(view: View) -> list[Block]:
    found = view.sensitivity
    if not found:
        return []
    header = ["Setting", f"{MEASURES[found['row']['measure']]} ({view.confidence} CI)", "SE", "df", "P value"]
    table = Table(
        "sensitivity", f"The primary result for {_subject(view)} under other settings.", header, _source(view)
    )

    def add(label: str, row: Json) -> None:
        numbers = (
            effect(row),
            coefficient(row["std_error"]),
            rounding.fixed(row["df"], 1),
            p_value(row["p_value"]),
        )
        table.rows.append([label + table.mark(row["message"]), *numbers])

    for title, key in (("Variance rule", "variances"), ("Working correlation", "correlations")):
        if found[key]:
            table.rows.append([title])
        for row in found[key]:
            value = (
                f", estimated as {coefficient(row['value'])}" if isinstance(row.get("value"), float) else ""
            )
            add(CORRELATIONS.get(row["setting"], row["setting"]) + value, row)
    if found["estimands"]:
        table.rows.append(["Estimand (independence, small-sample variance)"])
        add(f"average {view.unit}", found["estimands"]["participant"])
        add(f"average {view.cluster_unit}", found["estimands"]["cluster"])
    if found["variance"] != view.primary["settings"]["variance"]:
        table.notes.append("The small-sample variance stands in for the bootstrap in these refits.")
    differ = opening.estimands_differ(view)
    return [table, Paragraph(differ)] if differ else [table]


def criteria(view: View) -> Table | None:
    found = view.sensitivity.get("criteria")
    if not found:
        return None
    caption = f"Information criteria for the working correlation ({METHODS[found['method']].label})."
    table = Table("criteria", caption, ["Working correlation", "QIC", "CIC"], _source(view))
    table.rows = [
        [CORRELATIONS[name], rounding.ratio(x["qic"]), rounding.ratio(x["cic"])]
        for name, x in found["values"].items()
    ]
    table.notes = ["Lower is better. They are shown for information; no analysis was chosen by them."]
    return table


def leave_one_out(view: View) -> list[Block]:
    found = view.sensitivity.get("leave_one_out")
    if not found:
        return []
    row, refits, unit = view.sensitivity["row"], found["refits"], view.cluster_unit
    measure = MEASURES[row["measure"]]
    header = [f"{sentence_case(unit)} left out", "Size", measure, "Shift, in SEs"]
    table = Table(
        "leave-one-out",
        f"The {unit}s whose removal moves the estimate for {_subject(view)} most.",
        header,
        _source(view),
    )
    for refit in refits[:_LISTED]:
        value = "Not estimable" if refit["estimate"] is None else rounding.natural(row | refit, "estimate")
        table.rows.append(
            [
                refit["cluster"] or f"Rank {refit['rank']}",
                count(refit["size"]),
                value,
                rounding.ratio(refit["shift"]),
            ]
        )
    table.notes = [f"With every {unit}: {effect(row)}."]
    if not refits[0]["cluster"]:
        table.notes.append(
            "Ids are withheld, since they may identify people; influential.csv under results/ has them."
        )
    which = f"each of the {len(refits)} {unit}s"
    if len(refits) < found["clusters"]:
        which = f"each of the {len(refits)} most influential of {count(found['clusters'])} {unit}s"
    scale = 100 if row["measure"] == "attributable_risk" else 1
    content = {
        "values": [refit["estimate"] * scale for refit in refits if refit["estimate"] is not None],
        "whole": [
            None if row[key] is None else row[key] * scale for key in ("estimate", "conf_low", "conf_high")
        ],
        "x_label": f"{sentence_case(unit)} left out, in order of influence",
        "y_label": measure,
    }
    caption = (
        f"The estimate without {which}. The solid and dashed lines are the full estimate and its limits."
    )
    return (
        [table, Figure("leave-one-out", caption, "leave_one_out", content)] if content["values"] else [table]
    )
