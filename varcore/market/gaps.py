"""Compiled loops over series with gaps.

`moves` has one entry for each day, and `seen` one for each close: whether it is new. A stretch runs
from one new close to the next, and its whole move stands on its last day.

A factor has three rows: standardised moves; their variance, which is 1, or less on a day when its
series are absent; and the volatility of a typical series in it.
"""

import math

import numpy as np

from varcore.numerics.arrays import BoolArray, FloatArray
from varcore.numerics.compiled import (
    FLAGS,
    FLOAT,
    INT,
    MATRIX,
    VECTOR,
    WRITABLE_FLAGS,
    WRITABLE_MATRIX,
    compiled,
)

# In a gap of up to this many days, a large draw would be a jump that the prices rule out.
_SHORT_GAP = 10
# Outliers in a factor, such as an undeclared split, are not passed on.
_MAX_RESIDUAL = 10.0
# A series that moves on fewer of its days, or by less a day on average, is pegged and not halted.
_PEGGED, _PEGGED_MOVE = 0.02, 0.0002


@compiled(VECTOR, INT)
def is_pegged(moves: FloatArray, observed: int) -> bool:
    """Whether these log returns, of so many closes, stand still by nature."""
    count, size = 0, 0.0
    for move in moves:
        # Bounded, so that the jump which ends a peg does not make a halt of it.
        count, size = count + (move != 0), size + min(abs(move), 10 * _PEGGED_MOVE)
        if count >= _PEGGED * observed and size >= _PEGGED_MOVE * observed:
            return False
    return True


@compiled(VECTOR, WRITABLE_FLAGS, INT)
def drop_runs(moves: FloatArray, seen: BoolArray, length: int) -> None:
    """From `seen`, the closes in runs of at least `length` that repeat the one before."""
    start, count = -1, 0
    for t in range(len(seen) + 1):
        if t < len(seen) and not seen[t]:
            continue
        if t < len(seen) and start >= 0 and moves[t - 1] == 0:
            count += 1
            continue
        if count >= length:
            seen[start + 1 : t] = False
        start, count = t, 0


@compiled(VECTOR, FLAGS)
def standardize(moves: FloatArray, seen: BoolArray) -> FloatArray:
    """The series as a factor, the log of its volatility, and each stretch's standardised move.

    All are 0 before it begins.
    """
    n = len(moves)
    found = np.zeros((5, n))
    z, known, scale, logs, spread = found[0], found[1], found[2], found[3], found[4]
    total, count, start = 0.0, 0, -1
    for t in range(n + 1):
        if count >= 60 and total:
            break
        if seen[t]:
            if start >= 0:
                total, count = total + abs(moves[t - 1]) / math.sqrt(t - start), count + 1
            start = t
    if total == 0:
        return found
    fast = slow = 1.6 * (total / count) ** 2
    start = -1
    for t in range(n + 1):
        if not (seen[t] or t == n):
            continue
        if start >= 0:
            variance, days = 0.6 * fast + 0.4 * slow, t - start
            volatility = math.sqrt(variance)
            if days == 1 and seen[t]:
                move, known[start] = moves[start], volatility > 0
                z[start] = min(max(move / volatility, -_MAX_RESIDUAL), _MAX_RESIDUAL)
            else:
                move = moves[t - 1] / math.sqrt(days) if seen[t] else 0.0
            for day in range(start, t):
                scale[day], spread[day] = volatility, move / volatility
            square = min(move * move, 25 * variance)
            fast += min(0.06 * days, 0.15) * (square - fast)
            slow += min(0.005 * days, 0.05) * (square - slow)
        start = t
    for t in range(n):
        logs[t] = math.log(scale[t]) if scale[t] > 0 else 0.0
    return found


@compiled(WRITABLE_MATRIX, VECTOR, VECTOR)
def complete(own: FloatArray, moves: FloatArray, scale: FloatArray) -> None:
    """Bring what `standardize` gave up to date with the filled days and their volatility."""
    for t in range(len(moves)):
        if not own[1, t]:
            z = min(max(moves[t] / (scale[t] or 1.0), -_MAX_RESIDUAL), _MAX_RESIDUAL)
            own[0, t], own[1, t], own[2, t] = z, scale[t] > 0, scale[t]
            own[3, t] = math.log(scale[t] or 1.0)


