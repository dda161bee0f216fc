"""What the headers, titles and captions of a position file mean."""

import re
from functools import lru_cache
from typing import Literal

from service.files import vocabulary
from service.files.vocabulary import CURRENCIES, bare, key, tokens, word_set

AssetClass = Literal["option", "future", "swap", "fund", "bond", "equity", "cash"]

_SIZE_OF_NOW = (
    "current|curr|cur|ending|end|closing|latest|last|total|net|market|mkt|fair|present|position|"
    "pos|holdings?|local|lokale|base|traded|mark|sumof|aktueller|huidige|actuelle"
)
_IN_CURRENCY = "(?:in|of)?(?:base|local|portfolio|fund|reporting|lc|bc|ccy|currency|held)*"
# Whole headers, without case, spaces or what stands in brackets.
_HEADERS = {
    "value": rf"(?:{_SIZE_OF_NOW})*(?:value|val|mv|valuation|(?:markt|kurs|depot)?wert|waarde|"
    r"valeur(?:actuelle)?|(?:marknads)?varde|(?:markeds)?v[eæ]rdi|hodnotav?|評価額)"
    rf"{_IN_CURRENCY}",
    "notional": rf"(?:{_SIZE_OF_NOW})*(?:notional|exposure|nominalwert)(?:value|amount)?"
    rf"{_IN_CURRENCY}",
    "quantity": rf"(?:{_SIZE_OF_NOW}|open|no|number|of|share)*(?:quantity|qty|shares|units|pos|"
    r"position|antall?|stuck|mnozstvi|保有株数|持有数量)"
    r"(?:held|owned|par|parvalue|face|nominale?|contracts|principal)*",
    "face": r"(?:current)?(?:par|face|nominale?|nennwert|principal)(?:value|amount)?",
    "weight": r"(?:pct|percent|percentage)?(?:of)?(?:portfolio|fund|index|total|current|net)?"
    r"(?:weight(?:ings?)?|wgt|wt)(?:pct)?|(?:pct|percent|percentage)(?:of)?(?:the)?(?:total)?"
    r"(?:account|acct|nav|fund|portfolio|netassets|assets|funds|holdings|marketvalue)",
    "price": rf"(?:{_SIZE_OF_NOW}|akt|senaste|letzter|dernier|close|share|unit|clean|"
    rf"settlement|px)*(?:price|px|mark|last|close|ltp|(?:schluss)?kurs|(?:slot)?koers|cours|prixactuel|prezzo|precio){_IN_CURRENCY}",
    "rate": r"(?:fx|exchange|exch|conversion|currency|ccy)(?:rate)(?:to\w+)?|fx|fxto\w+|ratetobase|"
    r"devisenkurs|wechselkurs|wisselkoers|tauxdechange|汇率",
    "currency": r"(?:market|local|trading|trade|price|quote|security|instrument|position|listing)?"
    r"(?:currency|ccy)(?:primary|code|local)?",
    "base_currency": r"(?:base|portfolio|reporting|report|account|fund)(?:currency|ccy)",
    "class": r"(?:asset|security|sec|instrument|product|investment|holding)?"
    r"(?:class(?:ification)?|type|category)|typeof(?:asset|security|instrument)|gattung|wertpapierart|anlageklasse|typ",
    "identifier": r"(?:code)?(?:isin|cusip|sedol|wkn|figi|valor)(?:code|number)?|"
    r"(?:security)?identifier",
    "name": r"(?:security|investment|instrument|holding|company|issuer|stock|asset|product)?"
    r"(?:name|description)|description|product|produkt|security|company|issuer|holding|"
    r"nameof\w+|fonds|naam|navn|namn|nom|bezeichnung|libelle|omschrijving|名称",
    "symbol": r"(?:issuer|holding|security|stock|equity|instrument|local|bloomberg|bbg|exchange)?"
    r"(?:ticker|symbo+l)",
    "lot": r"(?:tax)?lot(?:id|no|number)?",
    "exchange": r"(?:listing|primary)?(?:exchange|exch|mic|venue)",
    "underlying": r"(?:underlying|underlier|root)(?:symbol|ticker)?|basiswert",
    "expiry": r"(?:exp|expiry|expiration|expires)(?:date)?|verfall(?:stag)?",
    "right": r"putcall|callput|pc|cp|right|optiontype|putorcall",
    "style": r"(?:exercise|option)(?:style|type)|exercise|style",
    "coupon": r"(?:coupon|cpn)(?:rate)?(?:pct)?|kupon|zinssatz",
    "maturity": r"(?:maturity|mat)(?:date)?|falligkeit|echeance",
    "frequency": r"(?:coupon|cpn|payment)?(?:frequency|freq)",
    "day_count": r"daycount(?:convention)?",
    "of_trades": r"(?:net)?proceeds|commissions?(?:andfees)?|commfee|fees?|feescomm|(?:order|trade|"
    r"transaction|execution|exec|fill)(?:id|no|number|type)|tradedate|transactiondate|rundate",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _HEADERS.items()}

