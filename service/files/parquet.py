"""A Parquet file as a grid: its column names are line 1."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from service.files.errors import FileError, damaged, shown
from service.files.grid import Grid, GridBuilder, Source, Strings
from service.files.options import Limits

_BATCH_CELLS = 500_000


def grid(content: bytes, limits: Limits) -> Grid:
    with damaged("Parquet file"):
        metadata = pq.read_metadata(pa.BufferReader(content))
        _measure(metadata, limits)
        # As dictionaries, since a long string repeated in every row takes no room in the file.
        file = pq.ParquetFile(
            pa.BufferReader(content), read_dictionary=list(range(metadata.num_columns))
        )
        fields = list(file.schema_arrow)
        for field in fields:
            if pa.types.is_nested(field.type):
                raise FileError(f"column {shown(field.name)} is nested; send a flat table")
        builder = GridBuilder(limits)
        builder.add_rows([[re.sub(r"^__index_level_\d+__$", "", one.name) for one in fields]], [1])
        typed = [_is_number(field.type) for field in fields]
        line, width = 2, len(fields)
        for batch in file.iter_batches(max(_BATCH_CELLS // width, 1), use_threads=False):
            count = batch.num_rows
            limits.check(size=sum(_unpacked_size(column) for column in batch.columns))
            by_column = pa.concat_arrays([_text(column) for column in batch.columns])
            by_row = by_column.take(np.arange(count * width).reshape(width, count).T.ravel())
            builder.add(
                by_row, np.full(count, width), line + np.arange(count), np.tile(typed, count)
            )
            line += count
        return builder.build(Source("parquet"))


def _measure(metadata: Any, limits: Limits) -> None:
    rows, columns = metadata.num_rows, metadata.num_columns
    limits.check(rows=rows, columns=columns, cells=rows * columns)
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    limits.check(size=sum(group.total_byte_size for group in groups))
    limits.check(size=rows * sum(max(column.length or 0, 0) for column in metadata.schema))


def _is_number(kind: Any) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _unpacked_size(column: Any) -> int:
    if not pa.types.is_dictionary(column.type):
        return int(column.nbytes)
    lengths = pc.binary_length(column.dictionary.cast(pa.string()))
    return int(pc.sum(lengths.take(column.indices)).as_py() or 0)


def _text(column: Any) -> Strings:
    """Floats are written with the fewest digits that read back as the same float."""
    if pa.types.is_timestamp(column.type):
        # Formatting is slow, and a long table repeats each timestamp many times.
        encoded = column.dictionary_encode()
        text = encoded.dictionary.cast(pa.string()).take(encoded.indices)
    else:
        text = column.cast(pa.string())
    text.validate(full=True)
    return text.fill_null("")
