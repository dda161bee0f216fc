"""Dates, parsed by whole column: the order of day and month is settled by all of it, or asked."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from service.files.errors import FileError, shown
from service.files.grid import Cells, Strings, distinct, matches
from service.files.options import DatedOptions
from service.files.vocabulary import key
from varcore.notices import Notice
from varcore.numerics.arrays import BoolArray, DateArray

FIRST_YEAR, LAST_YEAR = 1800, 2200
_MOST_SPELLINGS = 200_000
_SERIAL_ORIGIN = date(1899, 12, 30)
_EARLIEST_MIDNIGHT = timedelta(hours=11)  # in UTC, in New Zealand's summer
_EPOCH = datetime(1970, 1, 1)

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari styczeń stycznia января январь",
    "february februar février febrero febbraio fevereiro februari luty lutego февраля февраль",
    "march märz maerz mrz mars marzo março maart mrt marts marzec marca марта",
    "april avril abril aprile kwiecień kwietnia апреля апрель",
    "may mai mayo maggio maio mei maj maja мая май",
    "june juni juin junio giugno junho czerwiec czerwca июня июнь",
    "july juli juillet julio luglio julho lipiec lipca июля июль",
    "august août agosto augustus augusti sierpień sierpnia августа",
    "september septembre septiembre settembre setembro wrzesień września сентября сентябрь",
    "october oktober octobre octubre ottobre outubro październik października октября октябрь",
    "november novembre noviembre novembro listopad listopada ноября ноябрь",
    "december dezember décembre diciembre dicembre dezembro desember grudzień grudnia декабря",
)

# These patterns are read both by `re` and by RE2.
_WORD = "[A-Za-zÀ-ž\u0410-\u044f]"
_WEEKDAY = rf"(?:{_WORD}{{2,10}}(?:-feira)?\.?,? +)??"
_DAY = r"(\d{1,4})(?:st|nd|rd|th|er)?"
_SPELLINGS = {
    "digits": r"(\d{1,4}) ?[-/. 年년] ?(\d\d?) ?[-/. 月월] ?(\d{4}|\d\d?)[日일.]?",
    "month_second": rf"{_DAY}[-/. ]*(?:de )?({_WORD}{{3,12}})[-/., ]*(?:de )?'?(\d{{4}}|\d\d?)",
    "month_first": rf"({_WORD}{{3,12}})[-/. ]*{_DAY}[-/., ]+'?(\d{{4}}|\d\d)",
    "compact": r"(\d{8}|\d{6})(?:[.,]0+)?",
}
_CLOCK = (
    r"(?:(?:T|,? +|[:_])(\d\d?)[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,]\d+)?)? ?([AaPp]\.?[Mm]\.?|Uhr)?)?"
    r" ?(Z|UTC|GMT|[A-Z]{1,3}T)? ?(?:([-+]\d\d):?(\d\d)?)?(?: ?[(\[][^0-9]*[)\]]| [A-Z]\w+/\w+)?"
)
_PATTERNS = {
    name: re.compile(f"'?{_WEEKDAY}{spelling}{_CLOCK}", re.ASCII)
    for name, spelling in _SPELLINGS.items()
}
_LOOSE = (
    f"'?{_WEEKDAY}(?:"
    r"(?:\d{4} ?[-/. 年년] ?\d\d? ?[-/. 月월] ?\d\d?"
    r"|\d\d?[-/. ] ?\d\d?[-/. ] ?(?:\d\d){1,2})[日일.]?"
    f"|{_SPELLINGS['month_second']}|{_SPELLINGS['month_first']}"
    r"|\d{8}[T ]\d\d:?\d\d(?::?\d\d)?"
    f"){_CLOCK}"
)
# A short cut for the commonest dates. All that match are real days; the rest take the long way.
_ISO = re.compile(r"(?:19|20)\d\d-(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])", re.ASCII)
_NUMBER = re.compile(r"-?\d{1,19}(?:[.,]\d{1,20})?|\d\.\d{7,20}[eE]\+?\d\d?", re.ASCII)


@dataclass(frozen=True)
class Dates:
    by_column: list[DateArray]
    format: str
    notices: list[Notice]


@dataclass(frozen=True, slots=True)
class _Stamp:
    """`readings` holds the day under each order that gives one; a sure day is under its format."""

    readings: dict[str, date]
    sure: bool = True
    clock: timedelta | None = None
    offset: timedelta | None = None


def look_like_dates(text: Strings) -> BoolArray:
    """Dates in words or with separators. Whether a plain number is a date depends on its column."""
    dated = ~matches(text, r"-?\d*\.?\d*")  # cheap, and true of most cells
    dated[dated] = matches(_tidied(text.filter(dated)), _LOOSE)
    return dated


def _tidied(text: Strings) -> Strings:
    """With plain spaces, and with the year of `Thu Mar 14 16:00:00 EST 2024` before the time."""
    text = pc.replace_substring_regex(text, "[\xa0\u2009\u202f]| {2,}", " ")
    return pc.replace_substring_regex(text, r" (\d\d:\d\d:\d\d(?: \S+)?) (\d{4})$", r" \2 \1")


def look_like_day_numbers(text: Strings) -> BoolArray:
    """Numbers that could be YYYYMMDD, a spreadsheet serial or an epoch."""
    return matches(text, r"'?-?(?:\d{5,6}|\d{8,19})(?:[.,]\d+)?|\d\.\d{7,}[eE]\+?\d+")


def parse_dates(columns: Sequence[Cells], options: DatedOptions) -> Dates:
    spellings, codes = distinct(pa.concat_arrays([cells.text for cells in columns]))
    if len(spellings) > _MOST_SPELLINGS:
        raise FileError(
            f"column {columns[0].column + 1} holds {len(spellings):,} different dates or times; "
            f"send one row per day"
        )
    texts = _tidied(spellings).to_pylist()

    def place(spelling: int) -> str:
        at = int((codes == spelling).argmax())
        for cells in columns:
            if at < len(cells):
                break
            at -= len(cells)
        return f"{cells.place(at)}: {shown(texts[spelling])}"

    if not options.date_order and matches(spellings, r"(19|20)\d\d(0[1-9]|1[0-2])").all():
        raise FileError(
            f"{place(0)} seems to be a month, not a day; send daily rows, or add ?date_order=ymd "
            f"if it is YYMMDD"
        )
    stamps = []
    for number, text in enumerate(texts):
        if not (stamp := _stamp(text, options)) or not stamp.readings:
            cure = "write it as YYYY-MM-DD"
            if _NUMBER.fullmatch(text):
                cure += ", or name day 0 of a count of days, as in ?date_origin=1899-12-30"
            raise FileError(
                f"{place(number)} is not a date between {FIRST_YEAR} and {LAST_YEAR}; {cure}"
            )
        stamps.append(stamp)
    order = _order(stamps, options, place, month_named=bool(re.search(r"[^\W\d]{3}", texts[0][:8])))
    days = [
        next(iter(one.readings.values())) if one.sure else one.readings[order] for one in stamps
    ]
    formats = dict.fromkeys(next(iter(one.readings)) if one.sure else order for one in stamps)
    if "serial" in formats and not options.date_origin and max(days).year < 1980:
        raise FileError(
            f"{place(0)} counts days, but from when? Add ?date_origin=1899-12-30 (spreadsheets), "
            f"?date_origin=1970-01-01 (R) or ?date_origin=1960-01-01 (SAS, Stata)"
        )
    if order and len(formats) > 1:
        _refuse_swapped(stamps, days, place)
    if options.time_zone:
        days = _in_zone(stamps, days, options.time_zone, place)
    notices = _shift_notices(stamps, days, options, place)
    ordinals = np.array([day.toordinal() for day in days]) - _EPOCH.toordinal()
    ends = np.cumsum([len(cells) for cells in columns])
    by_column = np.split(ordinals.astype("datetime64[D]")[codes], ends[:-1])
    return Dates(by_column, ", ".join(formats), notices)


def _stamp(text: str, options: DatedOptions) -> _Stamp | None:
    if len(text) > 100:
        return None
    if _ISO.fullmatch(text):
        return _Stamp({"ymd": date.fromisoformat(text)})
    if _NUMBER.fullmatch(text):
        digits = len(re.split("[.,]", text)[0])
        if options.date_origin or digits not in (6, 8):
            return _from_number(text.replace(",", "."), options.date_origin)
    for name, pattern in _PATTERNS.items():
        if found := pattern.fullmatch(text):
            *parts, hour, minute, second, noon, zone, zone_hours, zone_minutes = found.groups()
            readings, sure = _readings(name, parts, options.date_order)
            if not readings:
                continue
            if hour is None:
                return _Stamp(readings, sure)
            hours = int(hour)
            if noon and noon != "Uhr":
                hours = hours % 12 + 12 * (noon[0] in "Pp")
            clock = timedelta(hours=hours, minutes=int(minute), seconds=int(second or 0))
            offset = timedelta() if zone in ("Z", "UTC", "GMT") else None
            if zone_hours:
                minutes = int(zone_hours[0] + (zone_minutes or "0"))
                offset = timedelta(hours=int(zone_hours), minutes=minutes)
            return _Stamp(readings, sure, clock, offset) if hours < 24 else None
    return None


def _readings(spelling: str, parts: list[str], order: str | None) -> tuple[dict[str, date], bool]:
    if spelling == "compact":
        text = parts[0]
        ways = {
            "ymd": (text[:-4], text[-4:-2], text[-2:]),
            "dmy": (text[4:], text[2:4], text[:2]),
            "mdy": (text[4:], text[:2], text[2:4]),
        }
        if len(text) == 8 and (day := _day(*ways["ymd"])) and order in (None, "ymd"):
            return {"ymd": day}, True
    else:
        first, second, third = parts
        if spelling == "month_first":
            ways = {"mdy": (third, _month(first), second)}
        else:
            month = second if spelling == "digits" else _month(second)
            ways = {"dmy": (third, month, first), "ymd": (first, month, third)}
            if len(first) == 4:
                del ways["dmy"]
            elif spelling == "digits":
                ways["mdy"] = (third, first, second)
            elif len(third) == 4 or order == "mdy":
                del ways["ymd"]
    return {name: day for name, way in ways.items() if (day := _day(*way))}, len(ways) == 1


def _day(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else 1950 + (int(year) + 50) % 100
    with suppress(ValueError):
        return date(full, int(month), int(day)) if FIRST_YEAR <= full <= LAST_YEAR else None
    return None


@lru_cache(maxsize=256)
def _month(name: str) -> str:
    """The number of the one month that `name` spells or abbreviates, or else 0."""
    months = {
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(key(full).startswith(key(name)) for full in names.split())
    }
    return str(months.pop()) if len(months) == 1 else "0"


def _from_number(text: str, origin: date | None) -> _Stamp | None:
    number = float(text)
    with suppress(OverflowError, ValueError):
        if origin or 10_000 <= number < 110_000:
            name, offset = "serial", None
            start = datetime.combine(origin or _SERIAL_ORIGIN, datetime.min.time())
            moment = start + timedelta(seconds=round(number * 86_400))
        elif len(text) == 14 and text.isdigit():
            name, offset, moment = "ymd", None, datetime.strptime(text, "%Y%m%d%H%M%S")
        elif abs(number) >= 1e8:
            # Seconds, or their thousandths down to nanoseconds: only one gives a year after 1973.
            unit = next((unit for unit in (1, 10**3, 10**6) if abs(number) < 1e10 * unit), 10**9)
            whole = int(text) if text.isdigit() else int(number)
            name, offset, moment = "epoch", timedelta(), _EPOCH + timedelta(seconds=whole // unit)
            if abs(whole) < 1e8 * unit:
                return None
        else:
            return None
        if FIRST_YEAR <= moment.year <= LAST_YEAR:
            clock = moment - moment.replace(hour=0, minute=0, second=0)
            return _Stamp({name: moment.date()}, True, clock, offset)
    return None


def _order(
    stamps: list[_Stamp], options: DatedOptions, place: Callable[[int], str], *, month_named: bool
) -> str:
    """The order for the dates that do not show theirs; empty if there are none."""
    unsure = {number: stamp.readings for number, stamp in enumerate(stamps) if not stamp.sure}
    if not unsure:
        return ""
    orders: list[str] = [options.date_order] if options.date_order else ["dmy", "mdy", "ymd"]
    reason = f"?date_order={options.date_order} asks"
    for number, readings in unsure.items():
        left = [order for order in orders if order in readings]
        if not left:
            raise FileError(
                f"{place(number)} is not a date in the order {' or '.join(orders)}, as {reason}; "
                f"all the dates need one order, such as ?date_order={next(iter(readings))}"
            )
        if left != orders:
            orders, reason = left, f"{place(number)} is"
    days = {order: [readings[order] for readings in unsure.values()] for order in orders}
    if len(orders) > 1 and len(unsure) > 2:
        # Taking the day for a two-digit year turns days in a row into years in a row.
        steps = {
            order: np.median(np.abs(np.diff([day.toordinal() for day in days[order]])))
            for order in orders
        }
        if min(steps.values()) <= 7:
            orders = [order for order in orders if steps[order] < 360]
    if month_named:
        return orders[0]  # 14-Mar-24 has its day first, unless the steps have said otherwise
    for number, readings in unsure.items():
        if len({readings[order] for order in orders}) > 1:
            choices = " or ".join(f"?date_order={order} ({readings[order]})" for order in orders)
            raise FileError(
                f"{place(number)} is ambiguous, and no date in the column shows whether the day or "
                f"the month comes first; add {choices}"
            )
    return orders[0]


def _refuse_swapped(stamps: list[_Stamp], days: list[date], place: Callable[[int], str]) -> None:
    """A spreadsheet of another locale converts the dates that it can, and swaps day and month."""
    swapped = [
        day.replace(month=day.day, day=day.month) if stamp.sure and day.day <= 12 else day
        for stamp, day in zip(stamps, days, strict=True)
    ]
    if _in_order(swapped) and not _in_order(days):
        first = next(number for number, day in enumerate(days) if day != swapped[number])
        raise FileError(
            f"{place(first)} seems to have had its day and month swapped by a spreadsheet, which "
            f"left other dates as text; send the file as it was before the spreadsheet opened it"
        )


def _in_order(days: list[date]) -> bool:
    return sorted(days) in (days, days[::-1])


def _in_zone(
    stamps: list[_Stamp], days: list[date], name: str, place: Callable[[int], str]
) -> list[date]:
    """Times without an offset are taken as UTC, unless they are all midnight: plain dates."""
    try:
        zone = ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError, ImportError, RecursionError) as error:
        raise FileError(
            f"{shown(name)} is not a time zone; use a name such as ?time_zone=Europe/Berlin"
        ) from error
    timed = any(stamp.clock for stamp in stamps)
    local = []
    for number, (stamp, day) in enumerate(zip(stamps, days, strict=True)):
        if stamp.clock is not None and (timed or stamp.offset is not None):
            midnight = datetime(day.year, day.month, day.day, tzinfo=UTC)
            day = (midnight + stamp.clock - (stamp.offset or timedelta())).astimezone(zone).date()
        if not FIRST_YEAR <= day.year <= LAST_YEAR:
            raise FileError(f"{place(number)} is not between {FIRST_YEAR} and {LAST_YEAR}")
        local.append(day)
    return local


def _shift_notices(
    stamps: list[_Stamp], days: list[date], options: DatedOptions, place: Callable[[int], str]
) -> list[Notice]:
    """Midnight in the east, written in UTC, falls on the day before: Mondays become Sundays."""
    weekdays = [day.weekday() for day in days]
    friday, saturday, sunday = (weekdays.count(number) for number in (4, 5, 6))
    late = [
        number
        for number, stamp in enumerate(stamps)
        if not options.time_zone
        and not stamp.offset
        and (stamp.clock or timedelta()) >= _EARLIEST_MIDNIGHT
    ]
    sundays = [number for number in late if weekdays[number] == 6]
    if sundays and not saturday and not any(weekdays[number] == 4 for number in late):
        # The zone in which the earliest of these times is midnight.
        ahead = 24 - min(stamps[one].clock or timedelta() for one in late) // timedelta(hours=1)
        zone = "Europe/Berlin" if ahead <= 2 else f"Etc/GMT-{ahead}"
        raise FileError(
            f"{place(sundays[0])} is a Sunday, and Fridays are missing: the timestamps seem "
            f"shifted by a time zone; name the market's, as in ?time_zone={zone}, or keep "
            f"the dates as written with ?time_zone=UTC"
        )
    if eleven := [number for number in late if stamps[number].clock == timedelta(hours=23)]:
        message = (
            f"{place(eleven[0])} may be midnight of the next day in the market's time zone. The "
            f"dates are kept as written; ?time_zone=Europe/Berlin, say, would convert them."
        )
        return [Notice("dates_shifted", message)]
    for weekend, lacking, names in (
        (sunday, friday, "Sundays but no Fridays"),
        (saturday, weekdays.count(0), "Saturdays but no Mondays"),
    ):
        if weekend >= 2 and not lacking and len(set(weekdays)) == 5:
            message = (
                f"The dates include {names}. Unless the market trades on those days, a time zone "
                f"has shifted every date by one day."
            )
            return [Notice("dates_shifted", message)]
    return []
