"""Write one simulated trial as the file that a plan's keys describe. None of this changes the trial."""

import numpy as np
import pandas as pd

SHARE_OF_DECOYS = 0.2


def _as_counts(frame, plan):
    """People who are followed keep their own rows, each with a count of 1."""
    others = [name for name in frame if name != "y"]
    if "frequency" in plan:
        return frame.groupby([*others, "y"], dropna=False).size().rename("people").reset_index()
    groups = frame.assign(lost=frame.y.isna()).groupby([*others, "lost"], dropna=False)
    counts = groups.y.agg(y="sum", people="size").reset_index()
    return counts.assign(y=counts.y.mask(counts.lost)).drop(columns="lost")


def _with_decoys(frame, plan):
    """Further rows, all with the event, which `where` has to leave out."""
    (column,) = plan["where"]
    kept, left_out = ("Y", "N") if column == "analysed" else (18, 70)
    decoys = frame.head(int(SHARE_OF_DECOYS * len(frame))).assign(y=1.0, **{column: left_out})
    return pd.concat([frame.assign(**{column: kept}), decoys], ignore_index=True)


def _with_baseline(frame, plan):
    """An occasion before randomisation, at which most have the event, whatever their arm."""
    occasion, (before,) = plan.get("period") or plan["time"], plan["pre_treatment"]
    if "person" in frame:
        first = frame.drop_duplicates("person")
    else:
        first = frame[frame[occasion] == frame[occasion].iloc[0]]
    first = first.assign(y=(np.arange(len(first)) % 7 > 0) * 1.0, **{occasion: before})
    return pd.concat([first, frame], ignore_index=True)


def _with_second_records(frame, plan):
    """Half of the known outcomes get a second record, which the rule of `records` has to overrule."""
    rule, twice = plan["records"], frame[frame.y.notna()].iloc[::2]
    overruled = 1 - twice.y if isinstance(rule, dict) else float(rule == "all")
    return pd.concat([twice.assign(y=overruled, sent=1), frame.assign(sent=2)], ignore_index=True)


def _before_deriving(frame, plan):
    """The columns that the expressions need, in place of those that they give."""
    if "y" in plan["derive"] and "y" in frame:
        by_death = np.arange(len(frame)) % 2 == 0
        died = by_death & (frame.y == 1)
        # Whether the dead had a stroke is not known, and true or unknown is true.
        return frame.assign(died=died, stroke=frame.y.mask(died)).drop(columns="y")
    if "old" in plan["derive"] and "old" in frame:
        sources = {"born": 1950 - frame.old, "grade": 10 * (frame.severity + 1)}
        return frame.assign(**sources).drop(columns=["old", "severity"])
    return frame


def _split_off_lookup(frame, plan):
    """A file in another order, in which a code stands for each combination of some columns."""
    # Many codes that each stood for one arm would look like clusters, and rightly be warned of.
    lent = ("site" if "site" in frame else "arm", "marker")
    lent = [name for name in lent if name in frame and name not in plan.get("fill", ())]
    frame = frame.assign(code=frame.groupby(lent).ngroup() if lent else 0)
    lookup = frame[["code", *lent]].drop_duplicates("code").rename(columns={"code": "KEY"})
    return frame.drop(columns=lent), lookup.assign(region="north").iloc[::-1]


def _outcome_as_written(frame, plan):
    event, codes = plan.get("event"), plan.get("missing", {}).get("y", [])
    written, alternate = frame.y.to_numpy(), np.arange(len(frame)) % 2
    if event:
        if isinstance(event, dict):
            values = np.array([[1, 2], [3, 4]], float)
        else:
            values = np.array([["well", "well"], np.resize(event, 2)], object)
        written = np.where(frame.y.isna(), np.nan, values[frame.y.fillna(0).astype(int), alternate])
    if codes:
        written = np.where(frame.y.isna(), np.array(codes, object)[alternate % len(codes)], written)
    return frame.assign(y=written)


def _as_wide(frame, plan):
    owner = [name for name in ("person", "analysed", "age") if name in frame]
    spread = frame.pivot(index=owner, columns=plan["time"], values=list(plan["wide"]))
    spread.columns = [f"{column}_{visit}" for column, visit in spread.columns]
    # The combination of arms changes with the arm, and no key names it.
    dropped = [plan["time"], *plan["wide"], *(["combination"] if "arm" in plan["wide"] else [])]
    lasting = frame.drop(columns=dropped, errors="ignore").drop_duplicates(owner)
    return lasting.join(spread.infer_objects(), on=owner)


def _written_once(frame, plan):
    again = frame.duplicated(plan.get("participant") or plan["cluster"])
    return frame.assign(**{name: frame[name].mask(again) for name in plan["fill"] if name in frame})


def _split_off_subjects(frame, plan):
    lent = [name for name in ("severity", "old", "marker", "site") if name not in plan.get("fill", ())]
    lent = [name for name in lent if name in frame]
    return frame.drop(columns=lent), frame[["person", *lent]].drop_duplicates("person")


def present(frame, plan):
    """The file, and the plan with any second file in it."""
    if "pre_treatment" in plan:
        frame = _with_baseline(frame, plan)
    if "trials" in plan or "frequency" in plan:
        frame = _as_counts(frame, plan)
    if plan.keys() & {"subjects", "records"} and "person" not in frame:
        frame = frame.assign(person=np.arange(len(frame)))
        plan = plan if "subjects" in plan else plan | {"participant": "person"}
    if "records" in plan:
        frame = _with_second_records(frame, plan)
    if "where" in plan:
        frame = _with_decoys(frame, plan)
    frame = _outcome_as_written(frame, plan)
    for column, changes in plan.get("recode", {}).items():
        frame[column] = frame[column].astype(object).replace({new: old for old, new in changes.items()})
    if "wide" in plan:
        frame = _as_wide(frame, plan)
    if "subjects" in plan:
        frame, subjects = _split_off_subjects(frame, plan)
        subjects = _before_deriving(subjects, plan) if "derive" in plan else subjects
        plan = plan | {"subjects": plan["subjects"] | {"data": subjects}}
    if "derive" in plan:
        frame = _before_deriving(frame, plan)
    if "join" in plan:
        frame, lookup = _split_off_lookup(frame, plan)
        plan = plan | {"join": [plan["join"][0] | {"data": lookup}]}
    if "fill" in plan:
        frame = _written_once(frame, plan)
    return frame, plan