# In order: an `Equity Option` is an option, and a `Bond Fund` is a fund.
_CLASSES: dict[AssetClass, str] = {
    "option": "opt option options fop optionen call put calls puts",
    "future": "fut future futures",
    "swap": "swap swaps cfd cfds forward forwards fwd fx",
    "fund": "etf etfs fund funds fonds 投資信託",
    "bond": "bond bonds fixedincome bill bills note notes treasury treasuries gilt gilts govt "
    "debt anleihe anleihen renten obligation obligations obligaties",
    "equity": "stk stock stocks equity equities share shares common adr aktie aktien aandelen 株式",
    "cash": "cash moneymarket currency currencies liquiditat reserves",
}
_CASH = word_set(
    "cash moneymarket mmf mmkt sweep fdic deposit deposits pending unsettled receivable "
    "receivables payable payables liabilities otherassets netcurrentassets accrued accruals "
    "marginbalance margindebit bargeld liquiditat kasse guthaben kontostand barbestand "
    "verrechnungskonto liquidity currentaccount liquidites especes efectivo liquidita "
    "contanti geldrekening marginloan debitbalance overdraft borrowings 现金 現金"
)
_CASH_LETTERS = re.compile("|".join(_CASH))  # rules most names out quickly
_ABOUT_CASH = word_set(
    "and or in of at the held net total other money market margin balance balances assets current "
    "equivalent equivalents investment investments fund funds vehicle activity account bank core "
    "accounts loan "
    "position settled collateral income interest dividends less base currency ftx foreign debit"
)
_ABOUT_TOTALS = word_set(
    "portfolio account accounts value assets positions holdings long short net gross grand "
    "overall market all of in for fund investments securities exposure"
)
_CURRENCY_NAMES = {
    "usdollar": "USD",
    "unitedstatesdollar": "USD",
    "euro": "EUR",
    "japaneseyen": "JPY",
    "poundsterling": "GBP",
    "britishpound": "GBP",
    "swissfranc": "CHF",
    "canadiandollar": "CAD",
    "australiandollar": "AUD",
    "hongkongdollar": "HKD",
}
_ACCOUNT = re.compile(
    r"(?:\.\.\.|…|[X*]{2}-?)\d{3}|\b[A-Z]{1,2}\d{6,9}\b|"
    r"^(?:\w+ )?(?:IRA|SIPP|TFSA|RRSP|Taxable|401\(?[kK]\)?)$"
)
HOLDINGS = word_set("position positions holding holdings open portfolio bestand depot")
_ABOUT_SIDES = HOLDINGS | word_set("book securities investments sold pct qty quantity market value")
EVENTS = word_set(
    "closed sold trade trades transaction transactions activity activities order orders history "
    "realized realised dividend dividends transfers executions fills watchlist"
)
DIGESTS = word_set("summary performance accruals accounts totals lots top actions")


@lru_cache(maxsize=4096)
def roles(header: str) -> frozenset[str]:
    """`Mkt Val (Market Value)` and `Symbol/CUSIP` each say it in two ways."""
    spellings = {bare(one) for one in (header, *re.split(r"[/(]", header[:200]))} - {""}
    if "%" in header:  # `Value (%)` is no value
        spellings = {one if "pct" in one else f"{one}pct" for one in spellings}
    if is_not_of_now(header):
        return frozenset()
    return frozenset(
        role for role, pattern in _PATTERNS.items() if any(map(pattern.fullmatch, spellings))
    )


def is_not_of_now(header: str) -> bool:
    return bool(re.search(r"(?i)gain|loss|cost|p/l|(?<!ex)chang|chng|prev|prior", header))


def _with_runs(text: str) -> set[str]:
    """Its words, and those of two or three words run together."""
    words = tokens(text)
    return {"".join(words[at : at + size]) for size in (1, 2, 3) for at in range(len(words))}


