"""Numbers, parsed by whole column: one cell rarely shows which mark is the decimal one."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.files.errors import FileError
from service.files.grid import Cells, Strings, mask, matches, spread, strings
from service.files.options import LARGEST_AMOUNT, DecimalMark, Separator
from service.files.vocabulary import CURRENCY_CODES
from varcore.numerics.arrays import BoolArray, FloatArray

_MARKERS = (
    "na n/a n.a. n.a nan -nan nat <na> null none nil missing nd n.d. n/d n.v. k.a. nc . .. ... "
    "- -- --- \u2013 \u2014 \u2212 ? \\n #na #nv #n/d #n/b #н/д #value! #div/0! #ref! #num! #name? "
    "#null! #wert! #zahl! #bezug! #valeur! #nombre! #¡valor! #¡div/0! #valore! #valor!"
)
_MISSING = strings(["", *_MARKERS.split()])
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(5)]
MISSING_CODES = [*(-one for one in _NINES), *(one for one in _NINES if one > 999)]
_ZERO, _AFTER_NINE = strings(["0", ":"])
_SIGN = (
    r"(?:US|AU|CA|HK|NZ|[ACSR])?[$€£¥₹₩₽₺₪￥]|元|円|zł|Kč|Ft|kr\.?|Rs\.?|S?Fr\.?|GBp|"
    + "|".join(CURRENCY_CODES)
)
_SURE_POINT = re.compile(r"\.(?!\d{3}(?!\d))")
_SPACE = "[ \xa0\u2009\u202f]"
_GROUP = "[ \xa0\u2009\u202f'\u2019]"
_MINUS = "[-\u2212\u2013]"
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_LOOSE = (
    rf"(?:{_SIGN}|{_SPACE}|{_MINUS}|[+('])*[.,]?\d(?:[\d.,]|{_GROUP})*{_EXPONENT}"
    rf"(?:{_SIGN}|{_SPACE}|{_MINUS}|[)%p])*"
)


def _unsigned(group: str, point: str) -> str:
    """Digits in groups of three, or of two as in India."""
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"(?:(?:{whole})(?:{point}\d*)?|{point}\d+){_EXPONENT}"


_VALID: dict[DecimalMark, str] = {
    "point": "[-+]?" + _unsigned(f"(?:,|{_GROUP})", r"\."),
    "comma": "[-+]?" + _unsigned(rf"(?:\.|{_GROUP})", ","),
}


@dataclass(frozen=True, eq=False)
class Numbers:
    """`values` is NaN where a cell is missing. Cells marked `percent` are not yet divided."""

    cells: Cells
    values: FloatArray
    percent: BoolArray
    mark: DecimalMark | None
    decorated: bool  # whether a cell may carry a currency sign


def are_missing(text: Strings) -> BoolArray:
    # No marker begins with a digit, which settles most cells at little cost.
    missing = ~mask(pc.and_(pc.greater_equal(text, _ZERO), pc.less(text, _AFTER_NINE)))
    if missing.any():
        lower = pc.utf8_lower(text.filter(missing))
        # Bloomberg and Datastream append a reason to their markers.
        noted = pc.or_(pc.starts_with(lower, "#n/a"), pc.starts_with(lower, "$$er:"))
        missing[missing] = mask(pc.or_(pc.is_in(lower, _MISSING), noted))
    return missing


def are_spreadsheet_errors(text: Strings) -> BoolArray:
    marked = mask(pc.starts_with(text, "#"))
    return matches(text, "#.*[!?]") if marked.any() else marked


def look_like_numbers(text: Strings) -> BoolArray:
    return matches(text, _LOOSE)


def currencies(cells: Cells) -> list[str]:
    """The different currency signs in a column."""
    found = pc.extract_regex(cells.text, f"(?P<sign>{_SIGN}|p$)").drop_null()
    return sorted(found.field("sign").unique().to_pylist())


def parse_numbers(
    columns: Sequence[tuple[str, Cells]],
    *,
    declared: DecimalMark | None,
    others: Iterable[Cells],
    point_is_usual: bool,
) -> tuple[list[Numbers], str | None]:
    """Parse named columns. One that fits either mark follows the rest, `others` included.

    Also gives a cell whose point had to be presumed decimal, if there is one.
    """
    bare = [_Bare.of(name, cells) for name, cells in columns]
    marks = [declared or column.mark() for column in bare]
    doubtful = [one for one, mark in zip(bare, marks, strict=True) if not mark and one.doubt()]
    fallback, presumed = None, None
    if doubtful:
        shown_marks = {mark for mark in marks if mark} or _marks_of(others)
        if len(shown_marks) == 1:
            fallback = shown_marks.pop()
        else:
            for column in doubtful:
                column.require_point(point_is_usual and not shown_marks)
            fallback, presumed = "point", doubtful[0].doubt()
    parsed = [column.parse(mark or fallback) for column, mark in zip(bare, marks, strict=True)]
    return parsed, presumed


def numbers_at_a_glance(cells: Cells, mark: DecimalMark | None = None) -> FloatArray:
    """For a column that only bears witness: what is no number is NaN, and nothing is refused.

    `mark` serves where the column does not show its own.
    """
    readable = replace(cells, text=pc.if_else(look_like_numbers(cells.text), cells.text, ""))
    bare = _Bare.of("", readable)
    mark = bare.mark() or mark or "point"
    valid = np.zeros(len(cells), dtype=bool)
    valid[bare.present] = bare.typed | matches(bare.text, _VALID[mark])
    try:
        return (
            _Bare.of("", replace(cells, text=pc.if_else(valid, cells.text, ""))).parse(mark).values
        )
    except FileError:
        return np.full(len(cells), np.nan)


def usual_mark(columns: Iterable[Cells], separator: Separator | None) -> DecimalMark:
    """The one that a table's numbers show, or else the one that goes with its separator."""
    if len(marks := _marks_of(columns)) == 1:
        return marks.pop()
    return "comma" if separator == "semicolon" else "point"


