"""A column of one file in the rows of another, and where two columns of one name disagree."""

from dataclasses import replace

import numpy as np

from trialrisk.intake.numbers import number, whole
from trialrisk.intake.raw import LONG_NUMBER, Array, RawColumn, tidy
from trialrisk.intake.values.matching import same_number


def with_gaps(column: RawColumn, rows: Array) -> RawColumn:
    """These rows of the column, where a place of −1 gives an empty cell."""
    if (
        column.texts is None
        and column.values.dtype.kind != "f"
        and (np.abs(column.values) >= LONG_NUMBER).any()
    ):
        column = replace(column, values=column.coded()[0], texts=column.coded()[1])
    values = np.append(column.values, np.nan if column.texts is None else -1)[rows]
    return replace(
        column,
        values=values,
        declared_missing=column.declared_missing and with_gaps(column.declared_missing, rows),
    )


def not_held_by(own: RawColumn, other: RawColumn) -> Array:
    """The rows in which a column has a value, and the other has a different one or none."""
    (own_codes, own_texts), (other_codes, other_texts) = own.coded(), other.coded()

    def agree(first: str, second: str) -> bool:
        if first == second or not tidy(first):
            return True
        names = [
            {whole(tidy(text)), one.value_labels.get(text, text)}
            for text, one in ((first, own), (second, other))
        ]
        a, b = number(tidy(first)), number(tidy(second))
        equal = (
            a is not None
            and b is not None
            and bool(same_number(np.array(a), b) | same_number(np.array(b), a))
        )
        return equal or bool(names[0] & names[1])

    own_texts, other_texts = ["", *own_texts], ["", *other_texts]
    width = len(other_texts)
    pairs, member = np.unique((own_codes.astype(np.int64) + 1) * width + other_codes + 1, return_inverse=True)
    agreeing = [agree(own_texts[pair // width], other_texts[pair % width]) for pair in pairs.tolist()]
    return ~np.array(agreeing)[member]
