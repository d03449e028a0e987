"""Which values of a column a report may show: those that many people share, and those that name nobody.

docs/privacy.md states the rule.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trialrisk.errors import counted, listing
from trialrisk.intake.column_names import is_like
from trialrisk.intake.numbers import whole
from trialrisk.intake.raw import Array, distinct_codes, tidy
from trialrisk.intake.words import BLANK, NO_OUTCOME, NOT_AVAILABLE, TOTAL, TRUTH
from trialrisk.messages.privacy import WITHHELD
from trialrisk.plan.design import Design

_SHARED = 5  # people, from whom a value is no one person's
_SMALLEST_GROUP = 10  # the median size below which a cluster may be one person
FEW_LEVELS = 12
_MOSTLY = 0.5  # of the people hold a shared value, in a column of categories
_ONE_EACH = 0.9  # values for each person, from which a column of whole numbers is taken to number them
_SHORT_CODE = re.compile(r"[-+<>]?[0-9]{1,4}([.,][0-9]+)?|[^\W\d]")
_MISSING_CODE = re.compile(r"-[1-9]|-?9{2,}(\.9+)?")
_SCHEDULED = re.compile(r"(visit|day|week|wk|month|year|cycle|period|step)[ _]?-?[0-9]{1,3}", re.IGNORECASE)
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE_OR_LONG_NUMBER = re.compile(
    rf"[0-9]+([-/.])[0-9]+\1[0-9]|[0-9]{{4}}[-/][0-9]|(?<![.,0-9])[0-9]{{5}}|[0-9][ -]?({_MONTH})|"
    rf"\b({_MONTH})[a-z]*[ .-]*[0-9]",
    re.IGNORECASE,
)


@dataclass
class People:
    """Whose each row is. `sizes` are the people in each row of counts, and `id_column` names the people."""

    owner: Array
    sizes: Array | None = None
    id_column: str = ""

    @classmethod
    def of(
        cls,
        design: Design,
        rows: Array,
        cluster: dict[str, Array],
        participant: dict[str, Array],
        sizes: Array | None,
    ) -> "People":
        """The people of a table, from its row numbers and the codes of each column of its ids."""
        ids = cluster | participant
        if not ids:
            return cls(rows, sizes)
        first, *others = ids.values()
        owner = first + 1
        for codes in others:
            owner = np.unique(owner * (codes.max() + 2) + codes, return_inverse=True)[1]
        # The other parts of an id, such as the centre, are categories.
        finest = max(participant or cluster, key=lambda name: ids[name].max())
        if participant or design.follows_people or names_people(finest):
            return cls(owner, None, finest)
        is_small = np.median(np.bincount(owner, sizes)[np.bincount(owner) > 0]) < _SMALLEST_GROUP
        return cls(owner, None, finest) if is_small else cls(rows, sizes)

    def holding(self, codes: Array, levels: int) -> Array:
        """How many people hold each level. A code of −1 is none of them."""
        known, width = codes >= 0, max(levels, 1)
        pairs = (self.owner.astype(np.int64) * width + codes)[known]
        if self.sizes is not None:
            pairs, first = np.unique(pairs, return_index=True)
            return np.bincount(pairs % width, self.sizes[known][first], levels)
        return np.bincount(distinct_codes(pairs) % width, minlength=levels)


def names_people(column: str) -> bool:
    """Whether a column is named as ids of people are, like `patient_id` and unlike `site_id`."""
    return is_like(column, "person") and not (is_like(column, "cluster") or is_like(column, "baseline"))


def _is_blank(value: str) -> bool:
    return value in BLANK or value in NOT_AVAILABLE or not any(map(str.isalnum, value))


def _is_stock_word(value: str) -> bool:
    """Whether a value is one of the words that mean the same in any data, such as 'Unknown' or 'Total'."""
    return (value.isalpha() and value.casefold() in TRUTH) or any(
        words.fullmatch(value) for words in (NO_OUTCOME, TOTAL, _SCHEDULED)
    )


@dataclass
class Sharing:
    """How the values of one column are shared among people, and so which of them a report may show.

    Nothing is counted until that is asked.
    """

    column: str
    codes: Array
    levels: Sequence[str]
    people: Callable[[], People]
    is_measure: bool = False  # so its numbers are no ids, however they differ

    @cached_property
    def _holders(self) -> dict[str, float]:
        """The number of people who hold each value, whatever its spaces."""
        index: dict[str, int] = {}
        places = [index.setdefault(whole(tidy(level)), len(index)) for level in self.levels]
        counts = self.people().holding(np.array([*places, -1])[self.codes], len(index))
        return {
            value: count for value, count in zip(index, counts.tolist()) if count and not _is_blank(value)
        }

    @cached_property
    def _holds_ids(self) -> bool:
        is_named_so = len(self._holders) > FEW_LEVELS and names_people(self.column) and not self.is_measure
        return is_named_so or self.column == self.people().id_column

    @cached_property
    def _holds_categories(self) -> bool:
        counts = np.array(list(self._holders.values()))
        is_few = len(counts) <= min(FEW_LEVELS, counts.sum() / 2)
        return bool(is_few or counts[counts >= _SHARED].sum() >= _MOSTLY * counts.sum())

    @cached_property
    def _numbers_people(self) -> bool:
        """Whether nearly everyone has a whole number of their own, as in ids that the plan does not name."""
        numbers = sum(map(str.isdecimal, self._holders))
        return not self.is_measure and numbers >= max(_SHARED, _ONE_EACH * sum(self._holders.values()))

    def shows(self, value: str, held_as: str | None = None, is_planned: bool = False) -> bool:
        """Whether a report may show this value.

        `held_as` is the level that it stands for, as a label does. With `is_planned` the plan names it as a
        category, so one word is shown though few hold it.
        """
        value = tidy(value)
        if _is_blank(value) or _is_stock_word(value):
            return True
        if self._holds_ids:
            return False
        holders = self._holders.get(whole(value if held_as is None else tidy(held_as)), 0)
        if _SHORT_CODE.fullmatch(value):
            return not self._numbers_people or bool(_MISSING_CODE.fullmatch(value))
        if _DATE_OR_LONG_NUMBER.search(value) and not _MISSING_CODE.fullmatch(value):
            return holders >= _SHARED and self._holds_categories
        if holders >= _SHARED or _MISSING_CODE.fullmatch(value):
            return True
        return self._holds_categories and (holders > 1 or (value.isalpha() and (is_planned or not holders)))

    def one(self, value: str) -> str:
        """A value for a report: itself, or the word that it is withheld."""
        return value if self.shows(value) else WITHHELD

    def listing(self, values: Sequence[str], most: int = 8, quote: bool = True) -> str:
        """A list of values for a report: those that may be shown, and a count of the others."""
        shown = [value for value in values if self.shows(value)]
        return with_the_withheld(listing(shown, most, quote), len(values) - len(shown))


def with_the_withheld(shown: str, withheld: int, joiner: str = "and") -> str:
    """The words for some values, followed by a count of those that are withheld."""
    return f" {joiner} ".join(filter(None, (shown, counted(withheld, "withheld value") if withheld else "")))
