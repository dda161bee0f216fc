"""Unpack an upload, and hand it to the reader of its format."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterator
from typing import IO

from service.files import delimited, records
from service.files.decoding import decode
from service.files.errors import FileError, damaged
from service.files.grid import Grid, chosen_sheets
from service.files.options import FileOptions, Limits
from service.files.results import Compression, Format

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_COMPOUND = b"\xd0\xcf\x11\xe0"
_MOST_MEMBERS = 10_000
_OTHER_FORMATS = {
    b"OFXHEADER": "an OFX statement",
    b"%PDF": "a PDF document",
    b"\xfd7zXZ": "packed with xz",
    b"BZh9": "packed with bzip2",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"ARROW1": "an Arrow file",
    _GZIP: "packed twice",
}


def sheets(content: bytes, options: FileOptions, limits: Limits) -> Iterator[list[Grid]]:
    """The grids of each sheet. Only JSON and XML come cut into tables, and have several."""
    limits.check(size=len(content))
    content, compression = _unpacked(content, limits)
    for grids in _sheets(content, options, limits):
        yield [grid.with_source(compression=compression) for grid in grids]


def _sheets(content: bytes, options: FileOptions, limits: Limits) -> Iterator[list[Grid]]:
    for start, other in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise FileError(f"the file is {other}; send CSV, xlsx or Parquet, plain or in gzip")
    kind = _workbook_format(content, limits)
    if kind == "xlsx":
        from service.files import workbook

        archive = _archive(content, limits)
        yield from ([one] for one in workbook.grids(archive, content, options.sheet, limits))
    elif kind:
        from service.files import calamine

        found = calamine.grids(content, kind, limits)
        named = [(one.source.sheet or "", visible, [one]) for one, visible in found]
        yield from chosen_sheets(named, options.sheet)
    elif content.startswith(b"PAR1"):
        from service.files import parquet

        yield [parquet.grid(content, limits)]
    else:
        text, encoding, guessed = decode(content, options.encoding, limits)
        for grids in _text_sheets(text, options, limits):
            yield [one.with_source(encoding=encoding, encoding_guessed=guessed) for one in grids]


def _text_sheets(text: bytes, options: FileOptions, limits: Limits) -> list[list[Grid]]:
    if records.is_json(text):
        return [records.from_json(text, limits)]
    if not records.is_markup(text):
        return [[delimited.grid(text, options, limits)]]
    named = [(one[0].source.sheet or "", True, one) for one in records.from_markup(text, limits)]
    return chosen_sheets(named, options.sheet)


def _workbook_format(content: bytes, limits: Limits) -> Format | None:
    if not content.startswith(_ZIP):
        return "xls" if content.startswith(_COMPOUND) else None
    names = _archive(content, limits).namelist()
    return "ods" if "content.xml" in names else "xlsb" if "xl/workbook.bin" in names else "xlsx"


def _unpacked(content: bytes, limits: Limits) -> tuple[bytes, Compression | None]:
    if content.startswith(_GZIP):
        with damaged("gzip file"):
            return _read_within(lambda: gzip.open(io.BytesIO(content)), limits), "gzip"  # type: ignore[arg-type,return-value]
    if not content.startswith(_ZIP):
        return content, None
    archive = _archive(content, limits)
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    names = [name for name in names if not name.endswith("/")]
    if "[Content_Types].xml" in names or "content.xml" in names:
        return content, None
    if len(names) != 1:
        raise FileError(f"the zip archive holds {len(names)} files; send them one at a time")
    with damaged("zip archive"):
        return _read_within(lambda: archive.open(names[0]), limits), "zip"


def _archive(content: bytes, limits: Limits) -> zipfile.ZipFile:
    if content.count(b"PK\x01\x02") > _MOST_MEMBERS:
        raise FileError(f"the zip archive holds over {_MOST_MEMBERS:,} files; send one table")
    with damaged("zip archive or workbook"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    members = archive.infolist()
    # zipfile reads no further than the declared size, and only these methods in bounded steps.
    limits.check(size=sum(member.file_size for member in members))
    if {member.compress_type for member in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise FileError("the zip archive uses an unusual compression method; pack it with deflate")
    return archive


def _read_within(opened: Callable[[], IO[bytes]], limits: Limits) -> bytes:
    """Keep only a small file while measuring, so that a bomb costs little memory."""
    size, chunks = 0, []
    with opened() as stream:
        while chunk := stream.read(2**20):
            size += len(chunk)
            limits.check(size=size)
            if size <= limits.max_bytes // 8:
                chunks.append(chunk)
    if size <= limits.max_bytes // 8:
        return b"".join(chunks)
    chunks.clear()
    with opened() as stream:
        return stream.read(size)
