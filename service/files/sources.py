"""Unpack an upload, and hand it to the reader of its format."""

import gzip
import io
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, TypeVar

from service.files import delimited
from service.files.errors import FileError, NoTableError, damaged, parameter, shown
from service.files.grid import Grid
from service.files.options import FileOptions, Limits
from service.files.results import Compression
from varcore.notices import listed

_Found = TypeVar("_Found")

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_MOST_MEMBERS = 10_000
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one locked with a password",
    b"%PDF": "a PDF document",
    b"\xfd7zXZ": "packed with xz",
    b"BZh9": "packed with bzip2",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"ARROW1": "an Arrow file",
    _GZIP: "packed twice",
}


def find_in(
    content: bytes, options: FileOptions, limits: Limits, find: Callable[[Grid], _Found]
) -> _Found:
    """Apply `find` to the file's grid; in a workbook, to the one sheet where it finds a table."""
    found, refusals = [], []
    for grid in _grids(content, options, limits):
        if not len(grid):
            continue
        try:
            found.append((grid.source.sheet or "", find(grid)))
        except NoTableError as error:
            refusals.append(error)
        except FileError as error:
            if grid.source.sheet is None or options.sheet is not None:
                raise
            hint = f"to read another sheet than {shown(grid.source.sheet)}, add ?sheet="
            raise type(error)(f"{error}; {hint}") from error
        if len(found) > 1:
            names = [name for name, _ in found]
            raise FileError(
                f"more than one sheet holds a table ({listed(map(shown, names))}); choose one "
                f"with {parameter('sheet', names[0])}"
            )
    if not found:
        raise refusals[0] if refusals else FileError("the file is empty")
    return found[0][1]


def _grids(content: bytes, options: FileOptions, limits: Limits) -> Iterator[Grid]:
    limits.check(size=len(content))
    content, compression = _unpacked(content, limits)
    if content.startswith(_ZIP):
        from service.files import workbook

        for grid in workbook.grids(_archive(content, limits), content, options.sheet, limits):
            yield grid.with_source(compression=compression)
        return
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise FileError(f"the file is {kind}; send CSV, xlsx or Parquet, plain or in gzip")
    if content.startswith(b"PAR1"):
        from service.files import parquet

        yield parquet.grid(content, limits).with_source(compression=compression)
    else:
        yield delimited.grid(content, options, limits).with_source(compression=compression)


def _unpacked(content: bytes, limits: Limits) -> tuple[bytes, Compression | None]:
    if content.startswith(_GZIP):
        with damaged("gzip file"):
            return _read_within(lambda: gzip.open(io.BytesIO(content)), limits), "gzip"  # type: ignore[arg-type,return-value]
    if not content.startswith(_ZIP):
        return content, None
    archive = _archive(content, limits)
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    names = [name for name in names if not name.endswith("/")]
    if "[Content_Types].xml" in names:
        return content, None
    if "content.xml" in names:
        raise FileError("the file is an OpenDocument spreadsheet; save it as xlsx or CSV")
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
