"""The tables in JSON or XML: lists of records or of rows, parallel lists, and keyed objects."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from defusedxml import ElementTree  # type: ignore[import-untyped]

from service.files import vocabulary
from service.files.errors import FileError, FileTooLargeError, damaged, printable
from service.files.grid import Grid, Source, grid_of
from service.files.options import Limits
from service.files.vocabulary import bare

# A value in a tree takes several times the memory of a cell.
_CELLS_PER_VALUE = 5
_DEEPEST = 12
_MOST_TABLES = 200
_DAY = re.compile(r"\d{4}-\d\d-\d\d.*|(19|20)\d{6}|-?\d{9,19}")
_SPREADSHEET = "{urn:schemas-microsoft-com:office:spreadsheet}"

_Record = dict[str, Any]


class _Number(str):
    """As it was written, so that no digit is lost."""


def is_json(text: bytes) -> bool:
    return bool(re.match(rb'\s*(?:\{\s*["}]|\[\s*[\[{\]])', text[:200]))


def is_markup(text: bytes) -> bool:
    """Some vendors' text has headers such as <DATE>, but closes no tag."""
    opens = re.match(rb"\s*<[?!A-Za-z]", text[:200])
    return bool(opens and (opens[0][-1:] in b"?!" or re.search(rb"</|/>", text[: 2**16])))


def from_json(text: bytes, limits: Limits) -> list[Grid]:
    _check_values(text.count(b",") + text.count(b"[") + text.count(b"{"), limits)
    decoder = json.JSONDecoder(parse_float=_Number, parse_int=_Number, parse_constant=str)
    written, documents, end = text.decode(), [], 0
    with damaged("JSON"):
        while found := re.compile(r"\S").search(written, end):  # there may be one on each line
            document, end = decoder.raw_decode(written, found.start())
            documents.append(document)
    return _grids(documents[0] if len(documents) == 1 else documents, Source("json"), limits)


def from_markup(text: bytes, limits: Limits) -> list[list[Grid]]:
    """The tables of each sheet. Only a spreadsheet saved as XML has several."""
    if re.search(rb"(?i)<(?:!doctype html|html|body)|^\s*<table[^>]*>\s*<t[rhb]", text[:2000]):
        raise FileError("the file is an HTML page, not a table; save the table as CSV or xlsx")
    _check_values(text.count(b"<") + text.count(b"="), limits)
    with damaged("XML"):
        root = ElementTree.fromstring(text.decode().strip())
    if root.tag == f"{_SPREADSHEET}Workbook":
        with damaged("XML"):
            return [[_sheet(one, limits)] for one in root.iter(f"{_SPREADSHEET}Worksheet")]
    return [_grids({_local(root.tag): _tree(root, 0)}, Source("xml"), limits)]


