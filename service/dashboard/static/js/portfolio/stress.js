// Today's positions in the worst year, in past crises, and under typed shocks.

import { everyItem, post } from "../api.js";
import { h } from "../dom.js";
import { capital, day, dotted, level, money, moneyOf, NONE, percent, signed, span } from "../format.js";
import { answeringForm, field } from "../forms.js";
import { notices } from "../notices.js";
import { badge, card, folded, numeric, table, tile, tiles, unit } from "../parts.js";
import { AMOUNT, divided, linesOf, parseAmount } from "../positions.js";

const EPISODES = [
  { name: "After Lehman", start: "2008-09-12", end: "2008-10-10" },
  { name: "The US downgrade", start: "2011-07-22", end: "2011-08-08" },
  { name: "The volatility spike of 2018", start: "2018-01-26", end: "2018-02-08" },
  { name: "Covid", start: "2020-02-19", end: "2020-03-23" },
  { name: "The rate rises of 2022", start: "2022-01-03", end: "2022-06-16" },
];
const SHOCK = new RegExp(String.raw`^(.+?)\s+(${AMOUNT})\s*(%|points?|bps?)$`, "i");
const SYMBOLS_SHOWN = 3;

/** `SPX -20%` is a return, `VIX +15 points` a move in the price, and `UST +100bp` one of a whole curve. */
function parseShock(text, curves) {
  const moves = { returns: [], points: [], curves: [] };
  const seen = new Set();
  for (const line of linesOf(text)) {
    const [, symbol, amount, suffix] = SHOCK.exec(line) ?? [];
    if (!symbol) throw new Error(`cannot read “${line}”; write a move such as SPX −20%, VIX +15 points or, for a curve, UST +100bp`);
    if (seen.has(symbol)) throw new Error(`${symbol} is moved twice; keep one line for it`);
    seen.add(symbol);
    const [kind, per] = suffix === "%" ? ["returns", 100] : /^b/i.test(suffix) ? ["curves", 10_000] : ["points", 1];
    if (kind === "curves" && !curves.includes(symbol)) throw new Error(`${symbol} is no stored curve; move a single series in % or points`);
    moves[kind].push([symbol, divided(parseAmount(amount, symbol), per)]);
  }
  return seen.size > 0 && Object.fromEntries(Object.entries(moves).map(([kind, pairs]) => [kind, Object.fromEntries(pairs)]));
}

export async function stressTab({ name, forecast }) {
  const curves = (await everyItem("/curves")).map((one) => one.name);
  const box = (checked) => h("input", { type: "checkbox", checked });
  const choice = (input, title, note) => h("label", input, h("span", h("strong", title), h("small", note)));
  const [worst, spread] = [box(true), box(true)];
  const known = EPISODES.filter((one) => !forecast || one.end <= forecast.as_of).map((one) => [one, box(true)]);
  const [start, end] = [h("input", { type: "date" }), h("input", { type: "date" })];
  const moves = h("textarea", { rows: 3, spellcheck: "false", autocapitalize: "off", placeholder: "AAA -20%\nBBB +15 points\nCURVE +100bp" });
  const slot = h("div.stack");

  async function run() {
    if (Boolean(start.value) !== Boolean(end.value)) throw new Error("give both dates of your own period, or neither");
    const shock = parseShock(moves.value, curves);
    const episodes = [...known.filter(([, input]) => input.checked).map(([one]) => one), ...(start.value ? [{ name: "Your period", start: start.value, end: end.value }] : [])];
    const asked = [
      shock && { own: true, title: "Your shock", note: dotted(linesOf(moves.value).join(", "), spread.checked && "the rest follows"), shocks: [{ ...shock, propagate: spread.checked }] },
      ...episodes.map((one) => ({ own: !EPISODES.includes(one), title: one.name, note: span(one.start, one.end), episodes: [one] })),
      worst.checked && { title: "The worst twelve months", period: "worst", confidence: [forecast?.confidence ?? 0.99] },
    ].filter(Boolean);
    if (!asked.length) throw new Error("tick a scenario, or type a shock");
    // One at a time, so that a crisis older than the prices does not stop the rest.
    const results = [];
    for (const { own, title, note, ...request } of asked) {
      const answer = await post("/stress", { portfolio: name, ...request }).catch((error) => {
        if (error.status !== 422) throw error;
        return { error };
      });
      results.push({ own, title, note, ...answer });
    }
    return outcome(results, forecast);
  }

  return [
    card({ title: "Stress test", subtitle: "What the positions now held would make or lose. Nothing is stored." },
      answeringForm("Run the stress test", slot, run,
        h("div.choices", choice(worst, "The worst twelve months", "VaR on this book's worst year"), known.map(([one, input]) => choice(input, one.name, span(one.start, one.end)))),
        h("div.row", field("Your own period, from", start), field("To", end)),
        field("Your own shock, one move to a line", moves),
        h("div.choices", choice(spread, "Let the rest follow", "Other series make the move that these imply")))),
    slot,
  ];
}

