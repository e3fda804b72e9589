"""The cells of a line of text, and the numbers in them."""

import csv
import math
import re
import unicodedata

from qlbm_compiler.base.errors import InputError

DELIMITERS = (";", "\t", "|", ",", " ")
"""A space stands for any run of blanks."""
COMMENT_STARTS = ("#", "%", "!", "//")
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+)|(?<=\.\d{2})([+-]\d{3})|(?<=\d{3})([+-]\d{3}))?")
"""Fortran may write D for E, and has no room for either beside an exponent of three digits."""
_RUN_TOGETHER = re.compile(r"(?<=\d)(?=-\d*\.\d)")
"""A minus sign can fill the only blank between two of Fortran's columns."""
_NO_NUMBER = re.compile(r"\D*|#.*|[+-]?(?:1[.,]#|nan).*", re.I)
"""Such as n/a, a spreadsheet's #DIV/0!, or Windows's 1.#QNAN."""
_WORDS = {"true": 1.0, "false": 0.0, ".true.": 1.0, ".false.": 0.0, "t": 1.0, "f": 0.0}


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in _RUN_TOGETHER.sub(" ", line).split()]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"a line cannot be read ({error}); check its quotes") from None


def number(cell: str) -> float | None:
    """None if it is not one. No field has thousands separators, so a comma can only be a decimal one."""
    plain = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if found := _NUMBER.fullmatch(plain.replace(",", ".")):
        return float(f"{found[1]}e{found[2] or found[3] or found[4] or 0}")
    return math.nan if plain.lower().lstrip("+-") in ("nan", "inf", "infinity") else None


def value(cell: str) -> float:
    """NaN for a cell with no number or truth value."""
    found = number(cell)
    return _WORDS.get(cell.lower(), math.nan) if found is None else found


def is_unreadable(cell: str) -> bool:
    """Whether it holds a value in a form that is not read, such as (0.5). Such a cell is no gap."""
    return number(cell) is None and not _NO_NUMBER.fullmatch(cell)


def numeric_cells(line: str) -> tuple[str, list[str]] | None:
    """The first delimiter that cuts the line into nothing but numbers, and those."""
    for delimiter in DELIMITERS:
        if delimiter in line or delimiter == " ":
            cells = split_cells(line.strip("\n"), delimiter)
            if delimiter == "\t" and not all(cells[:-1]):
                continue  # Tabs that only line the columns up.
            if any(cells) and all(number(cell) is not None or cell.lower() in _WORDS for cell in cells if cell):
                return delimiter, cells
    return None
