// A finished backtest's models, side by side. The page and the report share this.

import { everyItem, path } from "./api.js";
import { h } from "./dom.js";
import { count, dotted, figure, level, NONE, plural, pValue } from "./format.js";
import { notices } from "./notices.js";
import { badge, card, numeric, table } from "./parts.js";
import { alsoCounted, atLevel, isWeak, periodOf, trafficLight } from "./verdicts.js";

export const bookOf = (backtest) => backtest.portfolio ?? "Posted positions";

export const refitting = ({ refit_every: days, horizon_days: horizon }) =>
  dotted(
    horizon > 1 && `Each VaR and P&L is over ${horizon} days`,
    days == null ? "Fitted once" : `Refitted every ${days === 1 ? "day" : plural(days, "day")}`);

export const daysOf = (backtest) => everyItem(path`/backtests/${backtest.id}/days`);

/** A Map from each label to its `{date, pnl, forecast}` at one level. */
export function byLabel(backtest, days, confidence) {
  const found = new Map(backtest.labels.map((label) => [label, []]));
  for (const { label, date, pnl, forecasts } of days) {
    found.get(label).push({ date, pnl, forecast: atLevel(forecasts, confidence) });
  }
  return found;
}

function coverage(model, weak) {
  if (!model.passes_coverage) return badge("red", "Rejected");
  return weak ? badge("neutral", "Inconclusive") : badge("green", "Not rejected");
}

function againstFirst({ rank, diebold_mariano: test }) {
  if (rank === 1 || test.reject == null) return NONE;
  return [test.reject ? (test.statistic > 0 ? "Higher" : "Lower") : "Could be chance", h("small", `p ${test.p_value < 0.001 ? "" : "= "}${pValue(test.p_value)}`)];
}

export function ranking({ comparison, results }, confidence) {
  const compared = comparison && atLevel(comparison.levels, confidence);
  if (!compared) return null;
  const rows = compared.ranking.map((model) => {
    const { report, warnings } = results.find((one) => one.label === model.label);
    const [tested, desk] = [(report.non_overlapping ?? report).levels, report.frtb.levels].map((levels) => atLevel(levels, confidence));
    const { included } = model.confidence_set;
    return [
      [h("strong", `${model.rank}. ${model.label}`), warnings.length > 0 && h("small", plural(warnings.length, "warning"))],
      count(model.exceptions),
      coverage(model, isWeak(compared)),
      [trafficLight(tested.traffic_light.zone, tested.observations), desk && h("small", alsoCounted(desk))],
      figure(model.pinball),
      againstFirst(model),
      included == null ? NONE : included ? "Yes" : "No",
    ];
  });
  const expected = count(compared.observations * (1 - confidence));
  return card(
    {
      title: `Ranking at ${level(confidence)}`,
      subtitle: `A correct model has about ${expected} exceptions in these ${plural(compared.observations, periodOf(comparison))}. Those that pass the coverage tests come first, then the lowest pinball loss.`,
    },
    table(["Model", ...numeric("Exceptions"), "Coverage", "Traffic light", ...numeric("Pinball loss"), "Loss against the first", "May have the lowest loss"], rows, "folding"),
  );
}

export const recommendation = ({ comparison }) =>
  comparison && card({ title: "Recommendation" }, h("p.verdict", comparison.recommendation), notices(comparison.warnings));

export function modelWarnings({ results }, options) {
  const warnings = results.flatMap((result) => result.warnings.map((one) => ({ ...one, message: `${result.label}: ${one.message}` })));
  return warnings.length > 0 && card({ title: "Warnings on the forecasts" }, notices(warnings, options));
}
