"""What the cells of one column mean: which are missing, which are one level, which are numbers."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from trialrisk.errors import InputError, counted, listing, suggest
from trialrisk.intake.numbers import NEARLY_A_NUMBER, is_number, number, whole
from trialrisk.intake.raw import Array, Note, RawColumn, RawTable, name_rows, spell, tidy
from trialrisk.intake.table import Column, natural, relevel, reorder

TRUTH = dict.fromkeys(("1", "yes", "y", "true", "t"), 1) | dict.fromkeys(("0", "no", "n", "false", "f"), 0)
_NOT_AVAILABLE = frozenset(("NA", "na", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>", "\\N"))
_BLANK = frozenset(
    (".", "._", "#N/A", "#NULL!", *(f".{chr(code)}" for code in (*range(65, 91), *range(97, 123))))
)
_FORMULA_ERRORS = frozenset(("#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#SPILL!", "#CALC!"))
_EXPONENT = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+([0-9]+)")
_MANY_LEVELS = 10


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
    count_by_arm: Callable[[Array], dict[str, int] | None] = lambda rows: None

    def __post_init__(self) -> None:
        self.notes: list[Note] = []
        self.codes_of_labels: dict[str, str] = {}
        self.codes: Array = self.raw.values
        self.levels: list[str] = []
        if self.raw.declared_missing:
            self.codes, self.levels = self.raw.declared_missing.coded()
            if held := sorted(filter(None, (self.levels[code] for code in np.unique(self.codes)))):
                self.note(f"the file declares {listing(held)} missing", held)

    @property
    def plain_numbers(self) -> bool:
        return self.raw.texts is None and not (self.raw.value_labels or self.missing_codes or self.recode)

    def rows_of(self, *levels: str) -> Array:
        wanted = set(levels)
        return np.array([*(level in wanted for level in self.levels), False])[self.codes]

    def cite(self, levels: list[str]) -> str:
        cited = [
            f"'{level[:40]}' ({name_rows(self.table.rows[self.rows_of(level)])})" for level in levels[:5]
        ]
        return ", ".join(cited) + (f" and {len(levels) - 5:,} more" if len(levels) > 5 else "")

    def note(self, text: str, levels: list[str] | None = None, warn: bool = False) -> None:
        rows = self.rows_of(*levels) if levels else None
        suffix = "" if rows is None else f" ({counted(rows.sum(), 'row')})"
        by_arm = None if rows is None else self.count_by_arm(rows)
        self.notes.append(Note(f"{self.name}: {text}{suffix}.", warn, by_arm))

    def rename(self, names: list[str]) -> None:
        """Give each level a new name. Equal names merge, and an empty one means missing."""
        if names != self.levels or "" in names:
            merged = list(dict.fromkeys(filter(None, names)))
            self.codes, self.levels = reorder(self.codes, names, merged), merged

    def drop(self, levels: list[str], warn: bool = False) -> None:
        if levels:
            self.note(f"read {listing(levels)} as missing", levels, warn)
            self.rename(["" if level in levels else level for level in self.levels])

    def read(self) -> None:
        """Tidy the texts, then apply the plan's `recode` and `missing`."""
        self.codes, self.levels = self.raw.coded()
        if self.raw.texts is not None:
            present = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:].tolist()
            tidied = [tidy(text) if count else "" for text, count in zip(self.levels, present)]
            if spaced := [old for old, new in zip(self.levels, tidied) if new and old != new]:
                self.note("removed stray spaces", spaced)
            self.rename(tidied)
        for old, new in self.recode.items():
            if matched := [level for level in self.levels if whole(level) == whole(old)]:
                self.note(f"recoded '{old}' as '{new}'", matched)
        if self.recode:
            recode = {whole(old): tidy(new) for old, new in self.recode.items()}
            self.rename([recode.get(whole(level), level) for level in self.levels])
        if self.missing_codes:
            codes = {whole(code).casefold() for code in self.missing_codes}
            labels = self.raw.value_labels
            self.drop([x for x in self.levels if {whole(x).casefold(), labels.get(x, x).casefold()} & codes])
        self.drop(sorted(_BLANK.intersection(self.levels)))
        if errors := sorted(_FORMULA_ERRORS.intersection(self.levels)):
            raise InputError(
                f"column '{self.name}' holds the spreadsheet error {self.cite(errors)}. "
                "Correct the data, or list the value under 'missing'."
            )

    def read_not_available(self, may_be_a_name: bool, keep: str | None = None) -> None:
        """Among numbers, NA is missing. Among names it may be one: an arm, a region, a village."""
        tokens = sorted(_NOT_AVAILABLE.intersection(self.levels) - {keep})
        if not tokens:
            return
        others = [level for level in self.levels if level not in tokens]
        if len(others) > 1 and all(map(is_number, others)):
            self.drop(tokens)
        elif may_be_a_name:
            self.note(
                f"kept {listing(tokens)} as a level; if it means missing, list it under 'missing'",
                tokens,
                True,
            )
        else:
            self.drop(tokens)

    def as_levels(self) -> None:
        """Merge spellings of one level, apply the file's labels and put the levels in order."""
        self.rename([whole(level) for level in self.levels])
        spellings: dict[str, list[str]] = {}
        for level in self.levels:
            spellings.setdefault(level.casefold().rstrip(".,;"), []).append(level)
        for variants in spellings.values():
            if len(variants) > 1 and all(level.casefold() in TRUTH for level in self.levels):
                self.note(f"read {listing(sorted(variants))} as one level", variants)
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
        if self.raw.value_labels:
            labels = [tidy(self.raw.value_labels.get(level, "")) or level for level in self.levels]
            names = [
                text if labels.count(text) == 1 else f"{text} ({code})"
                for text, code in zip(labels, self.levels)
            ]
            self.codes_of_labels, self.levels = dict(zip(names, self.levels)), names

    def match(self, typed: str) -> list[str]:
        """The levels that a value in the plan stands for: by text, or by code where the file has labels."""
        wanted, codes = whole(tidy(typed)), self.codes_of_labels
        found = [level for level in self.levels if wanted in (level, codes.get(level))]
        if not found and wanted.casefold() in TRUTH:
            return [level for level in self.levels if level.casefold() == wanted.casefold()]
        return found

    def level(self, typed: str) -> str:
        found = self.match(typed)
        if len(found) != 1:
            fault = "is both a code and a label in" if found else "is not a value of"
            raise InputError(f"'{typed}' {fault} column '{self.name}'. {suggest(typed, self.levels)}")
        return found[0]

    def as_numbers(self) -> Array:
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
                self.note("read the comma as the decimal mark")
        if None in values:
            odd = [level for level, value in zip(self.levels, values) if value is None]
            raise InputError(
                f"column '{self.name}' should hold numbers but has {self.cite(odd)}. Correct the data, "
                "list the value under 'missing' or 'recode', or list the column under 'categorical'."
            )
        return np.array([*values, np.nan], float)[self.codes]

    def typed(self, values: Array, levels: list[str] | None = None, identifier: bool = False) -> Column:
        return Column(self.name, values, levels, identifier, label=self.raw.label, notes=self.notes)

    def number_column(self) -> Column:
        if not self.plain_numbers:
            self.read()
            self.read_not_available(False)
            return self.typed(self.as_numbers())
        values = self.raw.values
        if values.dtype.kind == "f" and np.isinf(values).any():
            rows = name_rows(self.table.rows[np.isinf(values)])
            raise InputError(f"column '{self.name}' is infinite in {rows}. Correct the data.")
        return self.typed(values)

    def covariate(self) -> Column:
        if self.plain_numbers and not self.declared:
            return self.number_column()
        self.read()
        self.read_not_available(self.declared)
        labels = self.raw.value_labels
        if labels and not self.declared and set(self.levels) <= labels.keys():
            self.note("every value has a label, so they were taken as levels")
        elif not (self.declared or self.raw.factor) and self._looks_numeric():
            column = self.typed(self.as_numbers())
            if any(level[:1] == "0" and level[1:2].isdigit() for level in self.levels):
                self.note(
                    "has leading zeros but was read as numbers; list codes under 'categorical'", warn=True
                )
            return column
        self.as_levels()
        return self.typed(self.codes, self.levels)

    def _looks_numeric(self) -> bool:
        if any(map(is_number, self.levels)) or not self.levels:
            return True
        return len(self.levels) > _MANY_LEVELS and all(map(NEARLY_A_NUMBER.fullmatch, self.levels))

    def identifier(self) -> Column:
        values = self.raw.values
        if self.plain_numbers and not (values.dtype.kind == "f" and (np.abs(values) >= 1e15).any()):
            return self.typed(values, identifier=True)
        self.read()
        self.read_not_available(True)
        self.rename([self._in_digits(level) if "+" in level else level for level in self.levels])
        odd = [level for level in self.levels if not level[-1].isdigit() or " " in level]
        if odd and all(map(str.isdigit, set(self.levels) - set(odd))) and self.rows_of(*odd).mean() < 0.05:
            self.note(f"kept {listing(odd)} as an id of its own among numbers", odd, warn=True)
        return self.typed(self.codes, self.levels, identifier=True)

    def _in_digits(self, level: str) -> str:
        """R writes the id 100000 as 1e+05, which loses nothing. A spreadsheet's 1.23E+11 has lost its end."""
        found = _EXPONENT.fullmatch(level)
        if not found:
            return level
        if int(found[2]) > (4 if found[1] else 10):
            raise InputError(
                f"ids in column '{self.name}' were stored as rounded numbers, such as {self.cite([level])}, "
                "so different clusters may have merged. Export the column again as text."
            )
        return spell(float(level.replace(",", ".")))

    def binary(self, truths: list[int]) -> Column:
        return self.typed(np.array([0.0, 1.0, np.nan])[relevel(self.codes, truths)])
