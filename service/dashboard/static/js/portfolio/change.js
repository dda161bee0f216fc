// Why VaR differs from the day before's.

import { get, path } from "../api.js";
import { h } from "../dom.js";
import { day, money, moneyOf, signed } from "../format.js";
import { notices } from "../notices.js";
import { bars, card, numeric, table, totalRow } from "../parts.js";
import { later } from "../states.js";
import { atLevel } from "../verdicts.js";

const PARTS = { market: "Market moves", positions: "Positions", model: "Model" };
const SYMBOLS_SHOWN = 5;
const FIRST = "This model has no forecast at this level in the two weeks before.";

export async function whyChanged(forecast, symbols = SYMBOLS_SHOWN) {
  if (!forecast.previous) return h("p.muted", FIRST);
  const answer = await get(path`/var/${forecast.id}/change`, { since: forecast.previous.id });
  const change = atLevel(answer.results, forecast.confidence);
  const [write, bar] = [moneyOf(change.after), bars(Object.keys(PARTS).map((name) => change[name]))];
  const step = (value) => signed(value, write);
  return [
    table(["", "", ["", "number"]], [
      [`VaR on ${day(answer.since_as_of)}`, "", money(change.before)],
      ...Object.entries(PARTS).map(([name, title]) => [title, bar(change[name]), step(change[name])]),
      totalRow(`VaR on ${day(answer.as_of)}`, "", money(change.after)),
    ], "dense headless"),
    change.symbols.length > 0 && table(["Moved most", ...numeric("Market", "Positions", "In all")],
      change.symbols.slice(0, symbols).map((one) => [one.symbol, step(one.market), step(one.positions), step(one.total)]), "dense"),
    notices(answer.warnings),
  ];
}

export const changeCard = (forecast) =>
  card({ title: "Why VaR changed", subtitle: "The market first, then the positions, then the model." },
    later("the change", () => whyChanged(forecast)));