@compiled(WRITABLE_MATRIX, FLOAT, MATRIX)
def add_to_sums(sums: FloatArray, weight: float, own: FloatArray) -> None:
    """For each day: of z, of the series that have one, of log volatility, and of those with one."""
    for t in range(own.shape[1] if weight else 0):
        sums[0, t] += weight * own[0, t]
        sums[1, t] += weight * own[1, t]
        sums[2, t] += weight * own[3, t]
        sums[3, t] += weight * (own[2, t] > 0)


@compiled(MATRIX, FLOAT, any_order=True)
def average(sums: FloatArray, total: float) -> FloatArray:
    """The factor of the series in `sums`, whose weights add up to `total`."""
    found, squares, days = np.zeros((3, sums.shape[1])), 0.0, 0.0
    z, variance, scale = found[0], found[1], found[2]
    for t in range(len(z)):
        # A day on which few of them traded says that much less.
        counted = max(sums[1, t], 0.2 * total)
        z[t], variance[t] = sums[0, t] / counted, (sums[1, t] / counted) ** 2
        squares, days = squares + z[t] ** 2, days + variance[t]
    size = math.sqrt(squares / max(days, 1e-300))
    for t in range(len(z)):
        z[t], variance[t] = (z[t] / size, variance[t]) if size else (0.0, 0.0)
        scale[t] = math.exp(sums[2, t] / sums[3, t]) if sums[3, t] > 1e-9 * total else 0.0
    return found


@compiled(MATRIX, MATRIX, any_order=True)
def mutual_correlation(first: FloatArray, second: FloatArray) -> float:
    """Of two factors."""
    xx = yy = xy = 0.0
    for t in range(first.shape[1]):
        x, y, both = first[0, t], second[0, t], math.sqrt(first[1, t] * second[1, t])
        xx, yy, xy = xx + x * x * both, yy + y * y * both, xy + x * y * both
    return min(max(xy / (math.sqrt(xx * yy) or 1.0), -0.9999), 0.9999)


