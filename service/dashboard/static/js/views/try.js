// From a price file and typed positions to a VaR. The answer is a what-if, never an official one.

import { everyItem, post } from "../api.js";
import { breakdown } from "../breakdown.js";
import { fill, h } from "../dom.js";
import { count, day, dotted, level, money, plural } from "../format.js";
import { field, form, select } from "../forms.js";
import { card, heading, notices, tile, tiles, unit } from "../parts.js";
import { parsePositions } from "../positions.js";
import { upload } from "./upload.js";

const SUGGESTED = 8;

export async function tryView() {
  const [series, presets] = await Promise.all([everyItem("/series"), everyItem("/presets")]);
  let known = series.filter((one) => one.last).map((one) => one.symbol);
  const positions = h("textarea", { rows: 5, spellcheck: "false", autocapitalize: "off", placeholder: "AAA 1,000,000\nBBB -400k\nCCC 250 units" });
  const [suggestions, answer] = [h("div.chips"), h("div.stack")];
  const add = (symbol) => (positions.value = `${positions.value.trim()}\n${symbol} 100,000`.trim());
  const suggest = () => fill(suggestions, known.length
    ? known.slice(0, SUGGESTED).map((symbol) => h("button", { type: "button", onclick: () => add(symbol) }, `+ ${symbol}`))
    : h("small", "No prices are stored yet. Start with a file."));
  suggest();

  function onstored(symbols) {
    known = [...new Set([...symbols, ...known])];
    suggest();
    if (!positions.value.trim()) symbols.slice(0, SUGGESTED).forEach(add);
  }

  const description = h("small");
  const describe = (name) => fill(description, presets.find((one) => one.name === name).description);
  const spec = select(presets.map((one) => one.name), presets.find((one) => one.default)?.name, describe);
  describe(spec.value);
  const confidence = select([0.95, 0.975, 0.99].map((one) => [one, level(one)]), 0.99);
  const horizon = h("input", { type: "number", min: 1, value: 1, required: true });
  const currency = h("input", { size: 8, placeholder: "Optional" });

  async function submit() {
    fill(answer);
    const found = await post("/var", {
      positions: parsePositions(positions.value, known),
      spec: spec.value,
      confidence: [Number(confidence.value)],
      horizon_days: Number(horizon.value),
      currency: currency.value.trim().toUpperCase() || null,
    });
    fill(answer, shown(found)).firstChild.scrollIntoView({ block: "center" });
  }

  return [
    heading("Try it", "From a file of daily closes to a VaR."),
    h("div.halves",
      card({ title: "1. Prices", subtitle: known.length > 0 && `Or skip this, and use the ${count(known.length)} series already stored.` }, upload(onstored)),
      card({ title: "2. Positions", subtitle: "One to a line: a symbol, then its value or a number of units. Negative is short." },
        form("Get the VaR", submit,
          field("Positions", positions),
          suggestions,
          h("div.row", field("Model", spec), field("Level", confidence), field("Days ahead", horizon), field("Currency", currency)),
          description))),
    answer,
  ];
}

function shown(answer) {
  const [risk] = answer.results;
  const title = `${level(risk.confidence)}, ${plural(answer.horizon_days, "day")}`;
  const noise = (error) => error > 0 && `simulation error ± ${money(error)}`;
  return [
    tiles(
      tile(`VaR ${title}`, [money(risk.var), unit(answer.currency)], dotted(`From the close of ${day(answer.as_of)}`, noise(risk.var_standard_error))),
      tile(`ES ${title}`, [money(risk.es), unit(answer.currency)], dotted("The mean loss beyond VaR", noise(risk.es_standard_error))),
      tile("Net value", money(answer.net_value), `Gross ${money(answer.gross_value)}`),
      tile("Model", answer.label, dotted(`On ${plural(answer.observations, "return")}`, answer.horizon_method)),
    ),
    notices(answer.warnings),
    breakdown(answer, risk.confidence),
  ];
}
