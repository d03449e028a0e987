"""Where two files disagree about a column that both have."""

import numpy as np

from trialrisk.intake.numbers import number, whole
from trialrisk.intake.raw import Array, RawColumn, tidy
from trialrisk.intake.values.matching import same_number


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
