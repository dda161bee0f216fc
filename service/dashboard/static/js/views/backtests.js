// The historical backtests so far, and the form that starts one.

import { everyItem, post } from "../api.js";
import { fill, h } from "../dom.js";
import { level, moment, span } from "../format.js";
import { field, form, select } from "../forms.js";
import { isUnfinished, progress, statusBadge } from "../jobs.js";
import { address, card, folded, heading, link, table } from "../parts.js";
import { bookOf, refitting } from "../ranking.js";
import { empty, poll } from "../states.js";

const USUAL_SPECS = ["hs", "ewma-normal", "fhs-adaptive", "fhs", "gjr-skewt", "dcc-t", "copula-t-gjr"];
const TICKED = USUAL_SPECS.slice(0, 3);
const LEVELS = [[0.975, 0.99], [0.99], [0.95], [0.95, 0.99]];
const SHOWN = 10;

export async function backtestsView(query) {
  const [backtests, portfolios, presets] = await Promise.all(["/backtests", "/portfolios", "/presets"].map((route) => everyItem(route)));
  const list = h("div.stack", listing(backtests));
  if (backtests.some(isUnfinished)) {
    poll(list, async () => {
      const now = await everyItem("/backtests");
      fill(list, listing(now));
      return !now.some(isUnfinished);
    }, 2000);
  }
  return [
    heading("Backtests", "Which model would have been right for a portfolio?"),
    card({}, list),
    card({ title: "Start a backtest" }, portfolios.length
      ? starter(portfolios.map((one) => one.name), presets, query.portfolio)
      : h("p.muted", "It needs a portfolio, so ", link("new", null, "add one"), " first.")),
  ];
}

function listing(backtests) {
  if (!backtests.length) return empty("No backtests yet", "Start one below, to replay history under several models and rank them.");
  const rows = backtests.toReversed().map((one) => [
    [link("backtests", one.id, bookOf(one)), h("small", one.labels.join(", "))],
    [span(one.start, one.end), h("small", refitting(one))],
    moment(one.created_at),
    [statusBadge(one), isUnfinished(one) && progress(one.progress)],
  ]);
  const listed = (some) => table(["Portfolio and models", "Period", "Started", "Status"], some, "roomy.folding");
  return [listed(rows.slice(0, SHOWN)), rows.length > SHOWN && folded(`${rows.length - SHOWN} older`, listed(rows.slice(SHOWN)))];
}

function starter(names, presets, chosen) {
  const portfolio = select(names, chosen);
  const [start, end] = [h("input", { type: "date" }), h("input", { type: "date" })];
  const levels = select(LEVELS.map((set, i) => [i, set.map(level).join(" and ")]));
  const refit = h("input", { type: "number", min: 1, value: 20, required: true });
  const horizon = h("input", { type: "number", min: 1, max: 250, value: 1, required: true });
  const choices = (some) => h("div.choices", some.map(({ name, description }) =>
    h("label", h("input", { type: "checkbox", value: name, checked: TICKED.includes(name) }), h("span", h("strong", name), h("small", description)))));
  const others = presets.filter((one) => !USUAL_SPECS.includes(one.name));
  const specs = h("fieldset.stack", h("legend", "Models"),
    choices(presets.filter((one) => USUAL_SPECS.includes(one.name))),
    folded(`${others.length} more`, choices(others)));
  async function submit() {
    const ticked = [...specs.querySelectorAll(":checked")].map((box) => box.value);
    if (!ticked.length) throw new Error("tick at least one model");
    const { id } = await post("/backtests", {
      portfolio: portfolio.value,
      specs: ticked,
      confidence: LEVELS[levels.value],
      start: start.value || null,
      end: end.value || null,
      horizon_days: Number(horizon.value),
      refit_every: Number(refit.value),
    });
    location.hash = address("backtests", id);
  }
  return form("Start", submit,
    h("div.row", field("Portfolio", portfolio), field("From (optional)", start), field("To (optional)", end), field("Levels", levels), field("Days ahead", horizon), field("Days between refits", refit)),
    specs);
}
