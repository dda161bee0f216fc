// A backtest as one HTML file, with no scripts and nothing to fetch.

import { standalone } from "./documents.js";
import { h } from "./dom.js";
import { exceptionTable } from "./exceptions.js";
import { modelsSideBySide, pnlAgainstVar } from "./figures.js";
import { dotted, level, moment, span } from "./format.js";
import { card, facts, heading } from "./parts.js";
import { picture } from "./plotting.js";
import { bookOf, byLabel, daysOf, modelWarnings, ranking, recommendation, refitting } from "./ranking.js";
import { verdicts } from "./verdicts.js";

const METHOD = [
  "Each day's forecast uses prices up to the close before it. Its P&L is a full revaluation of the positions, not a desk's realised result.",
  "Over several days, the ranking, the traffic light and most tests use periods laid end to end. The charts and lists of exceptions have a period starting on every day.",
  "P&L is positive for a profit; VaR and ES are positive for a loss, and are drawn below zero. An exception is a loss greater than VaR.",
  "A test rejects at a p-value below 5%. “Not rejected” is no proof that a model is right. “Inconclusive” means not rejected, on so few days that Kupiec's test would more often than not miss twice the right exception rate.",
  "The traffic light covers all the days: amber from a cumulative probability of 95%, red from 99.99%. The regulatory tests cover the latest 250.",
  "Coverage is Kupiec's test and conditional coverage. Losses are compared by the Diebold-Mariano test, and “may have the lowest loss” is membership of the 90% model confidence set.",
];

const unfolded = (title, ...children) => [h("h3", title), children];

async function levelSection(backtest, allDays, confidence) {
  const days = byLabel(backtest, allDays, confidence);
  const parts = [ranking(backtest, confidence)];
  if (days.size > 1) {
    parts.push(card({ title: `VaR at ${level(confidence)}, side by side` }, await picture(modelsSideBySide(days, confidence))));
  }
  for (const { label, report } of backtest.results) {
    parts.push(card({ title: `${label} at ${level(confidence)}` },
      await picture(pnlAgainstVar(days.get(label), confidence)),
      verdicts(report, confidence, unfolded),
      exceptionTable(days.get(label), unfolded)));
  }
  return parts;
}

export async function reportOf(backtest) {
  const days = await daysOf(backtest);
  const levels = [];
  for (const confidence of backtest.confidence.toSorted((a, b) => b - a)) {
    levels.push(await levelSection(backtest, days, confidence));
  }
  const title = `VaR backtest: ${bookOf(backtest)}`;
  return standalone(title,
    heading(title, dotted(span(backtest.start, backtest.end), refitting(backtest))),
    card({ title: "What was run" }, facts({
      Models: backtest.labels.join(", "),
      Levels: backtest.confidence.map(level).join(", "),
      Currency: backtest.currency ?? "Not declared",
      "Price revision": backtest.price_revision,
      "Code version": `varserve ${backtest.code_version}`,
      Finished: moment(backtest.finished_at),
      Id: backtest.id,
    })),
    recommendation(backtest),
    modelWarnings(backtest, { open: true }),
    levels,
    card({ title: "Method" }, METHOD.map((text) => h("p", text))),
    card({ title: "Specs in full" }, backtest.results.map((one) => unfolded(one.label, h("pre", JSON.stringify(one.spec))))));
}
