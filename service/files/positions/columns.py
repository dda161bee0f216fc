"""Find a table of positions in a grid, and what each of its columns is for."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from service.files import vocabulary
from service.files.dates import look_like_dates
from service.files.errors import NoTableError
from service.files.grid import Grid, matches
from service.files.numbers import are_missing, look_like_numbers, numbers_at_a_glance, usual_mark
from service.files.options import DecimalMark, PositionOptions, Stored
from service.files.positions.words import is_not_of_now, is_ticker, roles
from service.files.reading import is_row_number, is_unit
from service.files.results import Role
from service.files.table import HEAD_ROWS, Table, rows_above
from service.files.vocabulary import SIZES, bare, key, symbol_rank, tokens
from varcore.notices import listed
from varcore.numerics.arrays import FloatArray

KINDS: tuple[Role, ...] = ("quantity", "value", "weight")
_OF_PURCHASE = re.compile("av(?:era)?g|book|buy|purchas|paid|invested|entry|open|kauf|einstand")
# A lot may be a contract or a mere trading unit, and a tick is a fraction of a point.
_FACTOR = re.compile(
    "mult(?!i)|multipl|factor|faktor|lotsize|tickval|(?:point|pt)val|(?:contract|cont|unit)size"
)
_LEVELS = "(?i)|data|header|(sub)?total|summary|aggregate|position|detail|(tax ?|open ?)?lot"


def named_sizes(options: PositionOptions) -> dict[Role, str]:
    named = (options.quantity_column, options.value_column, options.weight_column)
    return {kind: name for kind, name in zip(KINDS, named, strict=True) if name}


def plain_size(label: str) -> Role | None:
    word = "" if is_not_of_now(label) else bare(label)
    words = {word, word.removesuffix("pct"), word.removeprefix("pct")}
    return next((kind for kind in KINDS if words & SIZES[kind]), None)


def _size(label: str) -> Role | None:
    found = roles(label) | {"quantity" for one in roles(label) if one == "face"}
    return plain_size(label) or next((kind for kind in KINDS if kind in found), None)


def symbol_order(label: str) -> float | None:
    """Lower is better. A header that is known whole comes before one known in part."""
    if bare(label) == "underlying":  # a warrant is not its underlying
        return 3.6
    if (rank := symbol_rank(label)) is not None:
        return rank
    if "symbol" in roles(label):
        return 3.4 if "issuer" in key(label) else 3
    return 3.5 if "identifier" in roles(label) else None


def find_table(grid: Grid, options: PositionOptions) -> Table:
    """The header is the row with most known words; failing that, the last before any number."""
    head, width = min(len(grid), HEAD_ROWS), int(grid.widths.max())
    sample = grid.block(np.arange(head), width)
    numbers = look_like_numbers(sample) & ~look_like_dates(sample)
    numeric = np.asarray(numbers.reshape(head, width).any(axis=1))
    if not numeric.any():
        raise NoTableError("the file holds no positions; give it the columns symbol and value")
    asked = {name.casefold() for name in named_sizes(options).values()}
    scores = {}
    for row in np.flatnonzero(~numeric[: len(grid) - 1]).tolist():
        labels = grid.row(row)[:200]
        symbol = any(symbol_order(label) is not None for label in labels)
        size = any(_size(label) or label.casefold() in asked for label in labels)
        if size or (symbol and numeric[row + 1 : row + 2].any()):
            scores[row] = symbol + size
    header = max(scores, key=scores.__getitem__) if scores else int(numeric.argmax()) - 1
    if header < 0 or (not scores and sum(map(bool, grid.row(header))) < 2):
        return Table(grid, np.arange(header + 1, len(grid)), [], None)
    *titles, labels = rows_above(grid, header + 1)
    # The labels as written come last, so that an option can still name them.
    above = [*titles, _qualified(grid, header, labels), labels]
    return Table(grid, np.arange(header + 1, len(grid)), above, header)


def _qualified(grid: Grid, header: int, labels: list[str]) -> list[str]:
    """A header may go on in the next row, as with `Cost` over `Value`, or `Value` over `USD m`."""
    labels = list(labels)
    for row, qualifies in ((header - 1, is_not_of_now), (header + 1, is_unit)):
        cells = grid.row(row) if 0 <= row < len(grid) else []
        if not re.search("[1-9:]", "".join(cells)):
            for column, cell in enumerate(cells[1:], 1):
                if (
                    labels[column]
                    and qualifies(cell)
                    and abs(grid.lines[row] - grid.lines[header]) == 1
                ):
                    labels[column] += f" ({cell})"
    return labels


@dataclass(frozen=True, eq=False)
class Columns:
    """The symbol and the sizes are read; the other columns explain them and bear witness."""

    table: Table
    options: PositionOptions
    stored: Stored

    def label(self, column: int) -> str:
        """A header over a currency and its amount stands over the first of the two."""
        label = self.table.label(column)
        return label or (self.table.label(column - 1) if column - 1 in self._of_codes else "")

    @cached_property
    def _filled(self) -> list[int]:
        table = self.table
        return [one for one in range(table.width) if not matches(table.cells(one).text, "").all()]

    def headed(self, role: str) -> list[int]:
        return [one for one in self._filled if role in roles(self.label(one))]

    def among(self, words: frozenset[str]) -> list[int]:
        return [one for one in self._filled if bare(self.label(one)) in words]

    def _numeric(self, columns: list[int]) -> list[int]:
        return [
            one for one in columns if self.table.contents[one] == "numbers" and one != self.symbol
        ]

    def _holding_only(self, pattern: str, columns: list[int]) -> list[int]:
        """Apart from empty cells and the header, which may come again."""
        found = []
        for column in columns:
            text = self.table.cells(column).text.unique()
            text = text.filter(~are_missing(text))
            own = [cell != self.table.label(column) for cell in text.to_pylist()]
            if any(own) and matches(text.filter(own), pattern).all():
                found.append(column)
        return found

    @cached_property
    def _of_codes(self) -> list[int]:
        return self._holding_only(
            f"(?i){'|'.join(vocabulary.CURRENCIES)}", self.table.holding("text")
        )

    @cached_property
    def symbol(self) -> int:
        table = self.table
        if self.options.symbol_column:
            return table.find_one("symbol_column", self.options.symbol_column)
        ranks = {
            column: rank
            for column in self._filled
            if (rank := symbol_order(table.label(column))) is not None
            and not is_row_number(table, column)
        }
        if ranks and not table.label(0) and self._are_tickers(0):
            ranks[0] = 3.7  # the index of a data frame
        likely = [column for column, rank in ranks.items() if rank == min(ranks.values())]
        others = (
            *self.groups,
            *self.among(vocabulary.CURRENCY),
            *self._of_codes[: len(table.holding("text")) - 1],
            *self.among(vocabulary.SIDE | vocabulary.ACCOUNT),
        )
        # One code such as 7203 makes a column of numbers.
        wordy = [one for one in table.holding("numbers") if self._are_tickers(one)]
        likely = likely or [one for one in (*table.holding("text"), *wordy) if one not in others]
        if len(likely) > 1:
            known = {
                one: sum(cell in self.stored.series for cell in table.cells(one).text.to_pylist())
                for one in likely
            }
            likely = [one for one in likely if known[one] == max(known.values())]
        tickers = [one for one in likely if one in self.headed("symbol")]
        codes = [one for one in likely if one in self.headed("identifier")]
        isins = [one for one in codes if bare(table.label(one)) == "isin"]
        spelt = [one for one in likely if ranks and self._are_tickers(one)]
        for found in (likely, tickers, isins, spelt, codes[:1] if codes == likely else []):
            if len(found) == 1:
                return found[0]
        cause = "it is not clear which column holds the symbols"
        refusal = table.choice(cause, "symbol_column", likely or self._filled)
        raise refusal if ranks else NoTableError(str(refusal))

    def _are_tickers(self, column: int) -> bool:
        cells = self.table.cells(column).text[:200].to_pylist()
        own = {one for one in cells if is_ticker(one) and one[0].isalpha() and len(one) > 1}
        return 2 * len(own - vocabulary.CURRENCIES) >= len(cells)

    @cached_property
    def sizes(self) -> dict[Role, list[int]]:
        """Several columns of one kind are added up."""
        table, named = self.table, named_sizes(self.options)
        table.refuse_misalignment(columns_named=bool(named))
        if named:
            return {
                kind: [
                    table.find_one(f"{kind}_column", item)
                    for item in ([name] if table.matching(name) else name.split(","))
                ]
                for kind, name in named.items()
            }
        numeric = self._numeric(self._filled)
        for kind_of in (plain_size, _size):
            found = {
                kind: [one for one in numeric if self._kind(one, kind_of) == kind] for kind in KINDS
            }
            if sizes := {kind: [self._one(kind, own)] for kind, own in found.items() if own}:
                return sizes
        if not numeric:
            raise NoTableError("no column holds numbers; add one headed value, quantity or weight")
        raise NoTableError(
            f"no column is headed value, quantity or weight; name the size among columns "
            f"{listed(map(table.describe, numeric))} with ?value_column= or ?quantity_column= or "
            f"?weight_column= and its header or number; several, with commas between, are added up"
        )

    def _kind(self, column: int, kind_of: Callable[[str], Role | None]) -> Role | None:
        """An `Amount` is a quantity if, times the price, it gives another column."""
        if bare(self.label(column)) == "amount" and self._products(
            [column], self._numeric(self.headed("price")), self._numbers, rtol=0.02
        ):
            return "quantity"
        return kind_of(self.label(column))

    @cached_property
    def _numbers(self) -> dict[int, FloatArray]:
        """The sizes of the first numbers in each column."""
        columns = self._numeric(self._filled)[:100]
        first = np.arange(min(len(self.table.body), 200))
        cells = {one: self.table.cells(one).take(first) for one in columns}
        return {one: np.abs(numbers_at_a_glance(own, self.mark)) for one, own in cells.items()}

    def _products(
        self, quantities: list[int], prices: Iterable[int], values: Iterable[int], rtol: float
    ) -> list[tuple[int, int]]:
        """Each price and value such that, in half the rows or more, one makes the other."""
        found, numbers = [], self._numbers
        for trio in product(quantities[:1], prices, values):
            if len(set(trio) & numbers.keys()) == 3:
                quantity, price, value = (numbers[one] for one in trio)
                telling = (quantity * price * value > 0) & (price != 1) & (quantity != 1)
                agrees = np.isclose(quantity * price, value, rtol=rtol)[telling]
                found += [trio[1:]] if agrees.size and agrees.mean() >= 0.5 else []
        return found

    @cached_property
    def _unheaded(self) -> list[int]:
        """Numbers whose header says nothing known, so that only arithmetic tells what they are."""
        labels = {one: self.label(one) for one in self._numbers if one not in self.multipliers}
        return [
            one
            for one, label in labels.items()
            if not (roles(label) or is_not_of_now(label) or _OF_PURCHASE.search(key(label)))
            and one not in self.sizes.get("quantity", ())
        ]

    @cached_property
    def mark(self) -> DecimalMark:
        table = self.table
        return self.options.decimal or usual_mark(
            map(table.cells, table.holding("numbers")), table.grid.source.separator
        )

    def _one(self, kind: Role, columns: list[int]) -> int:
        if kind == "value":
            columns = [one for one in columns if one not in self.headed("notional")] or columns
            columns = [one for one in columns if not self.is_local(one)] or columns
            columns = [one for one in columns if self._is_in_base(one)] or columns
        if len(columns) > 1:
            raise self.table.choice(
                f"several columns could be the {kind}", f"{kind}_column", columns
            )
        return columns[0]

    def is_local(self, column: int) -> bool:
        return not {"local", "lokale", "lc", "native"}.isdisjoint(tokens(self.label(column)))

    def _is_in_base(self, column: int) -> bool:
        code = vocabulary.currency_in(label := self.label(column))
        return "base" in tokens(label) or (
            code is not None and self.stored.currency in (code, None)
        )

    def witness(self, kind: Role) -> list[int]:
        """The columns that size the rows in this way, whether or not they are the ones read."""
        if kind in self.sizes:
            return self.sizes[kind]
        if kind == "value":
            return sorted(
                self.values, key=lambda one: (self.is_local(one), not self._is_in_base(one))
            )[:1]
        found = [one for one in self._numeric(self._filled) if _size(self.label(one)) == kind]
        found += self._numeric(self.among(frozenset({"size"}))) * (kind == "quantity")
        return sorted(found, key=lambda one: not plain_size(self.label(one)))[:1]

    @cached_property
    def values(self) -> list[int]:
        """Market values, in any currency."""
        vague = ("amount", "betrag", "montant", "importe")
        plain = [one for one in self.among(SIZES["value"]) if bare(self.label(one)) not in vague]
        found = {*plain, *self.headed("value")} - {*self.notionals, *self.sizes.get("quantity", ())}
        if headed := self._numeric(sorted(found)):
            return headed
        pairs = self._products(self.witness("quantity"), self.headed("price"), self._unheaded, 1e-3)
        return [value for _, value in pairs[:1]]

    @cached_property
    def notionals(self) -> list[int]:
        return self._numeric(self.headed("notional"))

    @cached_property
    def prices(self) -> list[int]:
        if headed := self._numeric(self.headed("price")):
            return headed
        values = [*self.values, *self.sizes.get("value", ())]
        pairs = self._products(self.witness("quantity"), self._unheaded, values, 1e-3)
        return [price for price, _ in pairs[:1]]

    @cached_property
    def rates(self) -> list[int]:
        return self._numeric(self.headed("rate"))[:1]

    @cached_property
    def currencies(self) -> list[int]:
        found = [*self.among(vocabulary.CURRENCY), *self.headed("currency"), *self._of_codes]
        return [one for one in found if one not in (self.symbol, *self.headed("base_currency"))][:1]

    @cached_property
    def classes(self) -> list[int]:
        """A type of `Cash` on most rows, or beside one of `Margin`, is that of the account."""
        found = self.headed("class")
        for column in self._holding_only("(?i)cash|margin|short", found):
            text = self.table.cells(column).text
            sized = [look_like_numbers(self.table.cells(one).text).sum() for one in self._numbers]
            usual = 2 * matches(text, "(?i)cash").sum() > max(sized, default=0)
            usual &= key(self.label(column)) == "type"
            if usual or matches(text, "(?i)margin").any():
                found.remove(column)
        return found

    @cached_property
    def levels(self) -> list[int]:
        """Those that say what kind of row each is."""
        found = self._holding_only(_LEVELS, self.table.holding("text"))
        return [one for one in found if one != self.symbol and one not in self.headed("name")]

    @cached_property
    def accounts(self) -> list[int]:
        found = [one for one in self.among(vocabulary.ACCOUNT) if one != self.symbol]
        return sorted(found, key=lambda one: "name" in key(self.label(one)))[:1]

    @cached_property
    def multipliers(self) -> list[int]:
        table = self.table
        if self.options.multiplier_column:
            return [table.find_one("multiplier_column", self.options.multiplier_column)]
        found = self.among(vocabulary.MULTIPLIER)
        if any(not table.cells(one).text.equals(table.cells(found[0]).text) for one in found):
            raise table.choice(
                "several columns could be the multiplier", "multiplier_column", found
            )
        return found[:1]

    @cached_property
    def factors(self) -> list[int]:
        """Those that are multipliers only if the values show it."""
        return [one for one in self._filled if _FACTOR.search(key(self.label(one)))]

    @cached_property
    def groups(self) -> list[int]:
        """The columns that could be the group, best first."""
        if self.options.group_column:
            return [self.table.find_one("group_column", self.options.group_column)]
        return sorted(self.among(vocabulary.GROUP), key=lambda c: key(self.label(c)) != "group")
