"""Numbers that lie so far from the rest of their column that they may be codes for 'missing'.

The thresholds are rules of thumb. They were set on the columns of real trials and on simulated skewed
measures, counts and doses, so that a real value seldom passes for a code.
"""

import re
from itertools import product

import numpy as np

from trialrisk.intake.raw import Array
from trialrisk.intake.values.matching import same_number

# 9, 99, 999.9, 88, 997, 777, −1, −9, −99 and their like, which need a smaller gap than other numbers.
_USUAL_CODE = re.compile(r"-?(9+[6-9]|88+|77+|9|9+\.9+)|-[1-8]|-9+[0-9]")
_MOST_CODES = 6  # at each end of a column
_LEAST_GAP = 3  # between a code and the nearest value
_LEAST_UNUSUAL = 20  # an unusual code is at least this far from zero and from the nearest value
_LARGEST_SHARE = 1 / 4  # of the rows; a value that more have may be a dose or a category
_NEIGHBOURS = 5  # the nearest values, which show how close and how frequent real ones are
_FEW_VALUES = 8  # below this, values that are not a scale such as 0 to 6 may be doses
_ONE_DIGIT = 9
# Gaps, in ranges of the other values: for a usual code, for a value that many share, and for any other.
_USUAL_GAP, _SPIKE_GAP, _ANY_GAP = 1 / 2, 1, 3
_USUAL_GAP_OF_ITSELF = 1 / 5  # so that 99 is no code among saturations of 90 to 94
_SPIKE = 3  # times as frequent as any of its neighbours
_REPEATED = 3  # rows
_NEGATIVE_GAP = 2  # times the range of its neighbours, for a negative code among values that are not
_LEAST_RATIO = 2  # an unusual code is this many times larger, or smaller, than the nearest value of its sign
_ENOUGH_FOR_A_TAIL = 25  # rows other than zeros, which show where the tail of a measure ends
_LONG_CODE = 100  # a usual code from here up is seldom a real value, even in a long tail
_SAMPLE = 1000  # rows, which are enough to clear most long columns without sorting them


def usual_code(value: float) -> str | None:
    """A value as text if it is a usual code for 'missing', such as 99 or −1, and otherwise None."""
    text = f"{value:.6g}" if value % 1 else f"{value:.0f}"
    if not _USUAL_CODE.fullmatch(text):
        return None
    return text if not value % 1 or same_number(np.array(value), float(text)) else None


