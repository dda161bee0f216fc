"""The recursions of both stages.

For a value x of variance h, the damped residual is y = x / sqrt(h + x^2 / 18), and the damped
square is 7/6 h y^2. A jump then does not persist as volatility.
"""

import math

import numpy as np

from varcore.numerics.arrays import FloatArray, IntArray
from varcore.numerics.compiled import (
    FLOAT,
    INDEX_MATRIX,
    INT,
    MATRIX,
    VECTOR,
    WRITABLE_MATRIX,
    compiled,
)

# A move of over 20 volatilities, as when a peg breaks, keeps this share of its square. Damping
# alone would need weeks to notice the new regime.
_KEPT = 0.05
# A residual beyond this is replayed at no more than its real size.
_MAX_RESIDUAL = 12.0
# Stage 1 runs so many series at once, over so many days.
_LANES, _TILE = 16, 64


@compiled(FLOAT, FLOAT, FLOAT, inline=True)
def _square(x: float, h: float, largest: float) -> float:
    return max(7 / 6 * h * x * x / (h + x * x / 18 + 1e-300), _KEPT * min(x * x, largest))


@compiled(FLOAT, FLOAT, FLOAT, inline=True)
def _replayed(x: float, then: float, now: float) -> float:
    """The move x, made at the volatility `then`, as it would be at `now`."""
    size = abs(x)
    return math.copysign(min(size * now / (then + 1e-300), max(size, _MAX_RESIDUAL * now)), x)


@compiled(MATRIX, WRITABLE_MATRIX, INT, VECTOR)
def volatilities(
    moves: FloatArray, averages: FloatArray, days: int, largest: FloatArray
) -> FloatArray:
    """Stage 1, for a row of moves for each series: those days' volatilities, and the next day's.

    `averages` has each series' three averages after `days` earlier days, and is moved on.
    `largest` bounds the square that a jump can leave behind.
    """
    width, n = moves.shape
    found = np.empty((width, n + 1))
    rates = np.maximum(0.0005, 1 / (np.arange(days, days + n) + 30.0))
    # Each day waits for the last one's division, so series run side by side on vector instructions.
    # Every lane runs, used or not, which gives a series the same digits in any company.
    state, tile = np.empty((4, _LANES)), np.empty((_TILE, _LANES))
    fast, medium, slow, bound = state[0], state[1], state[2], state[3]
    for first in range(0, width, _LANES):
        used = min(_LANES, width - first)
        state[:], tile[:] = 1.0, 1.0
        state[:3, :used], bound[:used] = averages[first : first + used].T, largest[first:][:used]
        for start in range(0, n, _TILE):
            count = min(_TILE, n - start)
            for i in range(used):
                own = moves[first + i, start:]
                for t in range(count):
                    tile[t, i] = own[t]
            for t in range(count):
                day, rate = tile[t], rates[start + t]
                for i in range(len(day)):
                    h = 0.35 * fast[i] + 0.25 * medium[i] + 0.40 * slow[i]
                    day[i], e = math.sqrt(h), _square(day[i], h, bound[i])
                    fast[i] += 0.13 * (e - fast[i])
                    medium[i] += 0.04 * (e - medium[i])
                    slow[i] += rate * (e - slow[i])
            for i in range(used):
                out = found[first + i, start:]
                for t in range(count):
                    out[t] = tile[t, i]
            tile[:, used:] = 1.0
        averages[first : first + used] = state[:3, :used].T
    found[:, n] = np.sqrt(0.35 * averages[:, 0] + 0.25 * averages[:, 1] + 0.40 * averages[:, 2])
    return found


@compiled(MATRIX, MATRIX)
def next_day(moves: FloatArray, volatility: FloatArray) -> FloatArray:
    """Each past move at the volatility in the last column."""
    found = np.empty(moves.shape)
    for i in range(len(moves)):
        for t in range(moves.shape[1]):
            found[i, t] = _replayed(moves[i, t], volatility[i, t], volatility[i, -1])
    return found