def _check_values(count: int, limits: Limits) -> None:
    if count > (most := limits.max_cells // _CELLS_PER_VALUE):
        raise FileTooLargeError(
            f"the file has more than {most:,} values; send it in parts, or as CSV"
        )


def _sheet(sheet: Any, limits: Limits) -> Grid:
    def rows() -> Iterator[tuple[int, list[str], list[bool]]]:
        line = 0
        for row in sheet.iter(f"{_SPREADSHEET}Row"):
            line, cells, typed = int(row.get(f"{_SPREADSHEET}Index", line + 1)), [""], [False]
            for cell in row.iter(f"{_SPREADSHEET}Cell"):
                column = int(cell.get(f"{_SPREADSHEET}Index", len(cells)))
                merged = int(cell.get(f"{_SPREADSHEET}MergeAcross", 0))
                limits.check(rows=line, columns=max(column, len(cells)) + merged)
                data, skipped = cell.find(f"{_SPREADSHEET}Data"), column - len(cells)
                number = data is not None and data.get(f"{_SPREADSHEET}Type") == "Number"
                text = "" if data is None else "".join(data.itertext())
                cells += [""] * skipped + [text] + [""] * merged
                typed += [False] * skipped + [number] + [False] * merged
            yield line, cells[1:], typed[1:]

    name = printable(sheet.get(f"{_SPREADSHEET}Name", ""))
    return grid_of(rows(), Source("xml_spreadsheet", sheet=name), limits)


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _tree(element: Any, depth: int) -> Any:
    """An element as JSON would have it. A tag that repeats, or fills its parent, is a list."""
    text = (element.text or "").strip()
    if depth > _DEEPEST or not (len(element) or element.attrib):
        return text
    children = defaultdict(list)
    for child in element:
        children[_local(child.tag)].append(_tree(child, depth + 1))
    tree: _Record = {_local(name): value for name, value in element.attrib.items()}
    for tag, values in children.items():
        listed = len(values) > 1 or (len(children) == 1 and isinstance(values[0], dict))
        tree[tag] = values if listed else values[0]
    return tree | ({_local(element.tag): text} if text else {})


@dataclass
class _Finder:
    """Records by the path of keys that leads to them, so that like tables become one."""

    tables: dict[tuple[str, ...], list[_Record]] = field(default_factory=dict)

    def search(self, node: Any, path: tuple[str, ...], context: _Record) -> None:
        if len(path) > _DEEPEST or len(self.tables) > _MOST_TABLES:
            return
        if isinstance(node, list):
            if _all(node, list):
                self._add(path, (_positional(row) for row in node), context)
            elif _all(node, dict):
                self._add(path, map(_flat, node), context)
                for one in node:
                    self._search_within(one, path, context)
        elif isinstance(node, dict):
            if records := _labelled(node) or _keyed(node):
                self._add(path, records, context | _context(node))
            else:
                self._search_within(node, path, context)

    def _search_within(self, node: _Record, path: tuple[str, ...], context: _Record) -> None:
        if not (nested := {k: one for k, one in node.items() if isinstance(one, list | dict)}):
            return
        context = context | _context(node)
        if records := _parallel(node):
            self._add((*path[:-1], ""), records, context)
            return
        for name, child in nested.items():
            # In {"AAPL": [...], "MSFT": [...]} the keys are symbols, not names of tables.
            if re.fullmatch(r"[A-Z0-9^][A-Z0-9.=/:^-]{0,14}", name):
                self.search(child, (*path, ""), {"symbol": name} | context)
            else:
                self.search(child, (*path, name), context)

    def _add(self, path: tuple[str, ...], records: Iterable[_Record], context: _Record) -> None:
        if records := list(records):
            own = set(map(_subject, records[0]))
            inherited = {name: one for name, one in context.items() if _subject(name) not in own}
            self.tables.setdefault(path, []).extend(one | inherited for one in records)


def _all(values: Iterable[Any], kind: Any) -> bool:
    return bool(values) and all(isinstance(one, kind) for one in values)


def _is_plain(values: Iterable[Any]) -> bool:
    return not any(isinstance(one, list | dict) for one in values)


def _positional(row: Sequence[Any]) -> _Record:
    return {f"Unnamed: {number}": cell for number, cell in enumerate(row)}


def _flat(record: _Record, depth: int = 0) -> _Record:
    """A field of an inner object keeps its own name where that is telling and free."""
    flat = {name: one for name, one in record.items() if not isinstance(one, list | dict)}
    for name, inner in record.items():
        if isinstance(inner, dict) and depth < 3:
            for part, one in _flat(inner, depth + 1).items():
                vague = part in flat or part.lower() in ("amount", "value", "raw", "id", "currency")
                label = name if part.lower() in ("amount", "value", "raw") else f"{name} {part}"
                flat[label if vague else part] = one
    return flat


def _subject(name: str) -> str | None:
    """What a field says of all the records below it, if anything."""
    word = bare(name)
    if vocabulary.symbol_rank(name) in (0, 1, 2):
        return "symbol"
    if word in vocabulary.DATE or word in vocabulary.TIME:
        return "date"
    return (
        "currency"
        if word in vocabulary.CURRENCY
        else "account"
        if word in vocabulary.ACCOUNT
        else None
    )


def _context(node: _Record) -> _Record:
    """From the object's own fields, and from those of a part such as `meta`."""
    found = {}
    for name, one in node.items():
        inner = one if isinstance(one, dict) and "meta" in name.lower() else {}
        for label, value in (*inner.items(), (name, one)):
            label = re.sub(r"^\d\. ", "", label)
            subject = _subject(label) if isinstance(value, str) else None
            if subject and bare(label) != "code" and not (subject == "date" and inner):
                found[subject] = value
    return found


def _labelled(node: _Record) -> list[_Record]:
    """Rows beside a list of their columns' names, and perhaps an index."""
    names = next((node[k] for k in ("columns", "column_names", "fields") if k in node), None)
    rows = next((node[k] for k in ("data", "rows", "items", "values") if k in node), None)
    if not (isinstance(names, list) and isinstance(rows, list) and _all(rows, list)):
        return []
    names = [str(tuple(one)) if isinstance(one, list) else one for one in names]
    names = [str(one.get("name") if isinstance(one, dict) else one) for one in names]
    if len(set(names)) < len(names) or any(len(row) != len(names) for row in rows):
        raise FileError("the rows of the JSON do not have one value for each of its columns")
    records = [dict(zip(names, row, strict=True)) for row in rows]
    index = node.get("index")
    return (
        _indexed(index, records) if isinstance(index, list) and len(index) == len(rows) else records
    )


def _indexed(index: Sequence[Any], records: Iterable[_Record]) -> list[_Record]:
    name = "date" if all(_DAY.fullmatch(str(one)) for one in index) else "Unnamed: index"
    return [{name: label} | record for label, record in zip(index, records, strict=True)]


def _keyed(node: _Record) -> list[_Record]:
    """An object of rows, or of columns that are objects of cells."""
    if not node:
        return []
    if _is_plain(node.values()):
        numbers = _all(node.values(), _Number | None) or all(map(_DAY.fullmatch, node))
        return _indexed(list(node), ({"Unnamed: 1": v} for v in node.values())) if numbers else []
    if not _all(node.values(), dict) or not all(_is_plain(one.values()) for one in node.values()):
        return []
    inner = list(dict.fromkeys(name for one in node.values() for name in one))
    if len(inner) * len(node) > 4 * sum(map(len, node.values())) + 10**6:
        return []
    # One key over many, as in {"holdings": {"AAA": 5, "BBB": 7}}, names a column.
    if (_likeness_to_index(node), len(node) > 1) > (_likeness_to_index(inner), False):
        return _indexed(list(node), node.values())
    return _indexed(inner, ({name: one.get(row) for name, one in node.items()} for row in inner))


def _likeness_to_index(keys: Iterable[str]) -> int:
    sample = list(keys)[:50]
    if all(map(_DAY.fullmatch, sample)):
        return 3
    return 2 if sample[:1] == ["0"] else int(not any(map(vocabulary.is_header, sample)))


def _parallel(node: _Record) -> list[_Record]:
    """Lists of one length, wherever they lie in the object, are the columns of a table."""
    by_length: dict[int, _Record] = defaultdict(dict)

    def gather(part: _Record, depth: int) -> None:
        for name, one in part.items():
            one = (
                one[0]
                if isinstance(one, list) and len(one) == 1 and depth and not _is_plain(one)
                else one
            )
            if isinstance(one, dict) and depth < 3 and name.islower() and "meta" not in name:
                gather(one, depth + 1)
            elif isinstance(one, list) and one and _is_plain(one):
                by_length[len(one)].setdefault(name, one)

    gather(node, 0)
    columns = max(by_length.values(), key=len, default={})
    if len(columns) < 2 or not any(name in node for name in columns):
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _grids(document: Any, source: Source, limits: Limits) -> list[Grid]:
    finder = _Finder()
    finder.search(document, (), {})
    grids = []
    for path, records in finder.tables.items():
        names = list(dict.fromkeys(name for one in records for name in one))
        limits.check(rows=len(records), columns=len(names), cells=len(names) * len(records))
        title = printable(next((name for name in reversed(path) if name), ""))
        grids.append(grid_of(_rows(names, records), source, limits).with_source(title=title))
    if len(grids) > _MOST_TABLES or not any(map(len, grids)):
        raise FileError(
            f"the file is {source.format.upper()}, but holds no plain list of records; send one, "
            f"or CSV"
        )
    return grids


def _rows(names: list[str], records: list[_Record]) -> Iterator[tuple[int, list[str], list[bool]]]:
    """The names are line 1, as in a text file."""
    labels = ["" if name.startswith("Unnamed: ") else printable(name) for name in names]
    yield 1, labels, [False] * len(names)
    for line, record in enumerate(records, 2):
        cells = [record.get(name) for name in names]
        text = ["" if one is None else printable(str(one)) for one in cells]
        yield line, text, [isinstance(one, _Number) for one in cells]
