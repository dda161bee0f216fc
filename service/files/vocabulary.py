"""What headers mean. Words are compared without case, accents, spaces or punctuation."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from varcore.market.currencies import MINOR_UNITS

CURRENCY_CODES = re.findall(
    r"\w+",
    "USD EUR GBP GBX JPY CHF CAD AUD NZD CNY RMB HKD SGD INR KRW SEK NOK DKK PLN CZK HUF RUB TRY "
    "BRL MXN ZAR CNH TWD THB IDR MYR PHP ILS AED SAR RON CLP ISK",
)
CURRENCIES = frozenset(CURRENCY_CODES) | MINOR_UNITS.keys()
_LETTERS = str.maketrans({"ł": "l", "ø": "o", "\u0131": "i", "%": "pct"})
_TOKEN = re.compile(r"[^\W_]+|%")
# LOW.N and `PX US Equity` open with a field's name, but are tickers.
_LISTED_TICKER = re.compile(r"[A-Z]{2,4}(?:[. :-][A-Z]{1,2}(?: Equity)?| Index| Equity|-USD)")
_LONGEST_HEADER = 200


@lru_cache(maxsize=1024)
def _key(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text.casefold()).translate(_LETTERS)
    return "".join(filter(str.isalnum, plain))


def key(text: str) -> str:
    return _key(text[:_LONGEST_HEADER])


def word_set(text: str) -> frozenset[str]:
    return frozenset(map(key, text.split()))


DATE = word_set(
    "date dates trade_date trading_date trading_day observation_date price_date as_of as_of_date "
    "report_date business_date valuation_date nav_date cob cob_date pnl_date exchange_date "
    "time_period datadate dlycaldt caldt datum data fecha dato päivä päivämäärä dátum tarih "
    "handelstag börsentag séance дата ημερομηνία dtyyyymmdd yyyymmdd "
    "日期 交易日期 交易日 净值日期 日付 年月日 날짜 일자"
)
TIME = word_set(
    "datetime timestamp time day dt ts t ds unix unix_time unix_timestamp epoch open_time period "
    "window_start index local_time gmt_time zeit tag jour dia giorno dag 时间 時間"
)
# Parts of the headers of dates on which nothing was priced.
OTHER_DATE = re.compile(
    "expir|matur|settle|deliver|record|pay|updat|creat|modif|load|ingest|start|^end|^ex(div|date)|"
    "closetime|timeclose|valuta|fallig|verfall|echeance|listing|lasttrade"
)
YEAR = word_set("year yyyy jahr année año ano anno jaar rok 年")
MONTH = word_set("month mm monat mois mes mese maand miesiąc 月")
DAY = word_set("day dd tag jour día giorno dag dzień 日")
ROW_NUMBER = word_set("index idx row rownames obs id no nr n x v1 sno srno level_0 序号")

# From the best name for a series to the worst.
SYMBOL = (
    word_set("permno"),
    word_set(
        "symbol symbols ticker tickers ticker_symbol stock_symbol sym tic ric ts_code wind_code "
        "symbole símbolo simbolo kürzel тикер tckr tckr_symb secid trading_symbol epic tidm"
    ),
    word_set(
        "code stock_code security_code series_id mnemonic código codice kod 代码 股票代码 证券代码 "
        "基金代码 指数代码 代碼 證券代號 股票代號 コード 銘柄コード 종목코드"
    ),
    word_set(
        "security instrument asset stock pair currency_pair underlying contract isin cusip sedol "
        "wkn figi gvkey security_id instrument_id asset_id wertpapier titre titolo activo ativo "
        "financial_instrument"
    ),
    word_set(
        "name names security_name stock_name index_name company fund series variable item id key "
        "unique_id coin holding nom nombre nome naam nazwa bezeichnung libellé 名称 股票名称 "
        "证券名称 证券简称 简称 名稱 銘柄 ファンド名"
    ),
)
CODE, NAME = SYMBOL[2], SYMBOL[4]
CURRENCY = word_set("currency ccy curr crncy währung devise moneda divisa moeda waluta 币种 货币")
ACCOUNT = word_set(
    "account account_number account_no account_id account_name account_alias acct acct_id acct_no "
    "client_account_id account_code sub_account konto kontonummer depot depotnummer compte cuenta "
    "conta conto rekening fund_account_number 账户 账号"
)
FIELD = word_set("field fields variable attribute measure metric item datatype price_type price")
TOTAL = word_set(
    "total totals subtotal subtotals grand_total sum net_total summe gesamt gesamtsumme "
    "zwischensumme somme totale totaal totalt suma razem итого 合计 总计 小计 合計 "
    "carried_forward brought_forward übertrag"
)
# These may name a total, but only its amount shows that they do.
WHOLE = word_set(
    "all all_accounts consolidated combined aggregate overall portfolio firm fund book net nav "
    "net_assets net_asset_value net_liquidation net_liquidation_value portfolio_value "
    "account_value net_equity"
)
ACTIONS = (
    "(?i)((you|market|limit|stop) )?(buy|sell|bought|sold|bot|sld|dividend|div|deposit|"
    "withdrawal|interest|fee|reinvestment|purchase|sale|kauf|verkauf|achat|vente)([ _].*)?"
)
SUMMARY = TOTAL | word_set(
    "average avg mean median min max minimum maximum highest lowest count std stdev difference "
    "mittelwert moyenne 平均"
)

# Fields that can be the price, best first. The last kind also occurs as tickers.
PRICE_KINDS = ("adjusted", "close", "settlement", "last", "level")
SURE_PRICES = PRICE_KINDS[:-1]
_FIELDS = {
    "adjusted": "adj_close adjusted adjusted_close close_adj close_adjusted adj_price adj_prc adj "
    "adjusted_price adj_close_price adjusted_close_price adjusted_closing_price adj_nav close_qfq "
    "adj_c close_hfq s_dq_adjclose tot_return_index_gross_dvds bereinigter_schlusskurs adj_schluss "
    "schlusskurs_bereinigt clôture_ajustée cours_ajusté cours_de_clôture_ajusté cierre_ajustado "
    "fechamento_ajustado chiusura_aggiustata chiusura_rettificata aangepaste_slotkoers 复权收盘价 "
    "前复权收盘价 后复权收盘价 收盘价前复权 收盘价后复权 复权净值 复权单位净值 调整后收盘价 "
    "調整後終値 還原收盤價",
    "close": "close closing close_price closing_price price_close close_last px_last px_close "
    "official_close unadjusted_close close_unadjusted raw_close trdprc_1 prccd dlyprc dlyclose "
    "s_dq_close clsprc schluss schlusskurs schlußkurs tagesschluss clôture cours_de_clôture "
    "fermeture cierre precio_de_cierre fechamento fecho chiusura prezzo_di_chiusura slot slotkoers "
    "zamknięcie kurs_zamknięcia stängning stängningskurs slutkurs sluttkurs lukkekurs päätöskurssi "
    "záró záróár závěr kapanis закрытие цена_закрытия κλείσιμο 收盘 收盘价 收盤 收盤價 收市 收市价 "
    "päätös uzavření závěrečná_cena închidere 収盤 終値 종가",
    "settlement": "settle settlement settle_price settlement_price px_settle 结算价",
    "last": "price prices last_price last_pric last_trade last_traded_price last_sale stock_price "
    "share_price zuletzt letzter letzter_kurs kurs preis dernier cours prix último última precio "
    "preço cotação cotización ultimo prezzo laatste koers prijs ostatnio cena senaste pris şimdi "
    "fiyat цена 价格 最新价 单位净值 價格",
    "level": "last ltp prc px nav net_asset_value value obs_value level index_level index_value "
    "nav_per_share nav_per_unit "
    "rate mid px_mid mid_price spot fixing wert valeur valor valore waarde 净值",
    "bar": "open high low open_price high_price low_price opening_price px_open px_high px_low "
    "adj_o adj_h adj_l min_pric max_pric frst_pric min_price max_price "
    "adj_open adj_high adj_low eröffnung eröffn eröffnungskurs erster hoch tief tageshoch "
    "tagestief höchstkurs tiefstkurs ouverture ouv haut bas plus_haut plus_bas apertura abertura "
    "máximo mínimo máxima mínima massimo minimo max min opening hoog laag otwarcie najwyższy "
    "najniższy откр макс мин открытие 开盘 开盘价 最高 最高价 最低 最低价 開盤價 最高價 最低價 "
    "avaus ylin alin otevření maximum minimum högst lägst openingskoers hoogste laagste "
    "始値 高値 安値 시가 고가 저가",
    "previous": "prev_close previous_close pre_close prior_close last_close_prev prev_price "
    "previous_price prev_close_price previous_closing_price px_yest_close previous prev vortag "
    "schluss_vortag vortagesschluss veille clôture_veille clôture_précédente cierre_anterior "
    "fechamento_anterior chiusura_precedente 前收盘 前收盘价 昨收 昨收盘 昨收价",
    "return": "return returns ret retx daily_return simple_return log_return log_returns log_ret "
    "return_pct pct_return change_pct pct_change pct_chg chg_pct chg_pct_1d percent_change var_pct "
    "pct dlyret rendite rendement rendimento rentabilidad retorno variation_pct 涨跌幅 收益率",
    "volume": "volume vol adj_vo adj_volume px_volume tick_vol turnover shares_traded volumen "
    "umsatz volym objem vaihto "
    "stück wolumen volumi объём 成交量 成交额 成交金额 出来高 거래량",
    "other": "change chg net_change bid ask px_bid px_ask bid_price ask_price vwap spread trades "
    "dividend dividends dividend_amount stock_splits splits split_ratio split_coefficient "
    "capital_gains adj_factor open_interest open_int market_cap year month weekday week flags "
    "div ex_dividends shares_outstanding net_assets total_net_assets total_volume grand_total "
    "quantity weight 涨跌额 涨跌 换手率",
}
_KINDS = {word: kind for kind, words in _FIELDS.items() for word in word_set(words)}
_UNITS = word_set(" ".join(CURRENCY_CODES) + " in en rs usdt 元 港元 美元 点")
_EARLIER = word_set("prev previous prior pre yesterday yest lag lagged vortag veille anterior")
_ADJUSTED = word_set("adj adjusted bereinigt ajusté ajustée ajustado rettificata qfq hfq")

PNL = word_set(
    "pnl pl p_and_l profit profit_loss profit_and_loss gain_loss guv g_v gewinn gewinn_verlust "
    "gewinn_und_verlust ergebnis tagesergebnis result résultat resultado risultato resultaat pyg "
    "wynik 盈亏 损益 当日盈亏 損益"
)
ACTUAL = word_set("actual apl dirty reported tatsächlich réel 实际盈亏 实际损益")
HYPOTHETICAL = word_set(
    "hypothetical hypo hyp hpl clean hypothetisch hypothetische hypothétique hipotético ipotetico "
    "假设盈亏 假设损益"
)
NOT_DAILY_PNL = word_set(
    "cum cumul cumulative cumulated running ytd mtd qtd wtd ltd itd kumuliert kumulierte cumulé "
    "acumulado var pct percent bp bps return returns theoretical rtpl limit 累计盈亏 累计损益 "
    "inception since benchmark budget target weekly monthly annual"
)
PART_OF_PNL = word_set(
    "realized realised unrealized unrealised realisiert unrealisiert latent open closed floating"
)
NOT_PNL = word_set(
    "es nav aum balance equity exposure capital value assets cash liquidation liq saldo wert stand "
    "kontostand solde deposits withdrawals cost fees commission quantity flow flows shares"
)
CONTRACTS = word_set(
    "contracts lots number_of_contracts kontrakte contrats contratos contratti 手数"
)
MULTIPLIER = word_set(
    "multiplier mult contract_multiplier price_multiplier contract_size point_value "
    "big_point_value value_per_point value_of_1_pt fut_val_pt fut_cont_size multiplikator "
    "kontraktgröße kontraktgroesse punktwert multiplicateur taille_du_contrat multiplicador "
    "moltiplicatore 合约乘数 乘数"
)
STRIKE = word_set("strike strike_price exercise_price basispreis 行权价")
GROUP = word_set(
    "group sector gics_sector desk trading_desk strategy book asset_class industry category tag "
    "gruppe sektor branche strategie groupe secteur grupo setor estrategia gruppo settore 行业 "
    "板块 策略 分组"
)
SIZES = {
    "value": word_set(
        "value market_value mkt_value mkt_val mv current_value position_value base_value exposure "
        "net_exposure notional amount wert marktwert kurswert betrag valeur valeur_de_marché "
        "valorisation montant valor valor_de_mercado importe valore controvalore waarde wartość "
        "notional_value 市值 金额 持仓市值"
    ),
    "quantity": word_set(
        "quantity qty shares units position shares_held number_of_shares stück stückzahl anzahl "
        "menge bestand quantité cantidad quantidade quantità aantal ilość liczba 数量 持仓数量 股数"
    )
    | CONTRACTS,
    "weight": word_set(
        "weight weights weighting wgt allocation portfolio_weight pct_of_portfolio pct_of_nav "
        "pct_of_net_assets gewicht gewichtung anteil poids pondération peso weging waga 权重 比例"
    ),
}
POSITION_DATE = word_set(
    "date datum data fecha as_of as_of_date cob cob_date position_date holding_date report_date "
    "valuation_date business_date stichtag 日期"
)
SIDE = word_set(
    "side sign direction long_short l_s buy_sell b_s position position_type richtung sens 方向"
)
LONG = word_set("long l buy b bought kauf achat compra 多 多头 买入")
SHORT = word_set("short s sell sold sell_short verkauf vente venta 空 空头 卖出")

_SPELT = {word.replace("_", " ") for words in _FIELDS.values() for word in words.split()}
_KNOWN = DATE.union(TIME, *SYMBOL, _KINDS, PNL, *SIZES.values(), CURRENCY)


@dataclass(frozen=True)
class Field:
    """A header as a kind of field and what else it says: `AAPL.Close` is the close of AAPL."""

    kind: str | None
    stem: str = ""


def familiarity(header: str) -> int:
    """1 for a known header, and 2 if it is a field spelt with the very same accents."""
    return (bare(header) in _KNOWN) + (header.strip().lower() in _SPELT)


def is_header(text: str) -> bool:
    return bare(text) in _KNOWN or bare(text) in ACCOUNT


def currency_code(cell: str) -> str | None:
    """GBp and GBP differ, but usd and USD do not."""
    if cell.lower() in ("p", "pence"):
        return "GBp"
    return next((code for code in (cell, cell.upper()) if code in CURRENCIES), None)


def currency_in(header: str) -> str | None:
    """The one currency that a header or a title names, as in `Value in EUR` or `Close (GBp)`."""
    found = {word for word in _TOKEN.findall(header[:_LONGEST_HEADER]) if word in CURRENCIES}
    found |= {
        word.upper() for word in re.findall(r"(?:_|\bin |\()([a-z]{3})\b", header)
    } & CURRENCIES
    return found.pop() if len(found) == 1 else None


def tokens(header: str) -> list[str]:
    """The words of a header, with `P&L` as one and `dailyPnl` as two."""
    text = re.sub(r"(?i)p\s?[&/n+]\s?l", " pnl ", header[:_LONGEST_HEADER])
    return [key(word) for word in _TOKEN.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))]


def bare(header: str) -> str:
    """The key of a header without its unit or note: `Date (UTC)`, `Value in EUR`, `Date.1`."""
    text = re.sub(r"[(\[\uff08].*|\.\d+$", "", header[:_LONGEST_HEADER])
    return "".join(word for word in map(key, _TOKEN.findall(text)) if word not in _UNITS)


def names_dates(header: str) -> bool:
    return bare(header) in DATE or bare(header) in TIME or not DATE.isdisjoint(tokens(header))


def is_ticker(label: str) -> bool:
    """OPEN, LOW and BID are tickers among tickers."""
    return bool(re.fullmatch("[A-Z]{1,4}", label)) and label not in ("YEAR", "WEEK")


def is_currency(header: str) -> bool:
    return bare(header) in CURRENCY


def symbol_rank(header: str) -> int | None:
    word = bare(header)
    return next((rank for rank, words in enumerate(SYMBOL) if word in words), None)


def field_of(header: str) -> Field:
    text = re.sub(r"^\d[ab]?\. |^TR\.|(?<=[a-z])\.\d+$", "", header[:_LONGEST_HEADER])
    text = re.sub(r" ?(Adjusted c|C)lose price adjusted for.*", "", text)  # Yahoo's tooltips
    if _LISTED_TICKER.fullmatch(text) and key(text) not in _KINDS:
        return Field(None)
    found = list(_TOKEN.finditer(text))
    words = [key(token[0]) for token in found]
    for whole in ("".join(words), "".join(word for word in words if word not in _UNITS)):
        # EURUSD and `EUR Rate` name series; `Close EUR` is a field.
        if whole in _KINDS and (whole == "".join(words) or words[0] not in _UNITS):
            return Field(_KINDS[whole])
    for size in range(min(len(words) - 1, 4), 0, -1):
        for part, rest in ((words[-size:], found[:-size]), (words[:size], found[size:])):
            if kind := _KINDS.get("".join(part)):
                start = rest[0].start() - text[: rest[0].start()].endswith("^")
                return _qualified(kind, text[start : rest[-1].end()])
    return Field(None)


def _qualified(kind: str, stem: str) -> Field:
    words = tokens(stem)
    if kind in PRICE_KINDS and (
        not _EARLIER.isdisjoint(words) or re.fullmatch(r"(?i)[td] ?- ?1", stem)
    ):
        return Field("previous")
    if kind in PRICE_KINDS and not _ADJUSTED.isdisjoint(words):
        return Field("adjusted")
    return Field(kind, stem)
