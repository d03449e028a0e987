"""The weight that an SPSS file declares with WEIGHT BY, which pyreadstat does not report."""

import struct

# Places in the file's header, in bytes. The records of the variables follow it.
_LAYOUT_AT, _WEIGHT_AT, _HEADER = 64, 76, 176
_LAYOUTS = (2, 3)  # read in the wrong byte order, the code is neither
_VARIABLE = 32  # bytes of a variable's record, before its label and its missing values
_NUMERIC = 0


def weight_among_numbers(content: bytes) -> int | None:
    """The place of the weight among the numeric variables of a sound .sav or .zsav file, or None.

    The header counts records, of which a text has one for every eight bytes and a number has just one.
    """
    order = "<" if struct.unpack_from("<i", content, _LAYOUT_AT)[0] in _LAYOUTS else ">"
    (weight,) = struct.unpack_from(f"{order}i", content, _WEIGHT_AT)
    at, numbers = _HEADER, 0
    for record in range(1, weight + 1):
        record_type, kind, has_label, missing = struct.unpack_from(f"{order}4i", content, at)
        if record_type != 2:  # past the last variable
            break
        if record == weight and kind == _NUMERIC:
            return numbers
        numbers += kind == _NUMERIC
        at += _VARIABLE
        if has_label:
            (length,) = struct.unpack_from(f"{order}i", content, at)
            at += 4 + length + -length % 4
        at += 8 * abs(missing)
    return None
