"""The backup file: a zip of a manifest and of each table's rows, in the text format of COPY.

It holds no SQL, since the migrations rebuild the schema. The embedded Postgres's own pg_dump is
built without TLS and refuses newer servers, so it could not serve an external database.
"""

import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Literal
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from pydantic import BaseModel

from service.platform.errors import StartupError

MANIFEST = "varserve-backup.json"

# What reading raises depends on which byte is wrong.
_DAMAGE = (BadZipFile, EOFError, KeyError, OSError, RuntimeError, ValueError, zlib.error)


class SavedTable(BaseModel):
    columns: list[str]
    rows: int


class _Heading(BaseModel):
    """What every release can read of any other's manifest."""

    format: int
    release: str
    revision: str


class Manifest(_Heading):
    format: Literal[1] = 1
    taken_at: datetime
    tables: dict[str, SavedTable]
    # The last value given out, for those that have given any.
    sequences: dict[str, int]


def member(table: str) -> str:
    return f"tables/{table}.tsv"


def require_free(path: Path) -> None:
    if os.path.lexists(path):
        raise StartupError(f"{path} exists; choose another name, or remove it first")


@contextmanager
def new_archive(path: Path) -> Iterator[ZipFile]:
    """The file appears whole or not at all, readable only by its owner, and replaces nothing."""
    try:
        with tempfile.TemporaryDirectory(prefix=".varserve-partial-", dir=path.parent) as scratch:
            partial = Path(scratch, "backup")
            partial.touch(mode=0o600)
            with ZipFile(partial, "w", ZIP_DEFLATED, compresslevel=1) as archive:
                yield archive
            _flush(partial)
            try:
                os.link(partial, path)
            except OSError:  # The name is taken, or the file system has no hard links.
                require_free(path)
                partial.rename(path)
        _flush(path.parent)
    except OSError as error:
        raise StartupError(f"cannot write {path}: {error.strerror}") from None


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def checked_archive(path: Path, revisions: list[str]) -> Iterator[tuple[ZipFile, Manifest]]:
    """A backup at one of `revisions`, whose every checksum holds."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise StartupError(f"cannot read {path}: {error.strerror}") from None
        try:
            archive = stack.enter_context(ZipFile(file))
            heading = _Heading.model_validate_json(text := archive.read(MANIFEST))
            if heading.format != 1 or heading.revision not in revisions:
                raise StartupError(
                    f"{path} was written by a newer release ({heading.release}); upgrade varserve"
                )
            manifest = Manifest.model_validate_json(text)
            for table in manifest.tables:
                with archive.open(member(table)) as rows:
                    while rows.read(2**20):
                        pass
        except _DAMAGE:
            raise StartupError(
                f"{path} is truncated, damaged or not a file of `varserve backup`; use another copy"
            ) from None
        yield archive, manifest
