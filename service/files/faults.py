"""Faults in prices that are stored as sent, with a warning. Nothing here repairs anything."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date

import numpy as np

from varcore import PriceSeries
from varcore.market.jumps import ADVICE, find_jumps
from varcore.market.series import LONGEST_BREAK, SUSPECT_RATIOS
from varcore.notices import Notice, listed
from varcore.numerics.arrays import BoolArray, DateArray, FloatArray

FLAT_RUN = 10
# Beyond a dividend's adjustment, and short of 5 for 4.
_SMALLEST_SPLIT = 1.15
# Prices closer than this are the same price, written with more or fewer digits.
_SAME = 1e-5

# A message is its facts, then the advice of its code; merged notices give the advice once.
_ADVICE = {
    **ADVICE,
    "flat_prices": "Stale prices understate risk.",
    "price_gap": "The move across a gap counts as one day's return.",
    "not_daily": "Every step counts as one day's return: upload daily closes.",
    "future_dates": "Check the dates, and the order of day and month.",
    "history_revised": "That is usual for adjusted closes after a dividend or a split.",
    "history_rescaled": "Positions held by quantity are valued at the new prices, on past days "
    "too: after a split, store them again in the new shares, for every date that they were held.",
    "adjustment_seam": "If the closes were adjusted anew, that return is false: upload the whole "
    "history.",
}


def price_faults(
    symbol: str, uploaded: PriceSeries, stored: PriceSeries | None, *, today: date
) -> list[Notice]:
    """What looks wrong in `uploaded`, or where it meets `stored`: at most one notice per code."""
    dates, closes, new = _merged(uploaded, stored)
    absolute = "absolute" in (uploaded.changes, (stored or uploaded).changes)
    moves = np.diff(closes if absolute else np.log(closes))
    touched = new[1:] | new[:-1]
    facts: dict[str, list[str]] = {code: [] for code in ADVICE}
    actions = stored.actions if stored and not absolute else ()
    adjusted = PriceSeries(dates, closes, actions=actions).adjusted if actions else closes
    for jump in find_jumps(dates, adjusted, absolute):
        facts[jump.code] += [jump.fact] if touched[jump.row - 1] else []
    facts |= _gaps(dates, touched)
    facts["flat_prices"] = _flat_runs(dates, moves, touched)
    if (future := uploaded.dates[uploaded.dates > np.datetime64(today)]).size:
        facts["future_dates"] = [f"{future.size} of its dates, up to {future[-1]}, are after today"]
    if stored is not None:
        facts |= _revision(uploaded, stored, dates, moves, new, absolute)
    return [
        Notice(code, f"{symbol}: {listed(found, limit=3)}. {_ADVICE[code]}")
        for code, found in facts.items()
        if found
    ]


def is_ordinary_day(sent: PriceSeries, stored: PriceSeries, today: date) -> bool:
    """Whether `sent` is just the next close, of a size at which `price_faults` finds nothing."""
    last, day = stored.last, sent.last
    if len(sent.dates) > 1 or not last < day <= today or (day - last).days >= 7:
        return False
    close, before = sent.closes.item(), stored.closes.item(-1)
    lowest, highest = SUSPECT_RATIOS
    usual = before > 0 and close != before and lowest < close / before < highest
    return bool(usual and not (stored.actions and any(one.date > last for one in stored.actions)))


def merge_faults(notices: Iterable[Notice]) -> list[Notice]:
    """One notice per code, which spells out the first few series and counts the rest."""
    by_code = defaultdict(list)
    for notice in dict.fromkeys(notices):
        by_code[notice.code].append(notice.message)
    merged = []
    for code, messages in by_code.items():
        advice = f" {_ADVICE[code]}" if code in _ADVICE else ""
        limit = 10 if advice and code != "history_revised" else 3
        text = " ".join(message.removesuffix(advice) for message in messages[:limit])
        if rest := messages[limit:]:
            names = [message.partition(": ")[0] for message in rest if ": " in message]
            text += f" Likewise {len(rest)} more" + (f": {listed(names)}." if names else ".")
        merged.append(Notice(code, text + advice))
    return merged


def _merged(
    uploaded: PriceSeries, stored: PriceSeries | None
) -> tuple[DateArray, FloatArray, BoolArray]:
    """The series as it will be stored, and which of its prices are uploaded."""
    if stored is None:
        return uploaded.dates, uploaded.closes, np.ones(uploaded.dates.size, dtype=bool)
    dates, source = np.unique(np.append(uploaded.dates, stored.dates), return_index=True)
    return dates, np.append(uploaded.closes, stored.closes)[source], source < uploaded.dates.size


def _gaps(dates: DateArray, touched: BoolArray) -> dict[str, list[str]]:
    steps = np.diff(dates)
    if steps.size >= 5 and (usual := np.median(steps.astype(int))) >= 7:
        return {"not_daily": [f"its prices are about {usual:.0f} days apart"]}
    gaps = np.flatnonzero(touched & (steps > LONGEST_BREAK))
    return {"price_gap": [f"no price between {dates[gap]} and {dates[gap + 1]}" for gap in gaps]}


def _flat_runs(dates: DateArray, moves: FloatArray, touched: BoolArray) -> list[str]:
    starts, ends = np.flatnonzero(np.diff(moves == 0, prepend=False, append=False)).reshape(-1, 2).T
    long = ends - starts + 1 >= FLAT_RUN
    return [
        f"{end - start + 1} equal prices from {dates[start]} to {dates[end]}"
        for start, end in zip(starts[long], ends[long], strict=True)
        if touched[start:end].any()
    ]


def _revision(
    uploaded: PriceSeries,
    stored: PriceSeries,
    dates: DateArray,
    moves: FloatArray,
    new: BoolArray,
    absolute: bool,
) -> dict[str, list[str]]:
    """A shift of the whole history, and the joins between shifted and unshifted prices."""
    common, ours, theirs = np.intersect1d(
        uploaded.dates, stored.dates, assume_unique=True, return_indices=True
    )
    joins = np.flatnonzero(new[1:] != new[:-1])
    if not common.size:
        return {"adjustment_seam": _odd_joins(dates, moves, joins, absolute)}
    sent, held = uploaded.closes[ours], stored.closes[theirs]
    shifts = sent - held if absolute else np.log(sent) - np.log(held)
    same = _SAME * np.abs(held).max() if absolute else _SAME
    # Adjusting moves every price before the event by one factor or amount, and none after it.
    shifted = shifts[np.abs(shifts) > same]
    if abs(shifts[0]) <= same:
        return {}
    if shifted.size == 1:
        # One changed price is a correction, unless it is all that ties new days to the old.
        if common.size > 1 or uploaded.dates.size < 3:
            return {}
    elif np.median(np.abs(np.diff(shifted))) > 0.25 * np.median(np.abs(shifted)):
        return {}
    nearest = np.minimum(np.searchsorted(common, dates[joins]), common.size - 1)
    seams = [
        f"uploaded prices that differ by {_change(shift, absolute)} meet the stored ones between "
        f"{dates[join]} and {dates[join + 1]}"
        for join, shift in zip(joins, shifts[nearest], strict=True)
        if abs(shift) > same
    ]
    revised = f"{shifted.size} stored prices are revised by about "
    revised += _change(typical := float(np.median(shifted)), absolute)
    large = not absolute and abs(typical) > np.log(_SMALLEST_SPLIT)
    return {
        "history_revised": [revised] if shifted.size > 1 else [],
        "history_rescaled": [revised] if shifted.size > 1 and large else [],
        "adjustment_seam": seams,
    }


def _change(move: float, absolute: bool) -> str:
    return f"{move:+.5g}" if absolute else f"a factor of {np.exp(move):.5g}"


def _odd_joins(
    dates: DateArray, moves: FloatArray, joins: Iterable[int], absolute: bool
) -> list[str]:
    """With no day in common, a seam shows only as a move far beyond those on both its sides."""
    facts = []
    for join in joins:
        before, after = moves[max(join - 20, 0) : join], moves[join + 1 : join + 21]
        if min(before.size, after.size) < 3 or dates[join + 1] - dates[join] > LONGEST_BREAK:
            continue
        if abs(moves[join]) > max(
            2.5 * np.abs(np.append(before, after)).max(), 0 if absolute else 0.02
        ):
            facts.append(
                f"the price moves by {_change(moves[join], absolute)} on {dates[join + 1]}, "
                f"just where uploaded and stored prices meet"
            )
    return facts
