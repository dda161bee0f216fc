// Would these trades fit the limits, here and above? Nothing is booked.

import { get, path, post } from "../api.js";
import { h } from "../dom.js";
import { positionEditor } from "../editor.js";
import { day, dotted, level, money, moneyOf, signed } from "../format.js";
import { answeringForm, field, select } from "../forms.js";
import { limitTable } from "../limits.js";
import { notices } from "../notices.js";
import { card, tile, tiles, unit } from "../parts.js";
import { may } from "../standing.js";
import { empty } from "../states.js";

export async function tradeTab(page) {
  const { name, forecast, answer, key } = page;
  if (!may(key, "check")) return card({}, empty("This key only reads", "A pre-trade check needs a key with the scope check or write."));
  const held = await get(path`/portfolios/${name}`);
  const editor = await positionEditor("Trades", held.positions.map((one) => one.symbol));
  const slot = h("div.stack");
  // A named model may lack a traded symbol, and another calendar may have no room for a young one.
  const other = answer && answer.spec.dependence?.kind !== "adaptive" ? select([["", answer.label], ["default", "The default model"]]) : null;
  async function check() {
    const trades = editor.read();
    if (!trades.length) throw new Error("type at least one trade: a symbol, then its value");
    const own = answer && !other?.value;
    const model = own && (answer.model ? { model: answer.model } : { spec: answer.spec });
    const checked = await post("/var", { portfolio: name, trades, ...model, confidence: [forecast?.confidence ?? 0.99] }).catch((error) => {
      if (own && other && error.status === 422) error.message += ". If this model cannot take the trades, check them under the default model.";
      throw error;
    });
    return outcome(page, checked, own);
  }
  return [
    card({ title: "Pre-trade check", subtitle: "One trade to a line: a symbol, then its value or a number of units. A sale is negative. Nothing is booked." },
      answeringForm("Check the trades", slot, check, editor.element, other && h("div.row", field("Check under", other)))),
    slot,
  ];
}

function verdict({ limit_breached: breached, limits, limits_above: above, results: [risk] }) {
  if (breached == null) return ["amber", "Not every limit could be checked."];
  if (!breached) return limits.length || above.length ? ["green", "Within every limit."] : ["", "There is no limit to check them against."];
  const where = [
    limits.some((one) => one.breached) && "this portfolio",
    ...above.filter((one) => one.breached).map((one) => one.portfolio ?? "a portfolio above it"),
  ].filter(Boolean);
  return ["red", `Over a limit of ${where.join(" and of ")}${risk.incremental_var < 0 ? ", though the trades lower this portfolio's VaR" : ""}.`];
}

function outcome({ forecast }, answer, ownModel) {
  const [risk] = answer.results;
  const [tone, text] = verdict(answer);
  const before = risk.var - risk.incremental_var;
  const moved = forecast && money(before) !== money(forecast.var);
  const states = [
    ...answer.limits.map((one) => ({ ...one, portfolio: answer.portfolio })),
    ...answer.limits_above.flatMap(({ portfolio, limits }) => (limits ?? []).map((one) => ({ ...one, portfolio }))),
  ];
  const hidden = answer.limits_above.find((one) => !one.portfolio);
  const hiddenState = hidden && (hidden.breached == null ? "could not all be checked" : hidden.breached ? "are breached" : "hold");
  return card({ title: "After the trades", subtitle: dotted(`As of ${day(answer.as_of)}`, answer.label) },
    h(`p.verdict.${tone}`, { role: "status" }, h("strong", text)),
    forecast && !ownModel && h("p.notice.amber", `This is under ${answer.label}. The portfolio's own model, ${forecast.label}, may find a different use of its limits.`),
    tiles(
      tile(`VaR ${level(risk.confidence)} before`, [money(before), unit(answer.currency)],
        moved && `The official VaR is ${money(forecast.var)}${ownModel ? ". This one has the latest prices and fills, on the scenarios of the book with the trades" : `, under ${forecast.label}`}.`),
      tile("The trades add", signed(risk.incremental_var, moneyOf(risk.var)), `To ES: ${signed(risk.incremental_es, moneyOf(risk.var))}`),
      tile(`VaR ${level(risk.confidence)} after`, [money(risk.var), unit(answer.currency)], `ES ${money(risk.es)}`)),
    states.length > 0 && limitTable(states, (one) => one.label && one.label !== answer.label && `under ${one.label}`),
    hidden && h("small", `The limits above this desk ${hiddenState}. This key does not see their figures.`),
    notices(answer.warnings.filter((one) => one.code !== "limit_breached")));
}
