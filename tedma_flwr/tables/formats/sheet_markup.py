"""What a sheet's author sees and calamine does not pass on: errors, percentages and hidden rows."""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree

_BUILT_IN_PERCENTAGES = {"9", "10"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]')  # a % sign in here is only shown, and scales nothing
_WORTH_PARSING = re.compile(rb"""t\s*=\s*["']e["']|<(?:\w+:)?f[ />]|hidden\s*=\s*["'][1t]""")
_ADDRESS = re.compile(r"([A-Z]+)\d+")
_TABLE, _OFFICE = (f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("table", "office"))


@dataclass
class Markup:
    """Rows and columns are counted from 0. `failed` holds errors such as #DIV/0!, and formulas never worked out."""

    failed: dict[tuple[int, int], str] = field(default_factory=dict)
    percentages: list[tuple[int, int]] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)


class _Parts:
    """The files within a workbook. Their names are compared without regard to case, as the format asks."""

    def __init__(self, content: bytes) -> None:
        self._file = zipfile.ZipFile(io.BytesIO(content))
        self._names = {self._key(name): name for name in self._file.namelist()}

    def __contains__(self, name: str) -> bool:
        return self._key(name) in self._names

    def read(self, name: str) -> bytes:
        return self._file.read(self._names.get(self._key(name), name))

    @staticmethod
    def _key(name: str) -> str:
        return posixpath.normpath(name.replace("\\", "/")).lstrip("/").lower()


def markup_of(content: bytes, sheet: str, height: int, width: int) -> Markup:
    """The markup of a sheet of that size in an .xlsx or .ods file. That of .xls and .xlsb files is not read."""
    if content.startswith(b"PK"):
        file = _Parts(content)
        if "xl/workbook.xml" in file:
            return _xlsx_markup(file, sheet)
        if "content.xml" in file:
            return _ods_markup(file.read("content.xml"), sheet, height, width)
    return Markup()


def _xlsx_markup(file: _Parts, sheet: str) -> Markup:
    cells, percent_styles, markup = _sheet_xml(file, sheet), _percent_styles(file), Markup()
    if not percent_styles and not _WORTH_PARSING.search(cells):
        return markup
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(cells)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        space = element.tag.removesuffix("row")
        row, column = int(element.get("r", row + 2)) - 1, -1  # a row or cell with no address follows the last
        if element.get("hidden") in ("1", "true"):
            markup.hidden_rows.append(row)
        for cell in element:
            address = _ADDRESS.fullmatch(cell.get("r", ""))
            column = _column_at(address[1]) if address else column + 1
            value = cell.findtext(f"{space}v")
            if cell.get("t") == "e":
                markup.failed[row, column] = value or "#ERROR"
            elif not value and cell.get("t") not in ("str", "inlineStr") and cell.find(f"{space}f") is not None:
                markup.failed[row, column] = "a formula with no saved value"
            elif value and cell.get("t", "n") == "n" and cell.get("s", "0") in percent_styles:
                markup.percentages.append((row, column))
        element.clear()
    return markup


def _column_at(letters: str) -> int:
    place = 0
    for letter in letters:
        place = 26 * place + ord(letter) - ord("A") + 1
    return place - 1


def _sheet_xml(file: _Parts, name: str) -> bytes:
    sheets = ElementTree.fromstring(file.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
    wanted = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(file.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == wanted)
    return file.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _percent_styles(file: _Parts) -> set[str]:
    if "xl/styles.xml" not in file:
        return set()
    styles = ElementTree.fromstring(file.read("xl/styles.xml"))
    formats = _BUILT_IN_PERCENTAGES | {
        custom.get("numFmtId")
        for custom in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in _LITERAL.sub("", custom.get("formatCode", ""))
    }
    in_order = styles.iterfind("{*}cellXfs/{*}xf")
    return {str(place) for place, style in enumerate(in_order) if style.get("numFmtId") in formats}


def _ods_markup(content: bytes, sheet: str, height: int, width: int) -> Markup:
    markup, top = Markup(), 0
    if not re.search(rb"""["'](?:percentage|filter|collapse|error)["']""", content):
        return markup
    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table")
    for element in next(table for table in tables if table.get(f"{_TABLE}name") == sheet).iter(f"{_TABLE}table-row"):
        rows, left = range(top, min(height, top + int(element.get(f"{_TABLE}number-rows-repeated", 1)))), 0
        if element.get(f"{_TABLE}visibility") in ("filter", "collapse"):
            markup.hidden_rows += rows
        for cell in element:
            columns = range(left, min(width, left + int(cell.get(f"{_TABLE}number-columns-repeated", 1))))
            places = ((row, column) for row in rows for column in columns)
            if any(key.endswith("}value-type") and value == "error" for key, value in cell.items()):
                markup.failed |= dict.fromkeys(places, "".join(cell.itertext()).strip() or "#ERROR")
            elif cell.get(f"{_OFFICE}value-type") == "percentage":
                markup.percentages += places
            left = columns.stop
        top = rows.stop
    return markup
