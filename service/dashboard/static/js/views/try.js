// From a price file and some positions to a VaR. The answer is a what-if, never an official one.

import { everyItem, post } from "../api.js";
import { breakdownOf, contributionCard, distributionCard } from "../breakdown.js";
import { fill, h } from "../dom.js";
import { positionEditor } from "../editor.js";
import { count, day, dotted, level, money, plural } from "../format.js";
import { answeringForm, field, select } from "../forms.js";
import { coverageCard, sensitivityCard } from "../holdings.js";
import { notices } from "../notices.js";
import { card, heading, link, tile, tiles, unit } from "../parts.js";
import { later } from "../states.js";
import { upload } from "./upload.js";

export async function tryView() {
  const [editor, presets] = await Promise.all([positionEditor("Positions"), everyItem("/presets")]);
  const answer = h("div.stack");
  const description = h("small");
  const describe = (name) => fill(description, presets.find((one) => one.name === name).description);
  const spec = select(presets.map((one) => one.name), presets.find((one) => one.default)?.name, describe);
  describe(spec.value);
  const confidence = select([0.95, 0.975, 0.99].map((one) => [one, level(one)]), 0.99);
  const horizon = h("input", { type: "number", min: 1, value: 1, required: true });
  const currency = h("input", { size: 8, placeholder: "Optional" });

  async function submit() {
    const book = { positions: editor.read(), currency: currency.value.trim().toUpperCase() || null };
    if (!book.positions.length) throw new Error("type at least one position: a symbol, then its value");
    return shown(book, await post("/var", { ...book, spec: spec.value, confidence: [Number(confidence.value)], horizon_days: Number(horizon.value) }));
  }

  return [
    heading("Try it", ["From a file of daily closes to a VaR. For a broker's file of positions, ", link("new", null, "add a portfolio"), "."]),
    h("div.halves",
      card({ title: "1. Prices", subtitle: editor.series > 0 && `Or skip this, and use the ${count(editor.series)} series already stored.` },
        upload((symbols) => editor.suggest(symbols, { write: true }))),
      card({ title: "2. Positions", subtitle: "One to a line: a symbol, then its value or a number of units. Negative is short." },
        answeringForm("Get the VaR", answer, submit,
          editor.element,
          h("div.row", field("Model", spec), field("Level", confidence), field("Days ahead", horizon), field("Currency", currency)),
          description))),
    answer,
  ];
}

function shown(book, answer) {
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
    later("the contributions", async () => {
      const found = await breakdownOf(answer.id, risk.confidence);
      return [contributionCard(answer, found, book.positions), distributionCard(found)];
    }),
    later("the sensitivities", async () => sensitivityCard(await post("/valuations", { ...book, as_of: answer.as_of }))),
    coverageCard(answer),
  ];
}
