"""Why a file is refused, and the text that may leave the reader."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import quote

from varcore import VarError

LONGEST_SYMBOL = 100
NEVER_CALCULATED = (
    "the workbook has formulas that were never calculated, which are read as empty: open it in a "
    "spreadsheet program, recalculate it, save it and upload again"
)
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


class FileError(VarError):
    code = "unreadable_file"

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


class FileTooLargeError(FileError):
    code = "too_large"


class NoTableError(FileError):
    """Nothing that was looked for is here, so another table may be tried."""


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def shortened(text: str, limit: int = 60) -> str:
    return printable(text if len(text) <= limit else text[: limit - 3] + "...")


def shown(text: str) -> str:
    """A cell or an option, quoted for a message."""
    return f"'{shortened(text)}'"


def parameter(name: str, value: object) -> str:
    """An option as it can be pasted into a URL."""
    return f"?{name}={quote(shortened(str(value), 200), safe=',/')}"


def check_symbol(text: str) -> str:
    """Return `text` if it can name a series."""
    if not 1 <= len(text) <= LONGEST_SYMBOL:
        raise FileError(
            f"the symbol {shown(text)} has {len(text)} characters; use 1 to {LONGEST_SYMBOL}"
        )
    if _UNPRINTABLE.search(text):
        raise FileError(f"the symbol {shown(text)} holds a control character; remove it")
    if text != text.strip():
        raise FileError(f"the symbol {shown(text)} begins or ends with a space; remove it")
    return text


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Around a library that opens a container: on broken bytes these raise nearly anything."""
    try:
        yield
    except FileError:
        raise
    except Exception as error:
        raise FileError(
            f"the {kind} is damaged or cut short ({shortened(str(error), 120)}); export it again"
        ) from error
