"""Ids that start again in each site, so that `records` would make one person of several."""

import re
from contextlib import suppress

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.people import first_known, holding, joint, value_codes
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.assemble.repeats import is_place, is_trait
from trialrisk.intake.raw import Array
from trialrisk.messages import Message, say

_OF_THE_BODY = re.compile(
    r"\b(left|right|upper|lower|arm|leg|thigh|abdom\w*|chest|head|neck|skin|lung|liver|bone|brain|blood|"
    r"urin\w*|wound|mesial|distal|buccal|lingual)\b",
    re.IGNORECASE,
)
_MANY = 1 / 3  # of the ids; fewer in several places may be people who moved
_MOSTLY = 0.5  # of a place's ids, or of the ids in several places
_ENOUGH_TO_TELL = 5  # ids in several places, whose traits would hardly all agree by chance
_RUNS_PER_PLACE = 1.5  # on average, for the file to have one place after another


def ids_of_several_people(records: Records, person: Array) -> list[Message]:
    """A warning that names the place in whose levels the ids seem to start again."""
    spec, names = records.spec, records.table.names
    if records.person is not None:  # `subjects` has each id once
        return []
    ids = [records.names.find(typed) for typed in (*spec.cluster, *spec.participant)]
    found = []
    for name in (name for name in names if is_place(name) and name not in ids and names.count(name) == 1):
        with suppress(InputError):
            cells = records.cells(name)
            place = np.where(records.is_record, value_codes(cells), -1)
            spans = first_known(person, place)[1]
            is_of_the_body = any(map(_OF_THE_BODY.search, (*cells.levels, *cells.labels.values())))
            if spans.any() and not is_of_the_body and _are_other_people(records, person, place, spans):
                found.append((int(spans.sum()), name))
    if not found:
        return []
    count, name = max(found, key=lambda one: one[0])
    key, own = ("participant", spec.participant) if spec.participant else ("cluster", spec.cluster)
    return [say("ids-merged", column=name, count=count, key=key, ids=", ".join(own))]


def _are_other_people(records: Records, person: Array, place: Array, spans: Array) -> bool:
    """Whether the ids that span places stand for several people, by their traits or else by their number."""
    pair, is_one_person = joint([person, place]), False
    for name in (name for name in records.table.names if is_trait(name) and not is_place(name)):
        with suppress(InputError):
            trait = value_codes(records.cells(name))
            if trait.max() < 1 or first_known(pair, trait)[1].any():
                continue
            if (first_known(person, trait)[1] & spans).any():
                return True
            known = np.unique(pair[(trait >= 0) & (pair >= 0)], return_index=True)[1]
            twice = np.bincount(person[(trait >= 0) & (pair >= 0)][known]) > 1
            is_one_person |= bool(twice.sum() >= _ENOUGH_TO_TELL)
    if is_one_person:
        return False
    if spans.sum() >= _MANY * holding(person, place >= 0).sum():
        return True
    placed = place[place >= 0]
    runs, first = 1 + np.count_nonzero(np.diff(placed)), first_known(pair, place)[0]
    first = first[first >= 0]
    shared, held = np.bincount(place[first], spans[person[first]]), np.bincount(place[first])
    return bool(runs <= _RUNS_PER_PLACE * np.count_nonzero(held) and (shared > _MOSTLY * held).any())
