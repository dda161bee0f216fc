"""Tell holdings from lots, cash, headings and totals, by what rows say and by their sums."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from service.files import vocabulary
from service.files.dates import look_like_dates
from service.files.grid import Source, strings
from service.files.numbers import numbers_at_a_glance
from service.files.options import Stored
from service.files.positions import symbols, words
from service.files.positions.columns import Columns
from service.files.positions.rows import Row, given, indices, named
from service.files.positions.sums import Sums
from service.files.reading import Reading

_MONEY_FUND = re.compile(r"[A-Z]{3}XX\**")  # the tickers of money market funds in the United States
_TOTAL_OF = re.compile(r"(?i)(?:sub)?totals?:? (?:for |of )?(.+)|(.+?)(?: -)? (?:sub)?totals?:?")


@dataclass(frozen=True)
class _Usual:
    """What the holdings of this table have, so that a row that lacks it stands out."""

    cells: int
    quantity: bool
    price: bool

    def lacks_detail(self, row: Row) -> bool:
        if self.price:
            return not given(row.price)
        return self.quantity and not given(row.quantity)


def mark_kinds(reading: Reading, columns: Columns, rows: list[Row]) -> None:
    sized = [row for row in rows if row.sized and row.symbol] or rows
    usual = _Usual(
        max(map(_filled, sized)),
        # Where each row has a size of its own kind, to lack a quantity says nothing.
        len(columns.sizes) == 1 and any(given(row.quantity) for row in sized),
        any(given(row.price) for row in sized),
    )
    _mark_margins(columns, rows, usual)
    if not columns.headed("underlying"):
        symbols.hand_down_underlyings(rows)
    symbols.hand_down_symbols(rows)
    _mark_consolidated(rows)
    _apply_headings(columns.table.grid.source, rows)
    in_accounts = {
        row.symbol for row in rows if row.symbol and not words.is_all_accounts(row.account)
    }
    for row in _holdings(rows):
        of_lots = _TOTAL_OF.fullmatch(row.symbol)
        if (
            "total" in row.level
            or (row.symbol in in_accounts and words.is_all_accounts(row.account))
            or (of_lots and "".join(of_lots.groups("")) in in_accounts)
        ):
            row.kind = "total"
        elif _is_cash(row, usual, columns.stored):
            row.kind, row.side = "cash", -1 if words.is_debt(row.title) else row.side
    cash = [row for row in rows if row.kind == "cash"]
    counted = sum(row.value for row in cash if given(row.quantity))
    for row in cash:  # a heading of cash may carry the sum of the balances under it
        if not (row.symbol or given(row.quantity)) and _adds_up(row, counted):
            row.kind = "total"
    doubtful = _mark_lots(rows)
    _mark_totals(reading, rows, usual, columns.stored)
    _settle_lots(reading, rows, doubtful)
    symbols.repeat_symbols(rows)
    _mark_unheld(reading, rows, usual)


def _holdings(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row.kind == "holding"]


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _mark_margins(columns: Columns, rows: list[Row], usual: _Usual) -> None:
    """Headings, notes, and the captioned figures under a table. A lone ticker has lost its size."""
    table = columns.table
    header = [] if table.header is None else table.grid.row(table.header)
    last = max((at for at, row in enumerate(rows) if row.sized), default=-1)
    full = max(
        (at for at, row in enumerate(rows) if row.numeric and len(_said(row)) > 2), default=-1
    )
    footer = False
    for at, row in enumerate(rows):
        text = next(filter(None, row.cells))
        footer |= at > full >= 0 and usual.cells > 3 and row.line > rows[at - 1].line + 1
        lone = _filled(row) == 1 and not row.sized
        paged = not row.numeric and re.search(r"(?i)\bpage \d", " ".join(row.cells))
        coded = lone and {text, rows[0].title} <= vocabulary.CURRENCIES and not rows[0].numeric
        if row.cells == header or paged or coded:
            row.kind = "heading"
        elif footer and not words.is_ticker(text) and given(amount := _figure(row, columns)):
            row.symbol = text
            row.kind = (
                "total" if words.is_total(text) else "cash" if words.is_cash(text) else "note"
            )
            row.value, row.quantity, row.weight, row.prices = amount, math.nan, math.nan, []
            row.currency = next((one for one in row.cells if one in vocabulary.CURRENCIES), None)
            row.numeric, row.sized = True, False
        elif row.numeric and not lone:
            continue
        elif text.startswith("#") or (at > last and _is_sentence(text)):
            row.kind = "note"
        elif not (row.symbol or row.identifiers) or (
            lone and _is_heading(text, usual, columns.stored)
        ):
            row.kind = "heading" if at < last else "note"


def _said(row: Row) -> list[int]:
    return [at for at, cell in enumerate(row.cells) if cell and cell not in vocabulary.CURRENCIES]


def _figure(row: Row, columns: Columns) -> float:
    """The amount of a row such as `Total,EUR,100`, in whatever column it falls."""
    if len(said := _said(row)) != 2:
        return math.nan
    cells = columns.table.grid.column(said[1], indices([row]))
    return float(numbers_at_a_glance(cells, columns.mark)[0])


def _is_heading(text: str, usual: _Usual, stored: Stored) -> bool:
    if text in stored.series or words.is_isin(text):
        return False
    if words.side_named(text) or words.account_named(text):
        return True
    if words.is_ticker(text):
        return usual.cells > 2 and len(text) > 3 and bool(words.asset_class(text))
    return usual.cells > 2 or (len(text.split()) < 3 and bool(words.asset_class(text)))


def _is_sentence(text: str) -> bool:
    parts = text.split()
    return ":" in text or "©" in text or (len(parts) > 1 and parts[1].islower()) or len(parts) > 3


def _mark_unheld(reading: Reading, rows: list[Row], usual: _Usual) -> None:
    """A word alone, or a dash for a size, is no holding if the total is complete without it."""
    empty = [
        row
        for row in _holdings(rows)
        if not (row.sized or row.prices or any(map(given, (row.amount, row.weight, row.notional))))
        and ((_filled(row) == 1 and usual.cells > 3) or {"-", "--"} & set(row.cells))
    ]
    totals = [row for row in rows if row.kind == "total"]
    if empty and totals and Sums(rows).gap(totals[-1]) == 0:
        for row in empty:
            row.kind = "heading"
        message = f"Left out, since they have no size and the total needs none: {named(empty)}."
        reading.notice("rows_ignored", message)


def _mark_consolidated(rows: list[Row]) -> None:
    """A row may sum up the account that it names, or, with no account, one security over all."""
    accounts = defaultdict(list)
    for row in _holdings(rows):
        accounts[row.account].append(row)
    worth = {
        name.casefold(): (account, sum(one.value for one in own))
        for account, own in accounts.items()
        for name in set(own[0].cells) & set(own[-1].cells)
        if name and len(own) > 1 and name not in (own[0].symbol, own[0].name)
    }
    for row in _holdings(rows):
        account, value = worth.get(row.title.casefold(), (row.account, 0))
        if account != row.account and math.isclose(row.value, value, rel_tol=1e-5):
            row.kind = "note"
    sums = defaultdict[str, float](float)
    for row in _holdings(rows):
        sums[row.symbol] += row.amount if row.account else 0
    bare = [row for row in _holdings(rows) if not row.account and sums[row.symbol] and row.symbol]
    if len(bare) > 1 and {row.symbol for row in bare} == {one for one in sums if one and sums[one]}:
        for row in bare if all(_adds_up(row, sums[row.symbol]) for row in bare) else ():
            row.account = "All"


def _adds_up(whole: Row, parts: float) -> bool:
    return bool(whole.amount) and math.isclose(parts, whole.amount, rel_tol=1e-5)


def _apply_headings(source: Source, rows: list[Row]) -> None:
    """A heading gives the rows below it their class, side, account or currency."""
    asset = words.asset_class(source.title) if len(source.title.split()) < 4 else None
    side = words.side_named(source.title) or words.side_named(source.sheet or "")
    account, currency = "", None
    for row in rows:
        if row.kind == "heading" and _filled(row) <= 2:
            text = " ".join(filter(None, row.cells))
            asset = words.asset_class(text) or (asset if words.side_named(text) else None)
            side = words.side_named(text) or side
            account = words.account_named(text) or account
            currency = words.currency_heading(text) or currency
        elif re.match(r"(?i)total\b.*\b(short|written)\b(?!.term)", row.title):
            side = 0
        if row.numeric and row.symbol:  # a pivot table names each account once
            account = row.account or account
        row.asset, row.side, row.account = row.asset or asset, side, row.account or account
        row.currency = row.currency or currency


def _is_cash(row: Row, usual: _Usual, stored: Stored) -> bool:
    """CASH is also a ticker and USD a fund, and both have a price that money has not."""
    texts = [row.symbol, row.name] if row.symbol else row.captions
    code = row.title in vocabulary.CURRENCY_CODES
    said = any(map(words.mentions_cash, texts)) or bool(_MONEY_FUND.fullmatch(row.symbol))
    # The last heading may be that of cash, but the grand total is not under it.
    said |= row.asset == "cash" and not words.is_total(row.title)
    if not (said or code or words.is_cash(row.title)):
        return False
    if usual.quantity and not given(row.quantity):
        return given(row.value) or given(row.weight)
    if code:
        return said or (row.symbol not in stored.series and row.asset is None)
    if row.symbol in stored.series:
        return False
    if words.is_cash(row.title):
        return not (words.is_ticker(row.symbol) and given(row.price) and row.price != 1)
    if not given(row.quantity):
        return row.asset == "cash" or not row.symbol
    amounts = [row.value, *row.values]
    return row.price == 1 or any(math.isclose(one, row.quantity, rel_tol=1e-3) for one in amounts)


def _runs(rows: list[Row]) -> Iterator[list[Row]]:
    """Rows in succession that are of one security in one account."""
    counted = [row for row in _holdings(rows) if given(row.quantity)]
    dates = look_like_dates(strings([row.symbol for row in counted]))
    run: list[Row] = []
    for row, is_date in zip(counted, dates, strict=True):
        head = run[0] if run else row
        nameless = is_date or re.match(r"(?i)(tax )?lot\b", row.title)
        nameless = nameless or (
            not row.symbol and row.name in ("", head.name) and not words.mentions_total(row.title)
        )
        same = (row.symbol == head.symbol != "" or nameless) and row.identifiers in (
            [],
            head.identifiers,
        )
        if run and not (same and row.account in ("", head.account)):
            yield run
            run = []
        run.append(row)
    yield run


def _mark_lots(rows: list[Row]) -> list[list[Row]]:
    """Returns the rows that add up to their neighbour, but have no other sign of being lots."""
    levelled = [row for row in rows if row.kind in ("holding", "cash") and row.level]
    lots = {row for row in levelled if re.search("lot|detail", row.level)}
    summed = {(row.symbol, row.account) for row in levelled if row not in lots}
    for row in lots:
        if (row.symbol, row.account) in summed or (summed and not row.symbol):
            row.kind = "lot"
    securities = defaultdict(list)
    for row in _holdings(rows):
        securities[row.symbol, row.account, *row.identifiers[:1]].append(row)
    for same in securities.values():
        bare, parts = ([row for row in same if row.of_lot == said] for said in (False, True))
        if (
            len(bare) == 1
            and bare[0].symbol
            and _adds_up(bare[0], sum(one.amount for one in parts))
        ):
            for row in parts:
                row.kind = "lot"
    doubtful = []
    for run in _runs([row for row in rows if not re.search("lot|detail|summary", row.level)]):
        for whole, parts in ((run[0], run[1:]), (run[-1], run[:-1])) if len(run) > 1 else ():
            if whole.symbol != run[0].symbol or not _adds_up(whole, sum(p.amount for p in parts)):
                continue
            cells = zip(whole.cells, parts[0].cells, strict=False)
            twins = len(parts) == 1 and whole.of_lot and any(a and b and a != b for a, b in cells)
            if not twins and all(
                one.symbol != whole.symbol or one.of_lot > whole.of_lot for one in parts
            ):
                for one in parts:
                    one.kind = "lot"
                break
            if len(parts) > 1 or any("total" in one.title.lower() for one in rows[-3:]):
                doubtful.append(parts)
                break
    return doubtful


def _settle_lots(reading: Reading, rows: list[Row], doubtful: list[list[Row]]) -> None:
    """They are lots if the file's totals leave them out."""
    if not (lots := [row for parts in doubtful for row in parts]):
        return
    totals = [row for row in rows if row.kind == "total"]
    if totals and Sums(rows).gap(totals[-1]) == 0:
        return
    for row in lots:
        row.kind = "lot"
    if totals and Sums(rows).gap(totals[-1]) == 0:
        return
    for row in lots:
        row.kind = "holding"
    if several := [parts[0] for parts in doubtful if len(parts) > 1]:
        reading.notice(
            "possible_lots",
            f"The rows from {named(several)} on add up to the row beside them. All are counted; if "
            f"they are its lots, the position is doubled, so remove them.",
            "critical",
        )


