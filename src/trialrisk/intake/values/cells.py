"""What the cells of one column mean: which are missing, which are one level, which are numbers."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from trialrisk.errors import InputError, listing, suggest
from trialrisk.intake.numbers import is_number, number, whole
from trialrisk.intake.raw import Array, RawColumn, RawTable, name_rows, tidy
from trialrisk.intake.table import Column, natural, relevel, reorder
from trialrisk.intake.values import numbered_labels
from trialrisk.intake.values.matching import EMPTY, Matcher
from trialrisk.intake.values.sharing import People, Sharing, with_the_withheld
from trialrisk.intake.words import BLANK, NOT_AVAILABLE, SPREADSHEET_ERROR, TRUTH
from trialrisk.messages import Message, say
from trialrisk.messages.privacy import WITHHELD, Quoted

_LEVELS_CITED, _CHARACTERS_CITED = 5, 40  # the most levels that a message cites, and the most of each


@dataclass
class Cells:
    """One column on its way from raw to typed."""

    name: str
    raw: RawColumn
    table: RawTable
    missing_codes: tuple[str, ...] = ()
    recode: dict[str, str] = field(default_factory=dict)
    decimal: str | None = None
    declared: bool = False  # listed under `categorical`
    of_names: bool = False  # ids, arms or visits
    count_by_arm: Callable[[Array], dict[str, int] | None] = lambda rows: None
    people: Callable[[], People] | None = None  # without it, each row is one person
    is_measure: bool = False  # its numbers are no ids

    def __post_init__(self) -> None:
        self.notes: list[Message] = list(self.raw.notes)
        self.labels = self.raw.value_labels  # by code
        self.side = numbered_labels.side_taken(self.recode, self.labels)
        self.codes_of_labels: dict[str, str] = {}
        self.codes: Array = self.raw.values
        self.levels: list[str] = []

    @property
    def plain_numbers(self) -> bool:
        """Whether the column is stored as numbers, with no labels, missing codes or `recode` to apply."""
        coded = self.labels or self.raw.declared_missing or self.missing_codes or self.recode
        return self.raw.texts is None and not coded

    def rows_of(self, *levels: str) -> Array:
        """A mask of the rows that hold any of these levels. `EMPTY` stands for the missing ones."""
        wanted = set(levels)
        return np.array([*(level in wanted for level in self.levels), EMPTY in wanted])[self.codes]

    def sharing(self) -> Sharing:
        """What tells which of the levels, as they now stand, a report may show."""
        is_read = self.levels or self.codes is not self.raw.values
        codes, levels = (self.codes, self.levels) if is_read else self.raw.coded()
        people = self.people or partial(People, self.table.rows)
        return Sharing(self.name, codes, levels, people, self.is_measure)

    def cite(self, levels: list[str]) -> Quoted:
        """The first few of these levels, each in quotes and with its rows, for a message."""
        first, more, sharing = levels[:_LEVELS_CITED], len(levels) - _LEVELS_CITED, self.sharing()
        rows = {level: self.table.rows[self.rows_of(level)] for level in first}

        def cited(shown: list[str]) -> str:
            text = ", ".join(f"'{level[:_CHARACTERS_CITED]}' ({name_rows(rows[level])})" for level in shown)
            if withheld := [rows[level] for level in first if level not in shown]:
                text = f"{with_the_withheld(text, len(withheld))} ({name_rows(np.concatenate(withheld))})"
            return f"{text} and {more:,} more" if more > 0 else text

        return Quoted(cited(first), lambda: cited(list(filter(sharing.shows, first))))

    def listed(self, levels: Sequence[str], most: int = 8, quote: bool = True) -> Quoted:
        """The first `most` of these levels, for a message."""
        sharing = self.sharing()
        return Quoted(listing(levels, most, quote), lambda: sharing.listing(levels, most, quote))

    def quoted(self, value: str, words: str, held_as: str | None = None) -> Quoted:
        """Words that quote one value, for a message. `held_as` is the level that it stands for."""
        sharing = self.sharing()
        return Quoted(words, lambda: words if sharing.shows(value, held_as) else WITHHELD)

    def note(self, kind: str, levels: list[str] | None = None, **values: Any) -> None:
        """Add a message about this column to its log. With `levels`, it names them and counts their rows."""
        if levels:
            rows = self.rows_of(*levels)
            counts = {"count": int(rows.sum()), "by_arm": self.count_by_arm(rows)}
            values = {"values": self.listed(levels)} | counts | values
        self.notes.append(say(kind, column=self.name, **values))

    def rename(self, names: list[str]) -> None:
        """Give each level a new name. Equal names merge, and an empty one means missing."""
        if names != self.levels or "" in names:
            merged = list(dict.fromkeys(filter(None, names)))
            self.codes, self.levels = reorder(self.codes, names, merged), merged

    def drop(self, levels: list[str]) -> None:
        """Make these levels missing, and log that."""
        if levels:
            self.note("read-as-missing", levels)
            dropped = set(levels)
            self.rename(["" if level in dropped else level for level in self.levels])

    def matcher(self) -> Matcher:
        """A `Matcher` that finds the plan's values among the levels as they now stand."""
        empty = [EMPTY] if (self.codes < 0).any() else []
        if "." in self.levels:
            empty.append(".")
        if not empty:  # then R's NA is how an empty cell was written
            empty = sorted(NOT_AVAILABLE.intersection(self.levels))
        codes = self.codes_of_labels
        labels = (
            {level: self.labels.get(whole(codes.get(level, level))) for level in self.levels}
            if self.labels
            else {}
        )
        is_settled = self.recode and numbered_labels.is_spelled_out(self.recode, self.labels)
        return Matcher(
            self.levels,
            codes,
            {level: tidy(label) for level, label in labels.items() if label},
            empty,
            self.decimal
            or ("," if self.table.semicolons and any("," in level for level in self.levels) else None),
            self.declared or self.of_names or self.raw.declared_text,
            self.sharing(),
            self.name,
            {} if is_settled else self.labels,
            self.side,
        )

    def read_as_stored(self) -> list[str]:
        """Set the codes and the tidied levels from the file, and give the codes that it declares missing.

        Those codes stay among the levels, so that `recode` can reach them.
        """
        self.codes, self.levels = self.raw.coded()
        if self.raw.texts is not None:
            present = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:].tolist()
            tidied = [tidy(text) if count else "" for text, count in zip(self.levels, present)]
            if spaced := [old for old, new in zip(self.levels, tidied) if new and old != new]:
                self.note("spaces-removed", spaced)
            self.rename(tidied)
        if self.side:
            self._take_a_side(self.side)
        if not self.raw.declared_missing:
            return []
        codes, texts = self.raw.declared_missing.coded()
        # SAS and Stata write a special missing value with a stop before its letter.
        texts = [
            f".{text}" if re.fullmatch("[A-Za-z_]", text) and not self.raw.declared_text else text
            for text in texts
        ]
        self.labels = self.labels | {
            f".{code}": label for code, label in self.labels.items() if f".{code}" in texts
        }
        if self.side == numbered_labels.LABEL:  # a missing code must not pass for a label of the same number
            labels = self.raw.value_labels
            names = [tidy(labels.get(text, text)) for text in texts]
            texts = [f"{name} (missing)" if name in self.levels else name for name in names]
        held = sorted(filter(None, (texts[code] for code in np.unique(codes[codes >= 0]))))
        place = reorder(codes, texts, held)
        self.codes = np.where(place < 0, self.codes, place + len(self.levels))
        self.levels = self.levels + held
        return held

    def _take_a_side(self, side: str) -> None:
        """Read a labelled column by its labels alone, or drop the labels that are numbers."""
        values, self.labels = numbered_labels.by_side(side, self.raw.value_labels)
        self.rename([values.get(whole(level), level) for level in self.levels])
        self.note("read-by", side=side)

    def apply_recode(self) -> None:
        """Rename the levels as the plan's `recode` says, with their labels, and log each change."""
        matcher, targets = self.matcher(), dict[str, str]()

        def new_value(new: str) -> Quoted:
            # It is judged by those who hold it once the whole column is recoded.
            return Quoted(new, lambda: recoded.one(new))

        for old, new in self.recode.items():
            if new == self.side:
                continue
            # A level that the plan spells exactly keeps that entry, whatever else may match it.
            found = [
                level
                for level in matcher.find(old)
                if level == tidy(old) or level not in map(tidy, self.recode)
            ]
            if found:
                words = self.quoted(old, repr(old) if old else "empty cells", found[0])
                self.note("recoded", found, old=words, new=new_value(new))
            targets |= dict.fromkeys(found, self._as_the_file_writes(tidy(new)))
        self._refuse_a_swap(targets)
        if EMPTY in targets and (
            others := sorted((BLANK | NOT_AVAILABLE).intersection(self.levels) - targets.keys())
        ):
            self.note("blank-not-recoded", others)
        staying = {whole(level) for level in self.levels if level not in targets}
        for new in staying.intersection(map(whole, targets.values())):
            matcher.refuse_doubt(new)
        by_label = {label: level for level, label in matcher.labels.items() if level not in targets}
        targets = {
            old: new if whole(new) in staying else by_label.get(new, new) for old, new in targets.items()
        }
        if self.labels:
            self.labels = self._labels_after(targets, staying)
        if EMPTY in targets:
            self.codes = np.where(self.codes < 0, len(self.levels), self.codes)
            self.levels = [*self.levels, EMPTY]
        self.rename([targets.get(level, level) for level in self.levels])
        recoded = self.sharing()

    def _as_the_file_writes(self, new: str) -> str:
        """A new value with the file's decimal mark, so that 2.125 is not 2125 among decimal commas."""
        if not re.fullmatch(r"-?[0-9]*\.[0-9]+", new) or self.decimal == ".":
            return new
        commas = self.decimal == "," or any(
            number(level) is None and number(level, ",") is not None for level in self.levels
        )
        return new.replace(".", ",") if commas else new

    def _refuse_a_swap(self, targets: dict[str, str]) -> None:
        """Refuse a `recode` that swaps labelled codes.

        If labels went with their cells nothing would change, and if they stayed the levels would turn over.
        """
        moved = {whole(old): whole(new) for old, new in targets.items() if whole(old) != whole(new)}
        if moved and set(moved) == set(moved.values()) and all(code in self.labels for code in moved):
            meant = ", ".join(f"{old}: {self.labels[new]}" for old, new in moved.items())
            raise InputError(
                f"recode: it swaps codes of '{self.name}' that have labels, so it is not plain which label "
                "each row should get. If the file's labels are right, remove the recode; if they are "
                f"swapped, write {{{meant}}}."
            )

    def _labels_after(self, targets: dict[str, str], staying: set[str]) -> dict[str, str]:
        """The labels after `recode`. Each follows its cells to a new code, unless labels merge there."""
        labels = {code: label for code, label in self.labels.items() if code in staying}
        for code in {whole(new) for new in targets.values() if is_number(new)} - staying:
            olds = [old for old, new in targets.items() if whole(new) == code]
            carried = {self.labels[whole(old)] for old in olds if whole(old) in self.labels}
            if len(carried) == 1:
                labels[code] = carried.pop()
            elif not carried and code in self.labels and code not in map(whole, targets):
                labels[code] = self.labels[code]
        return labels

    def read(self) -> None:
        """Tidy the texts, then apply the plan's `recode` and `missing`."""
        declared = self.read_as_stored()
        if self.plain_numbers:
            return
        if self.recode:
            self.apply_recode()
        if held := [level for level in declared if level in self.levels]:
            self.note("declared-missing", held)
            self.rename(["" if level in held else level for level in self.levels])
        if self.missing_codes:
            matcher = self.matcher()
            found = (
                level for code in self.missing_codes for level in matcher.find(code, every_spelling=True)
            )
            self.drop([level for level in dict.fromkeys(found) if level != EMPTY])
        self.drop(sorted(BLANK.intersection(self.levels)))
        self.refuse_errors()

    def refuse_errors(self) -> None:
        """Raise `InputError` if a cell holds a spreadsheet error, or a formula saved with no value."""
        errors = [
            level
            for level in self.levels
            if level[0] in "#E" and level not in BLANK and SPREADSHEET_ERROR.fullmatch(level)
        ]
        if errors == ["#FORMULA!"]:
            raise InputError(
                f"column '{self.name}' holds formulas that were saved with no value, in "
                f"{name_rows(self.table.rows[self.rows_of(*errors)])}. Open the workbook and save it again."
            )
        if errors:
            raise InputError(
                f"column '{self.name}' holds the spreadsheet error {self.cite(errors)}. "
                "Correct the data, or list the value under 'missing'."
            )

    def as_raw(self) -> RawColumn:
        """The codes, levels and labels as they now stand, as a raw column."""
        return replace(
            self.raw,
            values=self.codes,
            texts=self.levels,
            value_labels=self.labels,
            declared_missing=None,
            notes=(),
        )

    def read_not_available(self, may_be_a_name: bool, keep: Collection[str] = ()) -> None:
        """Make NA and its like missing, but for those in `keep`.

        With `may_be_a_name` they stay unless they are among numbers, since NA may be an arm or a region.
        """
        tokens = sorted(NOT_AVAILABLE.intersection(self.levels) - set(keep))
        if not tokens:
            return
        others = [level for level in self.levels if level not in tokens]
        if len(others) > 1 and all(map(is_number, others)):
            self.drop(tokens)
        elif may_be_a_name:
            self.note("na-kept", tokens)
        else:
            self.drop(tokens)

    def as_levels(self) -> None:
        """Merge spellings of one level, apply the file's labels and put the levels in order."""
        if self.plain_numbers and self.raw.values.dtype.kind == "i":
            return  # each has one spelling, and they are read in order
        self.rename([whole(level) for level in self.levels])
        spellings: dict[str, list[str]] = {}
        for level in self.levels:
            spellings.setdefault(level.casefold().rstrip(".,;"), []).append(level)
        for variants in spellings.values():
            if len(variants) > 1 and all(level.casefold() in TRUTH for level in self.levels):
                self.note("one-level", sorted(variants))
                self.rename([min(variants) if level in variants else level for level in self.levels])
            elif len(variants) > 1 and not self.declared:
                raise InputError(
                    f"column '{self.name}' has levels that differ only in case or a last stop: "
                    f"{self.cite(variants)}. Join them with 'recode', or list the column under "
                    "'categorical' to keep them apart."
                )
        if not self.raw.factor:
            order = sorted(self.levels, key=natural)
            self.codes, self.levels = reorder(self.codes, self.levels, order), order
        if self.labels:
            labels = [tidy(self.labels.get(level, "")) or level for level in self.levels]
            uses = Counter(labels)
            names = [
                text if uses[text] == 1 else f"{text} ({code})" for text, code in zip(labels, self.levels)
            ]
            self.codes_of_labels, self.levels = dict(zip(names, self.levels)), names

    def level(self, typed: str) -> str:
        """The one level that a value in the plan stands for, once `as_levels` has merged its spellings."""
        if typed in self.levels and not self.labels:
            return typed
        matcher = self.matcher()
        matcher.of_names = True
        matcher.refuse_doubt(typed)
        coded, labelled = matcher.by_code_and_label(typed, every_spelling=False)
        found = [level for level in coded + labelled if level != EMPTY]
        if len(found) != 1:
            if coded and labelled:
                fault = "is both a code and a label in"
            elif found:
                fault = "fits several levels of"
            else:
                fault = "is not a value of"
            raise InputError(f"'{typed}' {fault} column '{self.name}'. {suggest(typed, self.levels)}")
        return found[0]

    def refuse_numbered_labels(self) -> None:
        """Raise `CodeOrLabel` if a code is labelled as another number, unless the plan recoded to it."""
        if self.labels:
            codes = (whole(self.codes_of_labels.get(level, level)) for level in self.levels)
            chosen = set(map(whole, self.recode.values()))
            doubtful = [code for code in codes if code not in chosen]
            numbered_labels.refuse_as_numbers(self.name, self.labels, doubtful)

    def as_numbers(self) -> Array:
        """Each row's number, with NaN for missing.

        Refuses other text, a doubtful decimal mark, and labels that are other numbers than their codes.
        """
        self.refuse_numbered_labels()
        mark = self.decimal or "."
        values = [number(level, mark) for level in self.levels]
        if not self.decimal and (self.table.semicolons or any("," in level for level in self.levels)):
            commas = [number(level, ",") for level in self.levels]
            if None not in values and None not in commas and values != commas:
                doubtful = next(level for level, a, b in zip(self.levels, values, commas) if a != b)
                raise InputError(
                    f"in column '{self.name}', {self.cite([doubtful])} may have a decimal mark or a "
                    """thousands separator. Set decimal: "," or decimal: "."."""
                )
            if commas.count(None) < values.count(None):
                values = commas
                self.note("decimal-comma")
        if None in values:
            odd = [level for level, value in zip(self.levels, values) if value is None]
            raise InputError(
                f"column '{self.name}' should hold numbers but has {self.cite(odd)}. Correct the data, "
                "list the value under 'missing' or 'recode', or list the column under 'categorical'."
            )
        return np.array([*values, np.nan], float)[self.codes]

    def typed(self, values: Array, levels: list[str] | None = None, identifier: bool = False) -> Column:
        """A typed column of these values, with this column's name, label and log."""
        return Column(self.name, values, levels, identifier, label=self.raw.label, notes=self.notes)

    def number_column(self) -> Column:
        """The column read as numbers. Raises `InputError` for a cell that is text or is infinite."""
        if not self.plain_numbers:
            self.read()
            self.read_not_available(False)
            return self.typed(self.as_numbers())
        values = self.raw.values
        if values.dtype.kind == "f" and np.count_nonzero(np.isinf(values)):
            rows = name_rows(self.table.rows[np.isinf(values)])
            raise InputError(f"column '{self.name}' is infinite in {rows}. Correct the data.")
        return self.typed(values)

    def binary(self, truths: list[int]) -> Column:
        """The column as 0, 1 or NaN, where `truths` has the 0 or 1 of each level."""
        return self.typed(np.array([0.0, 1.0, np.nan])[relevel(self.codes, truths)])