def _marks_of(columns: Iterable[Cells]) -> set[DecimalMark]:
    marks = set()
    for cells in columns:
        text = cells.text.filter(~cells.typed)
        text = pc.replace_substring_regex(text.take(spread(len(text), 500)), "[KMB]$", "")
        text = _undecorated(text.filter(look_like_numbers(text)))
        fits = {mark: matches(text, pattern).all() for mark, pattern in _VALID.items()}
        if fits["point"] != fits["comma"]:
            marks.add(max(fits, key=fits.__getitem__))
    return marks


def _undecorated(text: Strings) -> Strings:
    """Without currency, percent sign and padding; brackets or a trailing minus lead as a minus."""
    for pattern, replacement in (
        (rf"{_SPACE}*(?:{_SIGN}){_SPACE}*|^'", ""),
        (rf"(\d){_SPACE}*(?:%|p$)", r"\1"),
        (rf"^\({_SPACE}*(.*?){_SPACE}*\)%?$", r"-\1"),
        (rf"^(.*\d){_SPACE}*{_MINUS}$", r"-\1"),
        (rf"^{_MINUS}{_SPACE}*", "-"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _floats(text: Strings) -> FloatArray:
    """Arrow rounds correctly, so this is the float that Python reads from the same digits."""
    return np.asarray(text.cast(pa.float64()).to_numpy(zero_copy_only=False))


@dataclass(frozen=True, eq=False)
class _Bare:
    """The cells of a column that are `present`, as digits, marks and a sign."""

    name: str
    cells: Cells
    present: BoolArray
    text: Strings
    percent: BoolArray
    plain: FloatArray | None  # the values, if the cells are written as a program writes them

    @classmethod
    def of(cls, name: str, cells: Cells) -> "_Bare":
        present = ~are_missing(cells.text)
        text = cells.text.filter(present)
        percent = np.zeros(len(cells), dtype=bool)
        try:
            _floats(text[:20])  # a failing cast is slow, so most fail here
            return cls(name, cells, present, text, percent, _floats(text))
        except pa.ArrowInvalid:
            pass
        if not matches(text, r"-?[\d.,]+").all():
            percent = mask(pc.match_substring(cells.text, "%"))
            text = _undecorated(text)
            # The accounting format's lone dash, once its currency sign is gone.
            digits = ~mask(pc.equal(text, "-"))
            present[present] = digits
            text = text.filter(digits)
        return cls(name, cells, present, text, percent, None)

    @property
    def typed(self) -> BoolArray:
        return self.cells.typed[self.present]

    @property
    def written(self) -> Strings:
        return self.text.filter(~self.typed) if self.typed.any() else self.text

    def mark(self) -> DecimalMark | None:
        """The mark that more cells fit, unless as many fit the other."""
        written = self.written
        if self.plain is not None and any(map(_SURE_POINT.search, written[:10].to_pylist())):
            return "point"
        # Whatever the first cells show must hold for the rest, which `parse` checks.
        for text in (written[:50], written):
            point, comma = (int(matches(text, pattern).sum()) for pattern in _VALID.values())
            if point != comma:
                return "point" if point > comma else "comma"
        return None

    def doubt(self) -> str | None:
        """A cell such as 1,234, whose value depends on the mark."""
        marked = self.written.filter(matches(self.written, r"[-+]?\d+[.,]\d{3}"))
        return str(marked[0].as_py()) if len(marked) else None

    def require_point(self, point_is_usual: bool) -> None:
        """Refuse the column unless the decimal point is a safe presumption."""
        cell = self.doubt() or ""
        # Beside 950, 12,500 has a thousands mark: decimals would give 950,000 or else 12,5.
        grouped = (
            matches(self.written, r"-?[1-9]\d\d?\d?").any()
            and matches(self.written, r".*[.,]\d\d0").any()
        )
        grouped |= "," in cell and matches(self.cells.text, r"\W{0,2}[$£¥].*").any()
        if point_is_usual and grouped == ("," in cell):
            return
        at = np.flatnonzero(self.present)[pc.index(self.text, cell).as_py()]
        raise self.cells.refusal(
            at,
            self.name,
            f"is ambiguous, as the {'comma' if ',' in cell else 'dot'} could be a thousands mark "
            f"or a decimal mark; name the decimal mark with ?decimal=comma or ?decimal=point",
        )

    def parse(self, mark: DecimalMark | None) -> Numbers:
        values = np.full(len(self.cells), np.nan)
        plain = self.plain is not None and mark != "comma"
        values[self.present] = self.plain if plain else _floats(self._normalised(mark or "point"))
        if (absurd := self.present & ~(np.abs(values) <= LARGEST_AMOUNT)).any():
            cause = f"is infinite or beyond {LARGEST_AMOUNT:g}; correct it or leave the cell empty"
            raise self.cells.refusal(absurd.argmax(), self.name, cause)
        return Numbers(self.cells, values, self.percent, mark, decorated=self.plain is None)

    def _normalised(self, mark: DecimalMark) -> Strings:
        valid = matches(self.text, _VALID[mark])
        if self.typed.any():
            valid = np.where(self.typed, matches(self.text, _VALID["point"]), valid)
        if not valid.all():
            first = int(valid.argmin())
            at = np.flatnonzero(self.present)[first]
            other: DecimalMark = "comma" if mark == "point" else "point"
            cause = "is not a number; correct it or leave the cell empty"
            if matches(self.text[first : first + 1], _VALID[other])[0]:
                cause = (
                    f"does not fit the decimal {mark} that the column is read with; write all "
                    f"its numbers one way, or add ?decimal={other}"
                )
            raise self.cells.refusal(at, self.name, cause)
        text = pc.replace_substring(self.text, "," if mark == "point" else ".", "")
        text = pc.replace_substring(text, ",", ".")
        text = pc.replace_substring_regex(text, _GROUP, "")
        return pc.if_else(self.typed, self.text, text) if self.typed.any() else text
