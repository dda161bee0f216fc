"""A table must be one book on one day: no trades, no closed positions, and nothing twice."""

import re
from collections import Counter, defaultdict

from service.files import vocabulary
from service.files.errors import FileError, NoTableError, shown
from service.files.grid import matches
from service.files.positions.columns import Columns
from service.files.positions.rows import Row, named
from service.files.positions.words import EVENTS, HOLDINGS
from service.files.reading import Reading
from service.files.vocabulary import bare, key, tokens
from varcore.notices import listed

# What describes a lot or a contract, and so may differ within one day's book.
_OF_A_ROW = re.compile(
    "acqui|open|purchas|bought|buy|trade|entry|lot|added|since|vest|grant|term|holdingperiod|"
    "kauf|achat|exp|mat|issue|broker|custod|^type$"
)
_CLOSING_DATE = re.compile("(closed?|exit|sale|sold)(date|time|on)|date(closed|sold)")
_COST = re.compile("costbasis|kauf(kurs|wert)|einstand|unreali")
_OF_HOLDINGS = {"market", "mkt", "current", "unrealized", "unrealised", "weight", "mark"}


def refuse_trades(columns: Columns) -> None:
    """Their sum is the book only if none is missing since the first, and no split came."""
    table = columns.table
    title, labels = set(tokens(table.grid.source.title)), [*map(columns.label, range(table.width))]
    signs = columns.headed("of_trades") + [
        column
        for column in table.holding("text")
        if matches(table.cells(column).text, vocabulary.ACTIONS).mean() > 0.5
    ]
    dated = table.holding("dates") or any(map(vocabulary.names_dates, labels))
    if "closed" in title or (title and title <= EVENTS):
        sign = f"its title is {shown(table.grid.source.title)}"
    elif (
        signs
        and (dated or "order" in key(labels[signs[0]]))
        and title.isdisjoint(HOLDINGS)
        and not any(len(own := set(tokens(one))) > 1 and own & _OF_HOLDINGS for one in labels)
        and (len(signs) > 1 or not re.search("date|fee|comm", key(labels[signs[0]])))
    ):
        sign = f"see column {table.describe(signs[-1])}"
    else:
        return
    raise NoTableError(
        f"the table is a list of trades or transactions, not of positions ({sign}); export the "
        f"holdings instead, or send fills to POST /v1/portfolios/{{name}}/trades"
    )


def check(reading: Reading, columns: Columns, rows: list[Row]) -> None:
    table = reading.table
    times = Counter((row.title, row.account, row.side) for row in rows)
    repeated = {row for row in rows if times[row.title, row.account, row.side] > 1}
    at_cost = any(_COST.search(key(table.label(one))) for one in range(table.width))
    clocks = columns.among(vocabulary.TIME) if at_cost and columns.prices else []
    for column in range(table.width):
        label = table.label(column)
        # Beside a price or a time, it may be the day on which each holding was last quoted.
        quoted = column - 1 in columns.prices or column + 1 in clocks
        quoted = quoted and bool(columns.values) and not repeated
        of_book = bare(label) in vocabulary.POSITION_DATE and not quoted
        if table.contents[column] not in ("text", "dates") and not of_book:
            continue
        parts = defaultdict(list)
        for row in rows:
            parts[row.cell([column])].append(row)
        _refuse_closed(label, parts)
        # Lots scatter, but another day or view of the book repeats several symbols together.
        copies = {
            text: own
            for text, own in parts.items()
            if text and len({row.title for row in own if row in repeated}) > 1
        }
        of_days = table.contents[column] == "dates"
        if not of_book and (
            _OF_A_ROW.search(key(label)) or vocabulary.OTHER_DATE.search(key(label))
        ):
            continue
        if len(days := parts if of_book else copies if of_days else {}) > 1:
            first, second, *_ = days
            raise FileError(
                f"line {days[second][0].line}, column {column + 1}: the file holds positions of "
                f"{shown(first)} and of {shown(second)}; send one day's positions at a time"
            )
        held = Counter(title for own in copies.values() for title in {row.title for row in own})
        known = (*columns.groups, *columns.accounts, *columns.levels, *reading.uses)
        is_book = bare(label) in ("fund", "fundname", "portfolio", "portfolioname")
        books = is_book and sum(len({row.title for row in own}) > 1 for own in parts.values()) > 1
        if column not in known and (books or max(held.values(), default=0) > 1):
            reading.notice(
                "rows_added",
                f"The rows of {listed(map(shown, filter(None, parts)))} in column "
                f"{table.describe(column)} are all counted. If these are different books, or "
                f"views of the same one, send only one.",
                "warning",
            )
    alike = Counter((*row.cells, row.account, row.side) for row in rows)
    if len(alike) > 1 and min(alike.values()) > 1:
        message = "Every row is in the file more than once, and all are counted."
        reading.notice("rows_added", message, "critical")


def _refuse_closed(label: str, parts: dict[str, list[Row]]) -> None:
    # A `Close Date` on every row is that of the closing price.
    ended = "" in parts and _CLOSING_DATE.fullmatch(key(label))
    closed = [
        row
        for text, own in parts.items()
        if (ended and text[-1:].isdigit()) or ("status" in key(label) and key(text) == "closed")
        for row in own
        if any(row.sizes.values())
    ]
    if closed:
        raise FileError(
            f"{shown(label)} marks {named(closed)} as closed; remove those rows, or that column "
            f"if they are still held"
        )
