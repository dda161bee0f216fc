"""The loops that value instruments under scenarios.

Every innermost loop runs over scenarios and calls nothing that is not inlined, so that it compiles
to vector instructions. That is why the exponential and the normal distribution are written out.

Options are valued as puts with a strike of 1: a call is a put with spot and strike, and rate and
yield, exchanged (McDonald and Schroder, "A parity result for American options"). A put is given by
`x`, the log of spot over strike; `sd`, the volatility times the root of the time left; and `r` and
`q`, the rate and the yield times the time left.
"""

import math

import numpy as np

from varcore.numerics.arrays import FloatArray, IntArray
from varcore.numerics.compiled import (
    FLOAT,
    INDEX_MATRIX,
    INDICES,
    INT,
    MATRIX,
    VECTOR,
    WRITABLE_MATRIX,
    WRITABLE_VECTOR,
    compiled,
)

# The columns of an option's row numbers in the table of scenarios, and of its terms. A pair of
# rows goes with a constant and two weights.
SPOT_ROW, VOLATILITY_ROWS, RATE_ROWS, YIELD_ROWS, N_ROWS = 0, 2, 4, 6, 8
VOLATILITY, RATE, YIELD = 0, 3, 6
STRIKE, IS_CALL, IS_AMERICAN, YEARS, SLOPE, CURVATURE, PER_RETURN, N_TERMS = range(9, 17)

# Scenarios are taken in blocks that stay in the processor's cache.
_BLOCK = 256
_ROUNDER = 1.5 * 2.0**52
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(14))
# A change in log volatility that is derived from a return levels off at this.
_LARGEST_DERIVED_CHANGE = 1.5


def _sine_rule(count: int) -> tuple[FloatArray, FloatArray]:
    """Points and weights on (0, 1), for integrands that go as a square root at both ends."""
    points, weights = np.polynomial.legendre.leggauss(count)
    angles = np.pi / 4 * (points + 1)
    return np.sin(angles) ** 2, np.pi / 4 * weights * np.sin(2 * angles)


def _lagrange(nodes: FloatArray, points: FloatArray) -> FloatArray:
    """What each node's value weighs in the polynomial at each point; the nodes' axis is last."""
    basis = np.polynomial.chebyshev.chebvander
    return np.ascontiguousarray(
        basis(points, len(nodes) - 1) @ np.linalg.inv(basis(nodes, len(nodes) - 1))
    )


# The exercise boundary is solved at Chebyshev points in the root of the time left. At expiry, which
# is the first of them, it is known.
_CHEBYSHEV = -np.cos(np.pi * np.arange(9) / 8)
_TIMES = ((1 + _CHEBYSHEV[1:]) / 2) ** 2
_INNER, _INNER_WEIGHTS = _sine_rule(12)
_OUTER, _OUTER_WEIGHTS = _sine_rule(20)
_ITERATIONS = 10


def _boundary_weights(times: FloatArray) -> FloatArray:
    return np.ascontiguousarray(_lagrange(_CHEBYSHEV, 2 * np.sqrt(times) - 1)[..., 1:])


_AT_INNER = np.ascontiguousarray(_boundary_weights(np.outer(_TIMES, 1 - _INNER).ravel()).T)
_AT_OUTER = _boundary_weights(np.append(1 - _OUTER, 1.0))
_INNER_TIMES = np.outer(_TIMES, _INNER).ravel()
_INNER_SPANS = np.outer(_TIMES, _INNER_WEIGHTS).ravel()

# Near today's inputs the boundary is a polynomial in log volatility, through these fractions of its
# reach, and linear in the log of the rate and in the yield.
_VOLATILITY_NODES = np.array([-0.95, -0.59, 0.0, 0.59, 0.95])
_TO_POWERS = np.linalg.inv(np.vander(_VOLATILITY_NODES, increasing=True))
_TREE_STEPS = 150
# Early exercise can add no more than the carry that it gains, so below this it is left out.
_NEGLIGIBLE_CARRY = 1e-6