@compiled(MATRIX, MATRIX, FLOAT, FLOAT, FLOAT, VECTOR)
def predict(
    first: FloatArray, second: FloatArray, a: float, b: float, mutual: float, scale: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each day's expected move, and the standard deviation around it.

    `a` is the loading on the first factor, and `b` that on what the second adds to it.
    """
    expected, deviation, apart = (
        np.empty(len(scale)),
        np.empty(len(scale)),
        math.sqrt(1 - mutual**2),
    )
    alone = a * mutual + b * apart
    for t in range(len(scale)):
        if first[1, t] > 1e-6:
            own = b * math.sqrt(first[1, t] * second[1, t])
            z = a * first[0, t] + own * (second[0, t] - mutual * first[0, t]) / apart
            explained = a**2 * first[1, t] + own**2
        else:
            z, explained = alone * second[0, t], alone**2 * second[1, t]
        expected[t], deviation[t] = scale[t] * z, scale[t] * math.sqrt(max(1 - explained, 0.0))
    return expected, deviation


@compiled(VECTOR, FLAGS, VECTOR, VECTOR)
def correlation(
    spread: FloatArray, seen: BoolArray, factor: FloatArray, variance: FloatArray
) -> tuple[float, int]:
    """Over the stretches on most of which the factor is known; and their number.

    The latest thousand or so count most.
    """
    xy = xx = yy = total = present = 0.0
    count, start = 0, -1
    for t in range(len(seen)):
        if t:
            total, present = total + factor[t - 1], present + variance[t - 1]
        if not seen[t]:
            continue
        if start >= 0 and present >= 0.6 * (t - start):
            x, y = total / math.sqrt(present), spread[t - 1]
            x, y = min(max(x, -5.0), 5.0), min(max(y, -5.0), 5.0)
            xy, xx, yy = 0.999 * xy + x * y, 0.999 * xx + x * x, 0.999 * yy + y * y
            count += 1
        start, total, present = t, 0.0, 0.0
    if count < 4 or xx * yy == 0:
        return 0.0, 0
    return min(max(xy / math.sqrt(xx * yy), -0.999999), 0.999999), min(count, 1000)


@compiled(VECTOR, FLAGS, VECTOR, VECTOR, VECTOR)
def regression(
    moves: FloatArray, seen: BoolArray, other: FloatArray, known: FloatArray, scale: FloatArray
) -> tuple[float, float]:
    """The slope on another series' moves, and the size of the rest in that one's volatilities."""
    xy = xx = yy = count = total = variance = 0.0
    start, whole = -1, True
    for t in range(len(seen)):
        if t:
            total, variance = total + other[t - 1], variance + scale[t - 1] ** 2
            whole = whole and known[t - 1] > 0
        if not seen[t]:
            continue
        if start >= 0 and whole:
            size = max(math.sqrt(variance), abs(total) / 5)
            x, y = total / size, moves[t - 1] / size
            if count > 20 and y * y > 100 * yy / count:  # Its own jump, such as a split.
                x = y = 0.0
            xy, xx, yy = 0.998 * xy + x * y, 0.998 * xx + x * x, 0.998 * yy + y * y
            count = 0.998 * count + 1
        start, whole, total, variance = t, True, 0.0, 0.0
    if xx == 0:
        return 0.0, 0.0
    return xy / xx, math.sqrt(max(yy - xy * xy / xx, 0.0) / count)


@compiled(VECTOR, FLAGS, VECTOR, VECTOR, FLOAT, FLOAT, FLOAT)
def scales_in_gaps(
    moves: FloatArray,
    seen: BoolArray,
    own: FloatArray,
    factor: FloatArray,
    prior: float,
    worth: float,
    lean: float,
) -> FloatArray:
    """Each day's volatility. Without a close it is a multiple of the factor's.

    Before the first close, the multiple is that of its first year or two, shrunk toward `prior`,
    which is `worth` some days, and times `lean`. Later it is the one at the start of the gap.
    """
    n = len(moves)
    typical, last = factor.copy(), 0.0
    for t in range(n):
        last = typical[t] = typical[t] or last
    for t in range(n - 1, -1, -1):
        last = typical[t] = typical[t] or last
    if last == 0:
        typical[:] = 1.0
        worth = 0.0

    total, count, start = 0.0, 0, -1
    for t in range(n + 1):
        if seen[t] and count < 500:
            if start >= 0:
                # Capped, so that one jump in a short history does not set the scale of all.
                size = min(abs(moves[t - 1]) / math.sqrt(t - start), 5 * own[t - 1])
                total, count = total + (size / typical[t - 1]) ** 2, count + 1
            start = t
    multiple = prior if last else 0.0
    if count:
        if total or count >= 5:
            apart = math.log(max(total / count, 1e-300) / prior**2)
            # A few quiet days say little, so they overrule the prior less than a few wild ones.
            worth /= 1 + 0.25 * apart**4 * (
                min(max(count - 4, 0) / 16, 1.0) ** 2 if apart < 0 else 1.0
            )
        multiple = math.sqrt((total + worth * prior**2) / (count + worth))
        multiple *= lean * (total > 0 or count < 5)

    scale, closes = own.copy(), 0
    for t in range(n):
        if seen[t]:
            closes += 1
            if closes > 20 and own[t] > 0:
                multiple = own[t] / typical[t]
        if not (seen[t] and seen[t + 1]):
            scale[t] = multiple * typical[t]
    return scale


@compiled(VECTOR, FLAGS, VECTOR, VECTOR, VECTOR, INT)
def bridge(
    moves: FloatArray,
    seen: BoolArray,
    expected: FloatArray,
    deviation: FloatArray,
    noise: FloatArray,
    recent: int,
) -> FloatArray:
    """A move for every day. Between two closes they add up to the real one."""
    n = len(moves)
    filled, start = moves.copy(), 0
    for t in range(1, n + 1):
        if not (seen[t] or t == n):
            continue
        known = seen[start] and seen[t]
        if t - start > 1 or not known:
            for day in range(start, t):
                calm = day >= n - recent or (known and t - start <= _SHORT_GAP)
                draw = math.copysign(1.0, noise[day]) if calm else noise[day]
                filled[day] = expected[day] + deviation[day] * draw
            if known:
                filled[start:t] += (moves[t - 1] - filled[start:t].sum()) / (t - start)
        start = t
    return filled


@compiled(VECTOR, INT)
def has_run(closes: FloatArray, length: int) -> bool:
    """Whether so many closes in a row repeat the one before."""
    # Every such run reaches one of these days.
    for t in range(0, len(closes) - 1, length):
        first = last = t
        while last + 1 < len(closes) and closes[last + 1] == closes[t] and last - first < length:
            last += 1
        while last > t and first and closes[first - 1] == closes[t] and last - first < length:
            first -= 1
        if last - first == length:
            return True
    return False


@compiled(VECTOR, FLOAT, FLOAT)
def leaps(closes: FloatArray, lowest: float, highest: float) -> int:
    """How many closes are not between these multiples of the one before."""
    count = 0
    for t in range(len(closes) - 1):
        count += (closes[t + 1] <= lowest * closes[t]) | (closes[t + 1] >= highest * closes[t])
    return count
