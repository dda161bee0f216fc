"""Cut a price table into blocks, each with its own dates and perhaps a column of symbols."""

from dataclasses import dataclass

from service.files import vocabulary
from service.files.errors import FileError, NoTableError, shown
from service.files.grid import matches
from service.files.headers import title_name
from service.files.numbers import look_like_numbers
from service.files.options import PriceOptions
from service.files.price_roles import Roles
from service.files.reading import Reading, best_date_column
from service.files.table import Table
from service.files.vocabulary import PRICE_KINDS, SURE_PRICES, bare, key


@dataclass(frozen=True)
class Block:
    """Columns that share a date column. `series` pairs a column with its name, if it has one."""

    date_column: int
    symbol_column: int | None
    series: list[tuple[int, str]]


def blocks(reading: Reading, options: PriceOptions) -> list[Block]:
    table = reading.table
    wanted = _wanted(table, options.columns)
    table.refuse_misalignment(columns_named=wanted is not None)
    spans = _spans(table)
    found = []
    for span in spans:
        symbol_column = _symbol_column(table, span, options, wanted or {})
        _refuse_stacked_fields(table, span, options)
        roles = Roles(reading, options, long=symbol_column is not None)
        series = roles.series([column for column in span if column != symbol_column], wanted)
        if len(series) == 1 and not series[0][1] and symbol_column is None:
            series = [(series[0][0], title_name(table, span, side_by_side=len(spans) > 1))]
        if series:
            dates = best_date_column(table, [one for one in table.date_columns if one in span])
            found.append(Block(dates, symbol_column, series))
    if not found:
        raise NoTableError(
            "no column beside the dates holds numbers to read; name one with ?columns="
        )
    reading.layout = "long" if found[0].symbol_column is not None else "wide"
    if len(found) > 1:
        reading.layout = "side_by_side"
    return found


def _wanted(table: Table, option: str | None) -> dict[int, str] | None:
    """The columns that the caller names, each with the words that name it."""
    if option is None:
        return None
    items = [option] if table.matching(option) else option.split(",")
    return {column: item.strip() for item in items for column in table.find("columns", item)}


def _spans(table: Table) -> list[range]:
    """Tables stand side by side where each has its own dates, followed by its own numbers."""
    numbers = set(table.holding("numbers"))
    starts, priced = [0], False
    for column in range(table.date_columns[0] + 1, table.width):
        if column in numbers:
            priced = True
        elif (
            column in table.date_columns
            and priced
            and column < max(numbers)
            and not vocabulary.OTHER_DATE.search(key(table.label(column)))
        ):
            # A block may open with its symbol, as the first one does.
            lead = table.date_columns[0]
            same = lead and bare(table.label(column - lead)) == bare(table.label(0)) != ""
            starts.append(column - lead if same and column - lead > starts[-1] else column)
            priced = False
    spans = [
        range(start, end) for start, end in zip(starts, [*starts[1:], table.width], strict=True)
    ]
    fields = [[vocabulary.field_of(table.label(column)) for column in span] for span in spans]
    closes = [any(one.kind in SURE_PRICES and not one.stem for one in row) for row in fields]
    labels = {bare(table.label(column)) for column in table.date_columns}
    return [range(table.width)] if sum(closes) == 1 and len(labels) > 1 else spans


def _symbol_column(
    table: Table, span: range, options: PriceOptions, wanted: dict[int, str]
) -> int | None:
    if options.symbol_column:
        named = table.find("symbol_column", options.symbol_column)
        return next((column for column in named if column in span), None)
    ranked = {}
    for column in span:
        rank = vocabulary.symbol_rank(table.label(column))
        if rank is not None and column not in wanted and _holds_names(table, column, rank):
            ranked[column] = rank
    if ranked:
        best = min(ranked, key=ranked.__getitem__)
        names = [one for one in ranked if bare(table.label(one)) in vocabulary.NAME]
        # A bare numeric code such as 000001 means different things on different exchanges.
        if names and bare(table.label(best)) in vocabulary.CODE:
            codes, spelt = table.cells(best).text.unique(), table.cells(names[0]).text.unique()
            if len(codes) == len(spelt) == 1 and matches(codes, r"'?\d+").all():
                return names[0]
        return best
    # Without a telling header, the symbol is the text that tells rows of one day apart.
    dates = table.cells(next(one for one in table.date_columns if one in span)).text
    if len(dates.unique()) > 0.75 * len(dates):
        return None
    texts = [
        column
        for column in table.holding("text")
        if column in span
        and len(names := table.cells(column).text.unique()) > 1
        and not matches(names, r"|\d\d?:\d\d.*").any()
    ]
    if len(texts) > 1:
        raise table.choice(
            "dates repeat, so one column must name the series", "symbol_column", texts
        )
    return texts[0] if texts else None


def _refuse_stacked_fields(table: Table, span: range, options: PriceOptions) -> None:
    """Where a column says which field each row holds, all must hold the one that is wanted."""
    wanted = ("return",) if options.returns else PRICE_KINDS
    for column in table.holding("text"):
        if column not in span or bare(table.label(column)) not in vocabulary.FIELD:
            continue
        cells = table.cells(column)
        names = [name for name in cells.text.unique()[:50].to_pylist() if name]
        fields = {name: vocabulary.field_of(name) for name in names}
        kinds = {name: one.kind for name, one in fields.items() if one.kind and not one.stem}
        kinds = {name: kind for name, kind in kinds.items() if not vocabulary.is_ticker(name)}
        odd = [name for name, kind in kinds.items() if kind not in wanted]
        if odd or len(kinds) > 1:
            name = (odd or list(kinds))[-1]
            raise FileError(
                f"{cells.place(cells.text.index(name).as_py())}: {shown(name)} is a field, not a "
                f"series; keep only the rows of the close, or give each field its own column"
            )


def _holds_names(table: Table, column: int, rank: int) -> bool:
    """SYM, RIC and CODE are also tickers, and ID may number the rows."""
    if table.contents[column] == "dates":
        return False
    text = table.cells(column).text
    different = text.unique()
    if key(table.label(column)) == "series" and matches(different, "EQ").any():
        return False  # in India, the market segment
    if table.contents[column] != "numbers":
        return bool(table.contents[column] == "text" or matches(different, "[A-Z]+").any())
    if look_like_numbers(different).mean() < 0.5:
        return True
    if len(table.holding("numbers")) < 2 or matches(different, r"\d*[.,]\d+").any():
        return False
    if len(table.matching(table.label(column))) > len(table.date_columns):
        return False  # a ticker above each of its fields
    days = table.cells(table.date_columns[0]).text.unique()
    return len(different) <= max(len(text) / 2, 1) or (rank < 2 and len(days) < len(text))
