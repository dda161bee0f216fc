"""Text whose columns are lined up with spaces, as in a printed report."""

import re
from bisect import bisect_right
from itertools import pairwise

from service.files import vocabulary
from service.files.errors import FileError

_LARGEST = 2**23
_HEAD_LINES = 100
_MOST_COLUMNS = 100
_PHRASE = re.compile(r"\S+(?: \S+)*")
_SPACES = re.compile(" +")
_RULE = re.compile(r"[-=_ ]*")


def rows(text: bytes, *, spaced: bool) -> list[list[str]] | None:
    """A row for each line, or None for other text. If `spaced`, it can be cut at every space."""
    if len(text) > _LARGEST or b"  " not in text[: 2**16] or b"\t" in text:
        return None
    lines = ["" if _RULE.fullmatch(line) else line for line in text.decode().split("\n")]
    start = next((at for at, line in enumerate(lines[:_HEAD_LINES]) if _is_header(line)), None)
    if start is None:
        return None
    labels = list(_PHRASE.finditer(lines[start]))
    body = [line for line in lines[start + 1 :] if re.search(r"\d", line)]
    counts = [len(_PHRASE.findall(line)) for line in body]
    even = all(len(line.split()) == len(labels) for line in (lines[start], *body))
    if 2 * sum(count > 1 for count in counts) <= len(body) or (spaced and even):
        return None
    least = min(len(labels), max(counts), 3)
    full = [line for line, count in zip(body, counts, strict=True) if count >= least]
    headers = {line.rstrip() for line in lines[start:] if not re.search(r"\d", line)}
    if sum(map(_is_header, headers)) < 2 and (cuts := _cuts(labels, full)):
        return [[line] for line in lines[:start]] + [_cells(line, cuts) for line in lines[start:]]
    if spaced and not _has_spare_words(lines[start:], set(full)):
        return None
    raise FileError(
        f"the file is a report in columns of fixed width, but its rows do not all line up under "
        f"the header on line {start + 1}; separate the columns with commas or tabs"
    )


def _cuts(labels: list[re.Match[str]], lines: list[str]) -> list[int]:
    """Where every line is blank between each two headers; none if a column has no header."""
    end = labels[-1].start()
    used = {at for line in lines for at, char in enumerate(line[:end]) if char != " "}
    shadow = "".join("x" if at in used else " " for at in range(end))
    cuts = []
    for left, right in pairwise(labels):
        if not (gaps := list(_SPACES.finditer(shadow, left.end(), right.start()))):
            return []
        cuts.append(max(gaps, key=lambda one: len(one[0])).end() - 1)
    columns = zip(*(_cells(line, cuts) for line in lines[:_HEAD_LINES]), strict=True)
    doubled = (all("  " in cell.strip(" $") for cell in column) for column in columns)
    return [] if any(doubled) else cuts


def _has_spare_words(lines: list[str], full: set[str]) -> bool:
    """Cut at every space, such a row would slip under the wrong headers."""
    width = 0
    for line in lines:
        if line not in full and _is_header(line):
            width = len(line.split())
        elif line in full and line.lstrip()[0].isalpha() and len(line.split()) > width:
            return True
    return False


def _is_header(line: str) -> bool:
    labels = _PHRASE.findall(line[:2000])
    plain = len(labels) <= _MOST_COLUMNS and len(line) < 2000 and not re.search(r'[,;|"]', line)
    return plain and sum(map(vocabulary.is_header, labels)) > 1


def _cells(line: str, cuts: list[int]) -> list[str]:
    if not any(line[cut : cut + 1].strip() for cut in cuts):
        return [line[start:end] for start, end in pairwise([0, *cuts, len(line)])]
    # A caption may run on over several columns, and a total may be wider than its own.
    cells = [""] * (len(cuts) + 1)
    for number, phrase in enumerate(_PHRASE.finditer(line)):
        at = phrase.start() if number == 0 and phrase[0][0].isalpha() else phrase.end() - 1
        cells[bisect_right(cuts, at)] += f" {phrase[0]}"
    return cells