@lru_cache(maxsize=4096)
def asset_class(text: str) -> AssetClass | None:
    words = _with_runs(text)
    if words & {"moneymarket", "moneyfunds"}:
        return "cash"
    if re.search(r"(?i)^(stocks?|equit\w+) ?[/&,] ?(options|futures|bonds)", text):
        return None  # one heading for both says nothing of a row
    return next((name for name, own in _CLASSES.items() if words & set(own.split())), None)


def mentions_cash(text: str) -> bool:
    return bool(_CASH_LETTERS.search(key(text))) and not _CASH.isdisjoint(_with_runs(text))


def is_cash(text: str) -> bool:
    """Whether it says nothing else, as `USD Cash` does and `Cash Converters` does not."""
    if not mentions_cash(text):
        return key(text).removesuffix("s") in _CURRENCY_NAMES
    return all(one.upper() in CURRENCIES for one in set(tokens(text)) - _CASH - _ABOUT_CASH)


def is_debt(text: str) -> bool:
    """`Margin loan` is owed whatever its sign, and `Assets less liabilities` may not be."""
    words = {one for one in tokens(text) if one.upper() not in CURRENCIES}
    owed = words & {"loan", "debit", "overdraft", "borrowings", "liabilities"}
    return bool(owed) and words <= owed | {"margin", "balance", "bank", "total", "other"}


def currency_named(text: str) -> str | None:
    names = (_CURRENCY_NAMES.get(one.removesuffix("s")) for one in sorted(_with_runs(text)))
    return vocabulary.currency_in(text) or next(filter(None, names), None)


@lru_cache(maxsize=4096)
def mentions_total(text: str) -> bool:
    return not vocabulary.TOTAL.isdisjoint(_with_runs(text.lower()))


@lru_cache(maxsize=4096)
def is_total(text: str) -> bool:
    """Whether it says nothing else, as `Account Total` does and `Total Return Fund` does not."""
    if key(text) in vocabulary.SUMMARY:
        return True
    spelt = [one for one in tokens(text.lower()) if one != "pct" and not one.isdigit()]
    words = set(spelt)
    rest = words - vocabulary.TOTAL - _ABOUT_TOTALS
    if len(spelt) > 1 and (
        "".join(spelt) in vocabulary.WHOLE or (not rest and spelt[-1] in ("value", "exposure"))
    ):
        return True  # `Net assets - 100.0%`, `Long exposure`
    return bool({"subtotal", "zwischensumme"} & words) or (
        mentions_total(text) and all(one.upper() in CURRENCIES or asset_class(one) for one in rest)
    )


def is_all_accounts(text: str) -> bool:
    return key(text) in ("all", "allaccounts", "consolidated") or is_total(text)


def side_named(text: str) -> int:
    """-1 for a heading such as `Short positions (4.7%)`, 1 for its opposite, and otherwise 0."""
    words = [one for one in tokens(text) if one not in _ABOUT_SIDES and not one.isdigit()]
    words = [one.removesuffix("s") for one in words if not asset_class(one)]
    of_options = {"written": -1, "purchased": 1} if asset_class(text) == "option" else {}
    return {"short": -1, "long": 1, **of_options}.get(" ".join(words), 0)


def currency_heading(text: str) -> str | None:
    """From `Holdings in JPY`, and not from `Bonds, USD hedged`."""
    code = vocabulary.currency_in(text)
    rest = set(tokens(text)) - _ABOUT_SIDES - {key(code or ""), "in", "denominated", "currency"}
    return code if all(map(asset_class, rest)) else None


def undated(title: str) -> str:
    return re.sub(r"(?i)[, ]+as (of|at|on) .*", "", title)


def account_named(text: str) -> str | None:
    """From a heading such as `Account 12345`, `Roth IRA ...456` or `U1234567`."""
    text = undated(text)
    if found := re.search(
        r"(?i)\b(?:account|acct|konto|depot)\b(?: number| no\.?)?[:# ]+(\w.*)", text
    ):
        return (
            found[1] if set(tokens(found[1])).isdisjoint(HOLDINGS | DIGESTS | {"total"}) else None
        )
    return text if _ACCOUNT.search(text) else None


def is_ticker(text: str) -> bool:
    return bool(re.fullmatch(r"[A-Z0-9^/][A-Z0-9.=/-]{0,6}(?: [A-Z]{2}(?: Equity)?)?", text))


def is_isin(text: str) -> bool:
    return bool(re.fullmatch(r"[A-Z]{2}[A-Z0-9]{9}\d", text))