def _mark_totals(reading: Reading, rows: list[Row], usual: _Usual, stored: Stored) -> None:
    held = [row for row in rows if row.kind in ("holding", "cash")]
    if unmarked := _uncaptioned_totals(rows, held, stored):
        message = f"Left out, as sums of the rows beside them: {named(unmarked)}."
        reading.notice("rows_ignored", message, "warning" if len(unmarked) > 1 else "info")
    summing = set(unmarked)
    suspects = [row for row in held if row in summing or _may_be_total(row, usual)]
    suspects = [row for row in suspects if row.symbol not in stored.series or " " not in row.symbol]
    rather_cash = {
        row for row in suspects if row.kind == "cash" and row.title and not _is_captioned(row)
    }
    sums = Sums(rows, [row for row in suspects if row not in rather_cash])
    for row in suspects:
        adds_up = sums.gap(row) == 0
        texts = [row.symbol] if row.symbol else row.captions
        if row in summing:
            total = True
        elif row.kind == "cash":
            # `Total cash` is the cash itself, unless the rows beside it give its parts.
            total = adds_up and row not in rather_cash
        elif given(row.price) and row.symbol.isalpha():
            # A spreadsheet may add up the prices too, or average them.
            prices = sum(one.price for one in held if given(one.price))
            total = len(held) > 2 and (adds_up or math.isclose(prices, 2 * row.price))
        elif words.is_ticker(row.symbol):
            total = row is held[-1] and row.symbol not in stored.series and given(row.value)
            total = words.is_total(row.symbol) and (adds_up or (total and len(row.symbol) > 4))
            total &= len(row.symbol) > 4 or (row is held[-1] and len(held) > 2)
        else:
            # `Total Bond Market` may be a fund.
            total = adds_up or any(words.is_total(one) and not _may_be_fund(one) for one in texts)
            total |= not row.symbol and (_is_captioned(row) or (row is held[-1] and not texts))
            total |= (
                _is_captioned(row)
                and usual.lacks_detail(row)
                and not words.mentions_cash(row.title)
            )
        if total and len(held) > 1:
            row.kind = "total"
    totals = [row for row in rows if row.kind == "total"]
    parts = [row for row in rows if row.kind in ("holding", "cash")]
    whole = [row for row in totals[-1:] + totals[:1] if Sums([*parts, row]).gap(row) == 0]
    for row in totals if len(totals) > 1 else ():
        row.kind = "total" if row in whole[:1] else "subtotal"