def far_codes(values: Array) -> list[float]:
    """The few values at either end of a column that a wide gap parts from all the others, in order."""
    if not len(values):
        return []
    least, most = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    if not (usual_code(least) or usual_code(most)):
        if not (most - least > _LEAST_UNUSUAL and (least.is_integer() or most.is_integer())):
            return []
        if len(values) > 2 * _SAMPLE and _fills_both_ends(values[:: len(values) // _SAMPLE], least, most):
            return []
    distinct, counts = np.unique(values[values == values], return_counts=True)
    distinct = distinct.astype(float)
    for low, high in product(_cuts(distinct), _cuts(distinct[::-1])):
        end = len(distinct) - high
        if (
            (low or high)
            and end - low > 1
            and (not low or _stands_apart(distinct[:end][::-1], counts[:end][::-1], low))
            and (not high or _stands_apart(distinct[low:], counts[low:], high))
        ):
            return [*distinct[:low].tolist(), *distinct[end:].tolist()]
    return []


def _fills_both_ends(sample: Array, least: float, most: float) -> bool:
    """Whether a sample has too many values in each outer third of the range for either to hold only codes."""
    distinct, third = np.unique(sample), (most - least) / 3
    ends = [distinct < least + third, distinct > most - third, *([distinct < 0] if least < 0 else [])]
    return all(np.count_nonzero(end) > _MOST_CODES for end in ends)


def _cuts(distinct: Array) -> list[int]:
    """How many of the first values could be codes, by the gap that follows them. The most comes first."""
    first, cuts = distinct[: _MOST_CODES + 2].tolist(), [0]
    for count, (value, inner, next_inner) in enumerate(zip(first, first[1:], first[2:]), start=1):
        if not value or not (value.is_integer() or usual_code(value)):  # a zero is a true zero
            break
        gap = abs(value - inner)
        if gap >= _LEAST_GAP and (gap > _USUAL_GAP * abs(inner - next_inner) or value < 0 <= inner):
            cuts.append(count)
    return cuts[::-1]


def _stands_apart(distinct: Array, counts: Array, codes: int) -> bool:
    """Whether the last `codes` of these values, which rise or fall towards them, are far from the others."""
    end = _End(distinct[:-codes], counts[:-codes], distinct[-codes:], counts[-codes:])
    if end.is_only_negative and _is_a_negative_code(end):
        return True
    if end.gap <= _USUAL_GAP * end.span:
        return False
    return _is_a_usual_code(end) if end.is_usual else _is_an_unusual_code(end)


class _End:
    """The suspect values at one end of a column, and the rest. Both run from the other end outwards."""

    def __init__(self, rest: Array, rest_counts: Array, suspects: Array, counts: Array) -> None:
        self.rest, self.rest_counts, self.suspects, self.counts = rest, rest_counts, suspects, counts
        self.value, self.edge = float(suspects[0]), float(rest[-1])
        self.gap, self.span = abs(self.value - self.edge), abs(self.edge - float(rest[0]))
        self.is_only_negative = self.value < 0 <= self.edge

    @property
    def is_usual(self) -> bool:
        return all(map(usual_code, self.suspects.tolist())) and not 0 < self.value < self.edge

    @property
    def is_rare(self) -> bool:
        return bool(self.counts.sum() < _LARGEST_SHARE * (self.counts.sum() + self.rest_counts.sum()))

    @property
    def is_spike(self) -> bool:
        return bool(self.counts[0] >= _SPIKE * self.rest_counts[-_NEIGHBOURS:].max())

    @property
    def may_end_a_tail(self) -> bool:
        """Whether, on a log scale, it is nearer to the largest of the rest than that is to their median."""
        sizes = np.abs(np.repeat(self.rest, self.rest_counts))
        sizes = sizes[sizes > 0]
        if len(sizes) < _ENOUGH_FOR_A_TAIL:
            return True
        return bool(abs(self.value) / sizes.max() < sizes.max() / np.median(sizes))


def _is_a_negative_code(end: _End) -> bool:
    """Whether the only negative values are codes, however wide the range of the others."""
    is_large = -end.value >= _LEAST_UNUSUAL
    if not (is_large or (end.is_usual and len(end.rest) >= _NEIGHBOURS)):
        return False
    nearby = float(np.ptp(end.rest[-_NEIGHBOURS:]))
    if end.is_spike or (is_large and end.is_usual):
        return True
    return end.gap > nearby if end.counts[0] >= _REPEATED else end.gap >= _NEGATIVE_GAP * max(nearby, 1)


def _is_a_usual_code(end: _End) -> bool:
    size = abs(end.value)
    if size <= _ONE_DIGIT:
        return end.gap >= end.span and end.is_rare
    is_lone = end.counts.sum() == 1 and size < _LONG_CODE and end.gap <= _ANY_GAP * end.span
    return end.gap > _USUAL_GAP_OF_ITSELF * size and not (is_lone and end.may_end_a_tail)


def _is_an_unusual_code(end: _End) -> bool:
    size, rest = abs(end.value), end.rest
    if min(end.gap, size) < _LEAST_UNUSUAL or len(end.suspects) > len(rest):
        return False
    if end.value * end.edge > 0 and 1 / _LEAST_RATIO <= end.value / end.edge <= _LEAST_RATIO:
        return False
    if end.gap <= (_SPIKE_GAP if end.is_spike else _ANY_GAP) * end.span:
        return False
    if size < abs(end.edge):
        return end.is_rare
    if len(rest) >= _FEW_VALUES:
        return end.is_rare and (end.is_spike or not end.may_end_a_tail)
    is_a_scale = end.span < 2 * len(rest) and not (rest % 1).any()
    may_be_a_dose = not size % 5 and len(set(f"{size:.0f}")) > 1  # as 50 and 125 may, and 555 may not
    return is_a_scale and (not may_be_a_dose or (end.is_rare and len(rest) >= _NEIGHBOURS))
