"""Excel and OpenDocument workbooks. The driver reads them, so their size has limits."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from datetime import date, datetime
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from claimwatch.config import limits
from claimwatch.errors import InputError, suggestion
from claimwatch.ingest.headers import HEADER_ROWS, Wanted, folded
from claimwatch.ingest.records import Record

Sheet = list[list[Any]]
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
# An error, or a formula that was saved without its result.
_NO_VALUE = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^>]* t="e"[^>]*>(?:<f[^>]*>[^<]*</f>|<f[^>]*/>)?<v>([^<]*)'
    rb'|(?![^>]* t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'
)
# Excel keeps 15 digits of a number.
_EXACT = 1e15


def read_sheet(
    content: bytes, named: str | None, wanted: Wanted, where: str, section: str
) -> tuple[str, Sheet]:
    """The named sheet, else the only one that has the wanted columns."""
    try:
        faults = _inspect(content, where)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [one.name for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
        if named is not None:
            matches = [name for name in names if folded(name) == folded(named)]
            if not matches:
                raise InputError(
                    f'{where}: there is no sheet "{named}". {suggestion(named, names)}'
                )
            names = [named] if named in matches else matches
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        tops = {name: sheet.to_python(nrows=HEADER_ROWS) for name, sheet in sheets.items()}
        name = _choose({name: top for name, top in tops.items() if top}, wanted, where, section)
        rows: Sheet = sheets[name].to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError) as error:
        raise InputError(
            f"{where}: this workbook cannot be opened ({error}). If it has a password, save a "
            "copy without one."
        ) from None
    # The library reads an error as an empty cell, which would pass for a blank.
    for row, column, text in faults.get(name, ()):
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    return name, rows


def sheet_records(rows: Sheet, numeric: Collection[int] = ()) -> Iterator[Record]:
    """As text. In the `numeric` columns, a number's spelling says nothing of a decimal mark."""
    width = max(map(len, rows), default=0)
    for line, row in enumerate(rows, start=1):
        cells = [cell_text(cell, at in numeric, _EXACT) or "" for at, cell in enumerate(row)]
        yield line, cells + [""] * (width - len(cells))


def cell_text(cell: Any, numeric: bool = False, exact: float = 2**53) -> str | None:
    """A typed cell in a spelling that reads back as the same value."""
    if isinstance(cell, str):
        return cell
    if cell is None or pd.isna(cell) is True:
        return None
    if isinstance(cell, float | np.floating):
        number = float(cell)
        if abs(number) >= exact:
            return f"{number:.16e}"
        if number.is_integer():
            return str(int(number))
        return f"{number}e0" if numeric and "e" not in str(number) else str(number)
    if isinstance(cell, datetime):
        return cell.replace(tzinfo=None).isoformat(" ")
    return cell.isoformat() if isinstance(cell, date) else str(cell)


def _choose(tops: dict[str, Sheet], wanted: Wanted, where: str, section: str) -> str:
    if not tops:
        raise InputError(f"{where}: the workbook, or the sheet named, is empty.")

    def score(top: Sheet) -> int:
        rows = [cells for _, cells in sheet_records(top)]
        # With no column asked for, the sheet with the most cells is the likeliest.
        filled = sum(bool(cell) for row in rows for cell in row)
        return max(map(wanted.score, rows)) if wanted.fields else filled

    scores = {name: score(top) for name, top in tops.items()}
    best = [name for name in scores if scores[name] == max(scores.values())]
    if len(best) > 1 and scores[best[0]] and wanted.fields:
        listed = " and ".join(f'"{name}"' for name in best[:10])
        raise InputError(
            f"{where}: the sheets {listed} each have the columns. Set {section}.sheet."
        )
    return best[0]


def _inspect(content: bytes, where: str) -> dict[str, list[tuple[int, int, str]]]:
    """Refuse what would not fit in memory, and find each sheet's cells that have no value."""
    if not content.startswith(b"PK"):
        return {}
    faults = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(item.file_size for item in archive.infolist()) > limits.WORKBOOK_UNPACKED_BYTES:
            raise InputError(
                f"{where}: the workbook unpacks to more than the limit of "
                f"{limits.WORKBOOK_UNPACKED_BYTES:,} bytes. Save it as CSV or Parquet."
            )
        for name, member in _sheet_members(archive).items():
            xml = archive.read(member)
            last_row, letters = 0, set()
            for cell in _FILLED_CELL.finditer(xml):
                last_row = max(last_row, int(cell[2]))
                letters.add(cell[1])
            if (cells := last_row * max(map(_column, letters), default=0)) > limits.SHEET_CELLS:
                raise InputError(
                    f'{where}: sheet "{name}" spans {cells:,} cells; the limit is '
                    f"{limits.SHEET_CELLS:,}. Delete stray cells, or save it as CSV."
                )
            faults[name] = [
                (int(row) - 1, _column(column) - 1, text.decode() or "a formula with no result")
                for column, row, text in _NO_VALUE.findall(xml)
            ]
    return faults


def _sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    members = set(archive.namelist())
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= members:
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    found = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        target = targets.get(link, "")
        found[sheet.get("name", "")] = target[1:] if target.startswith("/") else f"xl/{target}"
    return {name: member for name, member in found.items() if member in members}


def _column(letters: bytes) -> int:
    return sum(26**power * (letter - 64) for power, letter in enumerate(reversed(letters)))