function outcome(results, forecast) {
  const answered = results.filter((one) => !one.error);
  const refused = results.filter((one) => one.error);
  const [first] = answered;
  const stressed = answered.find((one) => one.stressed)?.stressed;
  const moved = answered.filter((one) => !one.stressed).map((one) => ({ ...one, ...[...one.episodes, ...one.shocks][0] })).sort((a, b) => a.pnl - b.pnl);
  const rows = moved.map(({ title, note, pnl, pnl_by_symbol: bySymbol, warnings }) => {
    const filled = warnings.filter((one) => one.code === "series_filled" && one.severity !== "info");
    const largest = Object.entries(bySymbol).sort((a, b) => Math.abs(b[1]) - Math.abs(a[1])).slice(0, SYMBOLS_SHOWN);
    return [
      [h("strong", title), " ", filled.length > 0 && badge("amber", "Partly estimated"), h("small", note), filled.map((one) => h("small", one.message))],
      h("strong", signed(pnl)),
      forecast?.nav ? signed(pnl / forecast.nav, percent, 1) : NONE,
      largest.map(([symbol, value]) => h("small", `${symbol} ${signed(value, moneyOf(pnl))}`)),
    ];
  });
  const { returns = {}, points = {} } = moved.find((one) => one.propagated)?.propagated ?? {};
  const followed = [
    ...Object.entries(returns).map(([symbol, move]) => [symbol, signed(move, percent, 1)]),
    ...Object.entries(points).map(([symbol, move]) => [symbol, `${signed(move)} points`]),
  ];
  return card({ title: "Under stress", subtitle: first && dotted(`Positions and prices as of ${day(first.as_of)}`, first.currency) },
    stressed && tiles(stressed.results.flatMap((risk) => [
      tile(`Stressed VaR ${level(risk.confidence)}, one day`, [money(risk.var), unit(first.currency)], dotted(
        `By plain historical simulation, on ${span(stressed.start, stressed.end)}`,
        risk.var < forecast?.var && `lower than the official ${money(forecast.var)}, which is from ${forecast.label}`)),
      tile(`Stressed ES ${level(risk.confidence)}`, [money(risk.es), unit(first.currency)], "The mean loss beyond it"),
    ])),
    rows.length > 0 && table(["Scenario", ...numeric("P&L", "Of NAV"), "Largest parts"], rows, "folding"),
    followed.length > 0 && folded("How the rest followed your shock", table(["Series", ...numeric("Move")], followed, "dense snug")),
    refused.length > 0 && h("details.remarks.amber", { open: !answered.length || refused.some((one) => one.own) },
      h("summary", `Not run: ${refused.map((one) => one.title).join(", ")}`),
      h("div.notices", refused.map((one) => h("p.notice.amber", h("strong", `${one.title}. `), capital(one.error.message))))),
    notices(answered.flatMap(({ title, warnings }) => warnings.map((one) => ({ ...one, message: `${title}: ${one.message}` })))));
}