@compiled(MATRIX, MATRIX, MATRIX, FLOAT, VECTOR, INDEX_MATRIX, INT, INT)
def paths(
    moves: FloatArray,
    volatility: FloatArray,
    averages: FloatArray,
    rate: float,
    largest: FloatArray,
    starts: IntArray,
    run: int,
    horizon: int,
) -> FloatArray:
    """Each series' total over `horizon` days, with its variance evolving along each path.

    A path chains runs of `run` consecutive days, which begin at a column of `starts`. The mean
    residual is taken out, since it is mostly chance and would grow with the horizon.
    """
    count = starts.shape[1]
    totals = np.zeros((len(moves), count))
    x, then = np.empty(count), np.empty(count)
    for i in range(len(moves)):
        drift = 0.0
        for t in range(moves.shape[1]):
            z = moves[i, t] / (volatility[i, t] + 1e-300)
            drift += min(max(z, -_MAX_RESIDUAL), _MAX_RESIDUAL) / moves.shape[1]
        fast, medium = np.full(count, averages[i, 0]), np.full(count, averages[i, 1])
        slow, total, bound = np.full(count, averages[i, 2]), totals[i], largest[i]
        for day in range(horizon):
            for path in range(count):
                t = starts[day // run, path] + day % run
                x[path], then[path] = moves[i, t], volatility[i, t]
            for path in range(count):
                h = 0.35 * fast[path] + 0.25 * medium[path] + 0.40 * slow[path]
                now = math.sqrt(h)
                move = _replayed(x[path], then[path], now) - drift * now
                e = _square(move, h, bound)
                fast[path] += 0.13 * (e - fast[path])
                medium[path] += 0.04 * (e - medium[path])
                slow[path] += rate * (e - slow[path])
                total[path] += move
    return totals


@compiled(VECTOR)
def book_filter(x: FloatArray) -> FloatArray:
    """Stage 2, for P&L in units of its usual size. A row for each day, and one for the next.

    The columns are log g, the variance h, the trend T of the damped residuals, and the numerator
    and denominator of b, the slope of their size on that trend.
    """
    found = np.empty((len(x) + 1, 5))
    fast = medium = 1.0
    trend, above, below = 0.0, 0.0, 20.0
    for t in range(len(x) + 1):
        h = 0.4 + 0.3 * fast + 0.3 * medium
        found[t, 0] = 0.5 * math.log(h) + 1.5 * above / below * trend
        found[t, 1], found[t, 2], found[t, 3], found[t, 4] = h, trend, above, below
        if t < len(x):
            y = x[t] / math.sqrt(h + x[t] ** 2 / 18)
            above += trend * (min(abs(y), 3.0) - 0.75)
            below += trend * trend
            trend += 0.17 * (y - trend)
            fast += 0.17 * (7 / 6 * h * y * y - fast)
            medium += 0.02 * (7 / 6 * h * y * y - medium)
    return found


@compiled(VECTOR, MATRIX, VECTOR)
def book_gradient(x: FloatArray, states: FloatArray, weights: FloatArray) -> FloatArray:
    """Of the sum of `weights` times log g, by each x: `book_filter` run backwards."""
    gradient = np.zeros(len(x))
    of_fast = of_medium = of_trend = of_above = of_below = 0.0
    for t in range(len(x), -1, -1):
        _, h, trend, above, below = states[t]
        of_h = 0.5 * weights[t] / h
        if t < len(x):
            root = math.sqrt(h + x[t] ** 2 / 18)
            y, of_e = x[t] / root, 7 / 6 * (0.17 * of_fast + 0.02 * of_medium)
            of_y = 2 * of_e * h * y + 0.17 * of_trend
            of_y += of_above * trend * np.sign(y) * (abs(y) < 3)
            gradient[t] = of_y * h / root**3
            of_h += of_e * y * y - 0.5 * of_y * y / root**2
            of_trend = 0.83 * of_trend + of_above * (min(abs(y), 3.0) - 0.75) + 2 * of_below * trend
        of_fast, of_medium = 0.83 * of_fast + 0.3 * of_h, 0.98 * of_medium + 0.3 * of_h
        of_trend += 1.5 * weights[t] * above / below
        of_above += 1.5 * weights[t] * trend / below
        of_below -= 1.5 * weights[t] * above * trend / below**2
    return gradient
