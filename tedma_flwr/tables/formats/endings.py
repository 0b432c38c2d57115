"""Whether a file ends where it should, for the formats in which pyreadstat reads a cut one without complaint."""

import re
from typing import Literal

RECORD = 80  # a SAS transport file is made of records of this many bytes
_ROWS_HEADER = re.compile(rb"HEADER RECORD\*{7}OBS(V8|  )   HEADER RECORD!{7}(.{32})", re.DOTALL)
_STATA_NUMBERS = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}  # bytes for each type; a lower code is a text's length


def transport_ending(data_set: bytes, row_bytes: int) -> Literal["whole", "cut", "either"]:
    """Whole rows are followed by blanks up to the record's end, and version 8 may also state their number.

    Version 5 does not, so a file that ends with both a row and a record may be either whole or cut.
    """
    header = next((found for found in _ROWS_HEADER.finditer(data_set) if found.start() % RECORD == 0), None)
    if header is None:
        return "cut"
    rows, left_over = divmod(len(data_set) - header.end(), max(row_bytes, 1))
    if data_set[len(data_set) - left_over :].strip(b" \0") or left_over > RECORD:
        return "cut"
    if header[1] == b"V8" and (stated := re.match(rb" *(\d+) *$", header[2])):
        return "whole" if rows >= int(stated[1]) else "cut"
    return "either" if not left_over and data_set[-row_bytes:].strip(b" ") else "whole"


def stata_is_whole(content: bytes) -> bool:
    """The labels of values come last, so a cut can take them and leave every row."""
    if content.startswith(b"<stata_dta>"):
        return b"</stata_dta>" in content[-4096:]
    order: Literal["big", "little"] = "big" if content[1] == 1 else "little"

    def number(at: int, size: int) -> int:
        return int.from_bytes(content[at : at + size], order)

    columns, rows, header = number(4, 2), number(6, 4), 109
    # For each column: its type, name, place in the sort order, display format, the name of its labels, and its own.
    at = header + columns * (1 + 33 + 2 + (12 if content[0] == 113 else 49) + 33 + 81) + 2
    while number(at, 1):  # notes, each with its length
        at += 5 + number(at + 1, 4)
    at += 5 + rows * sum(_STATA_NUMBERS.get(code, code) for code in content[header : header + columns])
    while at < len(content):  # sets of labels, each with its length and name
        at += 40 + number(at, 4)
    return at == len(content)
