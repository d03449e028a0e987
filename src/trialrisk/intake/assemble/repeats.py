"""What a file shows of people who have several records, where the plan does not say."""

import re
from collections.abc import Container, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from trialrisk.errors import InputError
from trialrisk.intake.assemble.people import first_known, joint, value_codes, with_several
from trialrisk.intake.assemble.records import Records
from trialrisk.intake.column_names import is_like
from trialrisk.intake.raw import Array

PARAMETER, OCCASION, SEQUENCE, DATE, OTHER = "parameter", "occasion", "sequence", "date", "other"
# Matched against a name in lower case, with a space between its words. The first that fits holds.
_KINDS = {
    PARAMETER: r".*\b(param(cd|n|eter)?|\w*test(cd)?|endpoint|measure|variable|question|item|assay|analyte|"
        r"instrument|scale|dtype)( (code|name|type|id))?",
    OCCASION: r".*\b(a?visit\w*|week|month|wave|a?period|occasion|round|timepoint|event name|eyes?|ear|side|"
        r"laterality|tooth|limb|knee|hip|lesion)\b.*|time|day",
    SEQUENCE: r".*(seq(num|no)?|\binstance|\b(ae|event|episode) ?(no|num|number))",
    DATE: r".*(date|time|stamp|dtc?|dtm|\bsent|\bsubmitted)\b.*",
}  # fmt: skip
# `patient_id` and `USUBJID`, and not `nurse_id`.
_ID_OF_A_PERSON = re.compile(
    r"(unique |study |trial )?(id|pid|ptid|patid|(u?subj(ect)?|pt|pat(ient)?|participant|person|child|record|"
    r"respondent|student) ?(id|no|num|number|code)?)"
)
# One person has one of each of these, so where they differ the same id stands for other people.
_TRAIT = re.compile(r".*\b(sex|gender|age|site|cent(er|re)|country|region|strat(um|a))( ?(id|no|code))?")
_PLACE = re.compile(
    r"(study |trial |inv |health |recruiting )?(site|cent(er|re)|hospital|clinic|practice|facility|school|"
    r"ward|cluster|village|community|household|hh|(sub)?district|county|province|region|country|"
    r"redcap data access group) ?(id|no|num|number|code|name)?"
)
_SLIPS = 0.1  # of the ids that repeat; no more than this may disagree on the arm or a trait
_MOSTLY = 0.5  # of the ids that repeat, in which a column must vary to be their reason
_FEW_VALUES = 12  # in a column that tells records apart, unless its name says what it is
_COMMON = 2  # records for each id, from which an id with nothing to tell them apart may be a cluster


class Telling(NamedTuple):
    """A column that tells a person's records apart, and the kind of thing that its name suggests."""

    name: str
    kind: str


@lru_cache(4096)
def _words(name: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).strip().casefold()


@lru_cache(4096)
def kind_of(name: str) -> str:
    """What a column's name suggests that it tells apart: parameters, occasions, and so on."""
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, _words(name))), OTHER)


@lru_cache(4096)
def is_id_of_a_person(name: str) -> bool:
    """Whether a column is named as the id of a trial's participants is."""
    return bool(_ID_OF_A_PERSON.fullmatch(_words(name)))


def is_trait(name: str) -> bool:
    """Whether a column is named as something that a person has one of, such as their sex or their site."""
    return bool(_TRAIT.fullmatch(_words(name))) or is_like(name, "cluster")


@lru_cache(4096)
def is_place(name: str) -> bool:
    """Whether a column is named as a place that people are recruited in, and not as a site of the body."""
    return bool(_PLACE.fullmatch(_words(name)))


def _coded(records: Records, names: list[str]) -> Iterator[tuple[str, Array]]:
    for name in names:
        if records.table.names.count(name) == 1:
            with suppress(InputError):
                yield name, value_codes(records.cells(name))


def telling_apart(records: Records, owner: Array, taken: Container[str]) -> Telling | None:
    """The column that best explains why owners have several rows, of those that are not `taken`.

    A parameter comes first, even where it needs a visit beside it to tell every row from every other.
    """
    repeats = with_several(owner, records.is_record)
    rows, found = repeats[owner] & records.is_record, []
    for name, codes in _coded(records, [name for name in records.table.names if name not in taken]):
        kind, own = kind_of(name), codes[rows] + 1  # an empty cell tells a row from the others too
        if first_known(owner[rows], own)[1].sum() <= _MOSTLY * repeats.sum():
            continue
        values = len(np.unique(own))
        separates = len(np.unique(joint([owner[rows], own]))) == len(own)
        is_few = values <= _FEW_VALUES
        if (kind == PARAMETER and (is_few or separates)) or (separates and (is_few or kind != OTHER)):
            found.append(([*_KINDS, OTHER].index(kind), values, Telling(name, kind)))
        elif kind == DATE:  # two forms may be sent on one day
            found.append((len(_KINDS) + 1, values, Telling(name, kind)))
    return min(found)[2] if found else None


def unnamed_people(records: Records, passed_over: Container[str] = ()) -> tuple[str, Array] | None:
    """A column that the plan does not call the person, yet shows people with several rows, and its codes.

    Ids that start again in each site or arm are no such sign, and nor are those of clusters.
    """
    spec, names = records.spec, records.table.names
    if spec.trials or spec.frequency:
        return None
    for name in (name for name in names if is_id_of_a_person(name) and name not in passed_over):
        with suppress(InputError):
            if _has_repeats(records.table.column(name).values) and names.count(name) == 1:
                ids = dict.fromkeys(filter(None, (*map(records.names.find, spec.cluster), name)))
                person = joint(value_codes(records.cells(one)) for one in ids)
                if _are_people(records, name, person):
                    return name, person
    return None


def _has_repeats(values: Array) -> bool:
    if (values[1:] > values[:-1]).all():  # as in most files, and far quicker than a sort
        return False
    ordered = np.sort(values)
    return bool((ordered[1:] == ordered[:-1]).any())


def _are_people(records: Records, name: str, person: Array) -> bool:
    spec, repeats = records.spec, with_several(person, records.is_record)
    if not repeats.any():
        return False
    arm, outcome = (records.names.find(typed) or "" for typed in (spec.exposure, spec.outcome))
    traits = [other for other in records.table.names if other == arm or is_trait(other)]
    for _, codes in _coded(records, traits):
        if first_known(person, codes)[1].sum() > _SLIPS * repeats.sum():
            return False
    people = len(np.unique(person[person >= 0]))
    telling = telling_apart(records, person, (name, arm, outcome))
    if telling is None:
        return (person >= 0).sum() < _COMMON * people and repeats.sum() <= _MOSTLY * people
    # A bare `id` may be a cluster's, and a few values may number the children of each household.
    is_plainly_a_person = _words(name) != "id" and value_codes(records.cells(name)).max() >= _FEW_VALUES
    return telling.kind != OTHER or is_plainly_a_person or (person >= 0).sum() < _COMMON * people
