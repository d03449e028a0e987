"""Which rows of two files have the same key. It serves both `join` and `subjects`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from trialrisk.errors import InputError, listing
from trialrisk.intake.numbers import is_number, whole
from trialrisk.intake.raw import Array, Names, RawTable, tidy
from trialrisk.intake.values.cells import Cells
from trialrisk.intake.values.identifiers import identifier
from trialrisk.intake.values.numbered_labels import CODE, remedy, side_taken
from trialrisk.messages import Message, say
from trialrisk.plan.model import Join

_PADDING = re.compile(r"^0+(?=[0-9]+$)")
_KEYS_SHOWN = 3  # of each file, where none has a partner


@dataclass
class Keys:
    """A code for the key of each row of two files. Equal keys have one code, and a missing key has −1."""

    ours: Array
    theirs: Array
    notes: list[Message]
    examples: str  # the first keys of each file, for an error

    def first_fault(self, among: Array) -> Array | None:
        """Of these rows of the other file, the first with no key, or all that hold the first repeated key."""
        counts = np.bincount(self.theirs[among] + 1, minlength=self.theirs.max(initial=0) + 2)
        faulty = np.flatnonzero(among & ((self.theirs < 0) | (counts[self.theirs + 1] > 1)))
        if not len(faulty):
            return None
        code = self.theirs[faulty[0]]
        return faulty[:1] if code < 0 else faulty[self.theirs[faulty] == code]

    def partners(self, among: Array) -> Array:
        """For each of our rows, the place of its partner among these rows of the other file, or −1."""
        place = np.full(max(self.ours.max(initial=0), self.theirs.max(initial=0)) + 2, -1)
        rows = np.flatnonzero(among & (self.theirs >= 0))
        place[self.theirs[rows]] = rows
        return place[self.ours]


def key_names(spec: Join, ours: RawTable, theirs: RawTable, place: str, file: str) -> dict[str, str]:
    """The other file's header for each of our headers of the key. `place` and `file` are for an error."""

    def header(table: RawTable, typed: str, part: str) -> str:
        try:
            return Names(table.names).need(typed)
        except InputError as error:
            mapping = "If the files name it differently, write key: {name in the data: name in that file}."
            advice = "" if isinstance(spec.key, dict) else f" {mapping}"
            raise InputError(f"{place}.key: in '{part}', {error}{advice}") from None

    theirs_first = {own: header(theirs, other, file) for own, other in spec.key_columns.items()}
    return {header(ours, own, "data"): other for own, other in theirs_first.items()}


def keys_of(parts: Iterable[tuple[Cells, Cells]], place: str) -> Keys:
    """The keys of two files, from our column and theirs for each part of the key."""
    codes, notes, examples = None, list[Message](), []
    for ours, theirs in parts:
        (our_codes, our_ids), (their_codes, their_ids) = _ids(ours), _ids(theirs)
        our_ids, their_ids, about_labels = _by_code_or_label(ours, our_ids, theirs, their_ids, place)
        our_ids, their_ids, about_zeros = _whatever_the_padding(ours, our_ids, their_ids)
        notes += [note.about(place) for note in (*about_labels, *about_zeros)]
        examples.append(
            f"'{ours.name}' holds {listing(our_ids, _KEYS_SHOWN)} in the data, and '{theirs.name}' holds "
            f"{listing(their_ids, _KEYS_SHOWN)} there."
        )
        index = {text: code for code, text in enumerate(dict.fromkeys([*our_ids, *their_ids]))}
        part = np.concatenate(
            [
                np.array([*(index[text] for text in ids), -1])[own]
                for own, ids in ((our_codes, our_ids), (their_codes, their_ids))
            ]
        )
        codes = part if codes is None else _crossed(codes, part)
    assert codes is not None
    return Keys(codes[: len(our_codes)], codes[len(our_codes) :], notes, " ".join(examples))


def _crossed(first: Array, second: Array) -> Array:
    codes = np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
    return np.where((first < 0) | (second < 0), -1, codes)


def _ids(cells: Cells) -> tuple[Array, list[str]]:
    codes, levels = identifier(cells).coded()
    return codes, [whole(level) for level in levels]


def _labelled(cells: Cells, ids: list[str]) -> list[str]:
    """The ids as their labels show them, unless two would then be alike."""
    if not cells.labels or side_taken(cells.recode, cells.raw.value_labels) == CODE:
        return ids
    shown = [whole(tidy(cells.labels.get(code, ""))) or code for code in ids]
    return shown if len(set(shown)) == len(set(ids)) else ids


def _by_code_or_label(
    ours: Cells, our_ids: list[str], theirs: Cells, their_ids: list[str], place: str
) -> tuple[list[str], list[str], list[Message]]:
    """The ids to match: the codes, or the labels where those find more partners or other ones.

    Stata's `encode` numbers each file's ids afresh, so equal codes need not be one id.
    """
    our_labels, their_labels = _labelled(ours, our_ids), _labelled(theirs, their_ids)
    if our_labels == our_ids and their_labels == their_ids:
        return our_ids, their_ids, []

    def partners(own: list[str], other: list[str]) -> dict[int, int]:
        places = {_PADDING.sub("", text): place for place, text in enumerate(other)}
        found = (places.get(_PADDING.sub("", text)) for text in own)
        return {level: partner for level, partner in enumerate(found) if partner is not None}

    by_code, by_label = partners(our_ids, their_ids), partners(our_labels, their_labels)
    both_labelled = our_labels != our_ids and their_labels != their_ids
    sides = ((ours, our_ids, our_labels), (theirs, their_ids, their_labels))
    relabelled = [
        (cells, code, label)
        for cells, *spellings in sides
        for code, label in zip(*spellings)
        if code != label
    ]
    only_explain = not both_labelled and not any(is_number(label) for _, _, label in relabelled)
    if not by_label or by_label == by_code or (only_explain and by_label.items() <= by_code.items()):
        return our_ids, their_ids, []
    # A reading that finds everyone a partner, where the other does not, is the one that is meant.
    only_labels_fit = len(by_code) < len(by_label) == len(our_ids)
    if not (both_labelled or only_labels_fit or by_code.items() <= by_label.items()):
        cells, code, label = relabelled[0]
        raise InputError(
            f"{place}.key: '{cells.name}' has labels, such as '{label}' for the code {code}, and its codes "
            f"and its labels find different partners. {remedy(ours.name)}"
        )
    return our_labels, their_labels, [say("matched-by-label", column=ours.name)]


def _whatever_the_padding(
    ours: Cells, our_ids: list[str], their_ids: list[str]
) -> tuple[list[str], list[str], list[Message]]:
    """The ids without leading zeros, where one file has lost them and neither tells two ids apart by them."""
    if ours.declared or not any(text[:1] == "0" for text in (*our_ids, *their_ids)):
        return our_ids, their_ids, []
    our_bare, their_bare = ([_PADDING.sub("", text) for text in ids] for ids in (our_ids, their_ids))
    known, known_bare = set(their_ids), set(their_bare)
    gained = sum(text not in known and bare in known_bare for text, bare in zip(our_ids, our_bare))
    if not gained:
        return our_ids, their_ids, []
    if len(set(our_bare)) < len(set(our_ids)) or len(known_bare) < len(known):
        return our_ids, their_ids, [say("zeros-unmatched", column=ours.name, count=gained)]
    return our_bare, their_bare, [say("matched-without-zeros", column=ours.name, count=gained)]
