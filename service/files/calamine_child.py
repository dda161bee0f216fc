"""A program: a workbook comes in, and lines of JSON go out. It imports nothing of the service.

Each sheet is [name, visible], then [line, cells, which are numbers] for each row, then null.
"""

import io
import json
import resource
import sys
from contextlib import suppress
from datetime import date, time

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum


def _text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    # Every number arrives as a float, a code such as 7203 too.
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def main(memory: int, cells: int, size: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError, OSError):  # macOS has no such limit
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    for about in book.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_name(about.name)
        if (cells := cells - (sheet.total_height + 1) * (sheet.total_width + 1)) < 0:
            raise MemoryError
        print(json.dumps([about.name, about.visible == SheetVisibleEnum.Visible]))
        for line, row in enumerate(sheet.to_python(skip_empty_area=False), 1):
            while row and row[-1] == "":
                row.pop()
            text = list(map(_text, row))
            if (size := size - sum(map(len, text))) < 0:
                raise MemoryError
            if row:
                print(json.dumps([line, text, [int(type(one) in (int, float)) for one in row]]))
        print("null")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