@compiled(FLOAT, inline=True)
def _exp(x: float) -> float:
    """Within two units of the last place, between exp(-700) and exp(700)."""
    x = min(max(x, -700.0), 700.0)
    shifted = x * (1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    y = x - power * _LN2_HIGH - power * _LN2_LOW
    c, y2 = _TAYLOR, y * y
    y4 = y2 * y2
    low = (c[2] + c[3] * y) + (c[4] + c[5] * y) * y2
    middle = (c[6] + c[7] * y) + (c[8] + c[9] * y) * y2
    high = (c[10] + c[11] * y) + (c[12] + c[13] * y) * y2
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return float((1 + (y + y2 * (low + y4 * (middle + y4 * high)))) * scale)


@compiled(FLOAT, inline=True)
def _normal(x: float) -> float:
    """The distribution function, within 1e-15: approximation 5666 of Hart et al. (1968)."""
    z = min(abs(x), 30.0)
    above = ((0.0352624965998911 * z + 0.700383064443688) * z + 6.37396220353165) * z
    above = (((above + 33.912866078383) * z + 112.079291497871) * z + 221.213596169931) * z
    below = ((0.0883883476483184 * z + 1.75566716318264) * z + 16.064177579207) * z
    below = (((below + 86.7807322029461) * z + 296.564248779674) * z + 637.333633378831) * z
    below = (below + 793.826512519948) * z
    tail = _exp(-0.5 * z * z) * (above + 220.206867912376) / (below + 440.413735824752)
    return 1 - tail if x > 0 else tail


@compiled(MATRIX, INDEX_MATRIX, MATRIX, INDICES, INDICES, VECTOR, WRITABLE_MATRIX)
def add_payments(
    table: FloatArray,
    rows: IntArray,
    weights: FloatArray,
    starts: IntArray,
    targets: IntArray,
    amounts: FloatArray,
    out: FloatArray,
) -> None:
    """Add present values to the `targets` rows of `out`, with one exponential for each date.

    A date's exponent is three `rows` of the table times their `weights`. Its payments are those
    from its entry in `starts` up to the next.
    """
    discounts = np.empty(_BLOCK)
    for low in range(0, table.shape[1], _BLOCK):
        high = min(low + _BLOCK, table.shape[1])
        for date in range(len(rows)):
            first, second = table[rows[date, 0], low:high], table[rows[date, 1], low:high]
            third = table[rows[date, 2], low:high]
            a, b, c = weights[date, 0], weights[date, 1], weights[date, 2]
            for i in range(high - low):
                discounts[i] = _exp(-(a * first[i] + b * second[i] + c * third[i]))
            for payment in range(starts[date], starts[date + 1]):
                target, amount = out[targets[payment], low:high], amounts[payment]
                for i in range(high - low):
                    target[i] += amount * discounts[i]


@compiled(VECTOR, VECTOR, VECTOR, VECTOR, WRITABLE_VECTOR)
def _european(x: FloatArray, sd: FloatArray, r: FloatArray, q: FloatArray, out: FloatArray) -> None:
    for i in range(len(out)):
        d = (x[i] + r[i] - q[i]) / sd[i] + sd[i] / 2
        out[i] = max(_exp(-r[i]) * _normal(sd[i] - d) - _exp(x[i] - q[i]) * _normal(-d), 0.0)


@compiled(FLOAT, FLOAT)
def _may_be_exercised(r: float, q: float) -> bool:
    return max(r, r - q) > _NEGLIGIBLE_CARRY


@compiled(FLOAT, FLOAT)
def _has_one_boundary(r: float, q: float) -> bool:
    return r >= 0 and _may_be_exercised(r, q)


@compiled(FLOAT, FLOAT, FLOAT)
def _boundary(sd: float, r: float, q: float) -> FloatArray:
    """The log of the spot below which a put is exercised: at the outer rule's points, then today.

    This is the fixed point of Andersen, Lake and Offengenden, "High-performance American option
    pricing", in the form that matches values.
    """
    at_expiry = math.log(r / q) if q > r else 0.0
    count, inner = len(_INNER_TIMES), len(_INNER)
    per_sd, drift = np.empty(count), np.empty(count)
    interest, dividends = np.empty(count), np.empty(count)
    for i in range(count):
        time = _INNER_TIMES[i]
        per_sd[i], drift[i] = 1 / (sd * math.sqrt(time)), (r - q + sd * sd / 2) * time
        interest[i] = r * _INNER_SPANS[i] * _exp(-r * time)
        dividends[i] = q * _INNER_SPANS[i] * _exp(-q * time)
    # How far the boundary lies below its level at expiry. The square interpolates better.
    depth = sd * np.sqrt(_TIMES) * (0.6 if q > r else 1.0)
    depth /= 1 + depth * 2 * abs(r - q) / (sd * sd)
    own, earlier = np.empty(count), np.empty(count)
    above, below = np.empty(count), np.empty(count)
    for _ in range(_ITERATIONS):
        earlier[:] = 0.0
        for node in range(len(_TIMES)):
            own[node * inner : (node + 1) * inner] = depth[node]
            square, shares = depth[node] ** 2, _AT_INNER[node]
            for i in range(count):
                earlier[i] += shares[i] * square
        for i in range(count):
            d = (math.sqrt(max(earlier[i], 0.0)) - own[i] + drift[i]) * per_sd[i]
            above[i] = interest[i] * _normal(d - sd * sd * _INNER_TIMES[i] * per_sd[i])
            below[i] = dividends[i] * _normal(d)
        for node, time in enumerate(_TIMES):
            spread = sd * math.sqrt(time)
            d = (at_expiry - depth[node] + (r - q) * time) / spread + spread / 2
            top, bottom = _exp(-r * time) * _normal(d - spread), _exp(-q * time) * _normal(d)
            for i in range(node * inner, (node + 1) * inner):
                top, bottom = top + above[i], bottom + below[i]
            if top > 0 and bottom > 0:
                depth[node] = max(at_expiry - math.log(top / bottom), 0.0)
    boundary = np.empty(len(_AT_OUTER))
    for point in range(len(boundary)):
        square = 0.0
        for node in range(len(_TIMES)):
            square += _AT_OUTER[point, node] * depth[node] ** 2
        boundary[point] = at_expiry - math.sqrt(max(square, 0.0))
    return boundary


@compiled(FLOAT, FLOAT, FLOAT, FLOAT)
def _premium_by_tree(x: float, sd: float, r: float, q: float) -> float:
    """What early exercise adds where q < r < 0, so that it pays only between two boundaries."""
    step = sd / math.sqrt(_TREE_STEPS)
    drift = (r - q) / _TREE_STEPS - math.log(math.cosh(step))
    half, back = math.exp(-r / _TREE_STEPS) / 2, math.exp(step - drift)
    spots = np.empty(_TREE_STEPS + 1)
    for i in range(len(spots)):
        spots[i] = _exp(x + _TREE_STEPS * (drift - step) + 2 * step * i)
    american = np.maximum(1 - spots, 0.0)
    european, held = american.copy(), np.empty_like(american)
    for width in range(_TREE_STEPS, 0, -1):
        for i in range(width):
            spots[i] *= back
            held[i] = max(half * (american[i] + american[i + 1]), 1 - spots[i])
        american, held = held, american
        for i in range(width):
            held[i] = half * (european[i] + european[i + 1])
        european, held = held, european
    return float(american[0] - european[0])


@compiled(FLOAT)
def _reach(sd: float) -> float:
    """In log volatility. The boundary bends more where it is far from the strike."""
    return 1 / (1 + sd)


@compiled(FLOAT, FLOAT, FLOAT, INT)
def _boundary_model(sd: float, r: float, q: float, parts: int) -> FloatArray:
    """Polynomials in log volatility: of the boundary, then of its slopes in log r and in q."""
    count = len(_VOLATILITY_NODES)
    model, nudge = np.zeros((parts, count, len(_AT_OUTER))), 1e-3
    for node in range(count):
        there = sd * math.exp(_VOLATILITY_NODES[node] * _reach(sd))
        boundary = _boundary(there, r, q)
        for part in range(parts):
            if part == 0:
                found = boundary
            elif part == 1:
                found = (_boundary(there, r * math.exp(nudge), q) - boundary) / nudge
            else:
                step = nudge * max(r, -q)
                found = (boundary - _boundary(there, r, q - step)) / step
            for power in range(count):
                for point in range(len(found)):
                    model[part, power, point] += _TO_POWERS[power, node] * found[point]
    return model.reshape(parts * count, len(_AT_OUTER))


@compiled(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, MATRIX, WRITABLE_VECTOR)
def _add_early_exercise(
    x: FloatArray,
    sd: FloatArray,
    r: FloatArray,
    q: FloatArray,
    today: FloatArray,
    model: FloatArray,
    out: FloatArray,
) -> None:
    """Turn the European puts in `out` into American ones.

    Near `today` (its sd, r and q) the boundary is read from `model`; elsewhere it is solved.
    """
    count, powers = len(out), len(_VOLATILITY_NODES)
    basis, boundary = np.zeros((len(model), count)), np.zeros((len(_AT_OUTER), count))
    solved = np.ones(count, dtype=np.bool_)
    for i in range(count if len(model) else 0):
        u, dq = math.log(sd[i] / today[0]) / _reach(today[0]), q[i] - today[2]
        dr = 0.0 if r[i] == today[1] else math.log(max(r[i], 1e-300) / today[1])
        if abs(u) > 1 or r[i] * dr * dr > 2e-4 or abs(dr) > 1 or dq * dq > 2e-4 * sd[i] ** 2:
            continue
        term, by_rates = 1.0, 0.0
        for power in range(powers):
            for part in range(len(model) // powers):
                which = part * powers + power
                basis[which, i] = term * (1.0, dr, dq)[part]
                by_rates += abs(model[which, -1] * basis[which, i]) if part else 0.0
            term *= u
        solved[i] = by_rates > 0.2 * sd[i]
    for point in range(len(boundary)):
        row = boundary[point]
        for which in range(len(model)):
            weight, terms = model[which, point], basis[which]
            for i in range(count):
                row[i] += weight * terms[i]
    for i in range(count):
        if not solved[i]:
            continue
        if _has_one_boundary(r[i], q[i]):
            boundary[:, i] = _boundary(sd[i], r[i], q[i])
        else:
            boundary[:, i] = -1e6
            out[i] += (
                _premium_by_tree(x[i], sd[i], r[i], q[i]) if _may_be_exercised(r[i], q[i]) else 0.0
            )
    premium = np.zeros(count)
    for point, time in enumerate(_OUTER):
        row, weight, root = boundary[point], _OUTER_WEIGHTS[point], math.sqrt(time)
        for i in range(count):
            spread = sd[i] * root
            d = (x[i] - row[i] + (r[i] - q[i]) * time) / spread + spread / 2
            interest = r[i] * _exp(-r[i] * time) * _normal(spread - d)
            premium[i] += weight * (interest - q[i] * _exp(x[i] - q[i] * time) * _normal(-d))
    for i in range(count):
        held = out[i] + max(premium[i], 0.0) if x[i] > boundary[-1, i] else 0.0
        out[i] = max(held, 1 - _exp(x[i]))


@compiled(MATRIX, INDICES, VECTOR, INT, INT, WRITABLE_VECTOR)
def _read(
    table: FloatArray,
    rows: IntArray,
    terms: FloatArray,
    row: int,
    term: int,
    out: FloatArray,
) -> None:
    first, second = table[rows[row]], table[rows[row + 1]]
    constant, a, b = terms[term], terms[term + 1], terms[term + 2]
    for i in range(len(out)):
        out[i] = constant + (a * first[i] + b * second[i])


@compiled(MATRIX, INDICES, VECTOR, FLOAT, WRITABLE_MATRIX)
def _as_puts(
    table: FloatArray, rows: IntArray, terms: FloatArray, usual: float, out: FloatArray
) -> None:
    """One option's x, sd, r and q in every scenario."""
    call = terms[IS_CALL] > 0
    x, sd, r, q = out[0], out[1], out[3 if call else 2], out[2 if call else 3]
    _read(table, rows, terms, VOLATILITY_ROWS, VOLATILITY, sd)
    _read(table, rows, terms, RATE_ROWS, RATE, r)
    _read(table, rows, terms, YIELD_ROWS, YIELD, q)
    logs, log_today = table[rows[SPOT_ROW + 1]], table[rows[SPOT_ROW + 1], 0]
    slope, curvature, per_return = terms[SLOPE], terms[CURVATURE], terms[PER_RETURN]
    if per_return:
        for i in range(len(x)):
            z = (logs[i] - log_today) * per_return
            change = slope * z + curvature * (math.sqrt(1 + z * z) - usual)
            sd[i] += change / math.sqrt(1 + (change / _LARGEST_DERIVED_CHANGE) ** 2)
    sign, log_strike = -1.0 if call else 1.0, math.log(terms[STRIKE])
    root = math.sqrt(terms[YEARS])
    for i in range(len(x)):
        x[i] = sign * (logs[i] - log_strike)
        sd[i] = min(max(_exp(sd[i]) * root, 1e-9), 20.0)


@compiled(MATRIX, INDEX_MATRIX, MATRIX, FLOAT, INDICES, VECTOR, WRITABLE_MATRIX)
def add_options(
    table: FloatArray,
    rows: IntArray,
    terms: FloatArray,
    usual: float,
    targets: IntArray,
    amounts: FloatArray,
    out: FloatArray,
) -> None:
    """Add `amounts` of each option's value to the `targets` rows of `out`.

    The table's first scenario is today, and only that anchors the boundary's model: so no value
    depends on the other scenarios. A derived change in volatility is nil where the root of 1 + z^2
    is `usual`, for a return of z daily standard deviations.
    """
    count = table.shape[1]
    puts, today, values = np.empty((4, count)), np.empty(3), np.empty(count)
    for option in range(len(rows)):
        own, spots = terms[option], table[rows[option, SPOT_ROW]]
        strike, call, amount = own[STRIKE], own[IS_CALL] > 0, amounts[option]
        target, american = out[targets[option]], own[IS_AMERICAN] > 0
        if own[YEARS] == 0:
            for i in range(count):
                target[i] += amount * max(spots[i] - strike if call else strike - spots[i], 0.0)
            continue
        _as_puts(table, rows[option], own, usual, puts)
        x, sd, r, q = puts[0], puts[1], puts[2], puts[3]
        _european(x, sd, r, q, values)
        if american and np.maximum(r, r - q).max() > _NEGLIGIBLE_CARRY:
            today[:] = puts[1:, 0]
            parts = 3 if (q != q[0]).any() else 2 if (r != r[0]).any() else 1
            if count > 1 and _has_one_boundary(r[0], q[0]):
                model = _boundary_model(sd[0], r[0], q[0], parts)
            else:
                model = np.empty((0, len(_AT_OUTER)))
            for low in range(0, count, _BLOCK):
                part = slice(low, low + _BLOCK)
                _add_early_exercise(x[part], sd[part], r[part], q[part], today, model, values[part])
        for i in range(count):
            # A future can settle below zero, where a put goes on gaining.
            put = values[i] * strike + max(-spots[i], 0.0)
            value = values[i] * max(spots[i], 0.0) if call else put
            exercised = spots[i] - strike if call else strike - spots[i]
            target[i] += amount * max(value, exercised if american else 0.0)
