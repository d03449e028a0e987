"""Write one simulated trial as the file that a plan's keys describe. None of this changes the trial."""

import numpy as np
import pandas as pd

SHARE_OF_DECOYS = 0.2


def _as_counts(frame, plan):
    """People who are followed keep their own rows, each with a count of 1."""
    others = [name for name in frame if name != "y"]
    if "frequency" in plan:
        return frame.groupby([*others, "y"], dropna=False).size().rename("people").reset_index()
    groups = frame.assign(lost=frame.y.isna()).groupby([*others, "lost"])
    counts = groups.y.agg(y="sum", people="size").reset_index()
    return counts.assign(y=counts.y.mask(counts.lost)).drop(columns="lost")


def _with_decoys(frame):
    """Further rows, all with the event, which `where` has to leave out."""
    decoys = frame.head(int(SHARE_OF_DECOYS * len(frame))).assign(y=1.0, analysed="N")
    return pd.concat([frame.assign(analysed="Y"), decoys], ignore_index=True)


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
    owner = [name for name in ("person", "analysed") if name in frame]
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
    if "trials" in plan or "frequency" in plan:
        frame = _as_counts(frame, plan)
    if "subjects" in plan and "person" not in frame:
        frame = frame.assign(person=np.arange(len(frame)))
    if "where" in plan:
        frame = _with_decoys(frame)
    frame = _outcome_as_written(frame, plan)
    for column, changes in plan.get("recode", {}).items():
        frame[column] = frame[column].astype(object).replace({new: old for old, new in changes.items()})
    if "wide" in plan:
        frame = _as_wide(frame, plan)
    if "subjects" in plan:
        frame, subjects = _split_off_subjects(frame, plan)
        plan = plan | {"subjects": plan["subjects"] | {"data": subjects}}
    if "fill" in plan:
        frame = _written_once(frame, plan)
    return frame, plan