def _uncaptioned_totals(rows: list[Row], held: list[Row], stored: Stored) -> list[Row]:
    """`Net assets`, or the sectors of a pivot table: names of no security, which all add up."""
    bare = [
        row
        for row in held
        if row.kind == "holding"
        and not (row.prices or row.identifiers or row.symbol in stored.series)
    ]
    ends = [row for row in bare if row in (held[0], held[-1]) and row.symbol not in ("ALL", "NET")]
    whole = [row for row in ends if vocabulary.key(row.symbol) in vocabulary.WHOLE]
    groups = [row for row in bare if row.symbol and not words.is_ticker(row.symbol)]
    captioned = [row for row in bare if _is_captioned(row)]
    for found in (groups, whole):
        found = [row for row in found if not _is_captioned(row)]
        if (whole or len(found) > 1) and len(held) - len(captioned) > 2 * len(found) > 0:
            # A grand total spans the totals above it, which `Sums` allows for.
            sums = Sums(rows, [*found, *captioned])
            others = {row.amount for row in set(held) - set(found)}
            if all(sums.gap(row) == 0 for row in found) and {r.amount for r in found} - others:
                return found
    return []


def _may_be_fund(text: str) -> bool:
    return bool(re.fullmatch(r"(?i)total \w+ (market|fund)\b.*", text) and words.asset_class(text))


def _is_captioned(row: Row) -> bool:
    return any(map(words.mentions_total, [row.symbol] if row.symbol else row.captions))


def _may_be_total(row: Row, usual: _Usual) -> bool:
    """A row with a price or an identifier of its own is a security, whatever its name."""
    if not row.symbol and vocabulary.key(next(filter(None, row.cells))) in vocabulary.TOTAL:
        return not row.name or not given(row.price)  # a spreadsheet may add up the prices too
    if row.identifiers and not any(map(words.mentions_total, row.identifiers)):
        return False
    if given(row.price):
        spelt = row.symbol == "TOTAL" or not words.is_ticker(row.symbol)
        return spelt and words.is_total(row.title) and (" " in row.title or not row.name)
    if not row.symbol or words.is_total(row.symbol) or words.mentions_total(row.symbol):
        return row.numeric
    return usual.lacks_detail(row) and not given(row.quantity) and not words.is_ticker(row.symbol)
