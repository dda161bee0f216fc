// A portfolio's past forecasts: beside their P&L and limits, and under test.

import { everyItem, get, path } from "../api.js";
import { fill, h } from "../dom.js";
import { count, day, dotted, level, plural, span } from "../format.js";
import { chips } from "../forms.js";
import { MEASURES } from "../limits.js";
import { card, folded, table } from "../parts.js";
import { atLevel, BASEL_DAYS, verdicts } from "../verdicts.js";

function nextWeekday(iso) {
  const date = new Date(iso);
  do date.setUTCDate(date.getUTCDate() + 1);
  while ([0, 6].includes(date.getUTCDay()));
  return date.toISOString().slice(0, 10);
}

/** Each day of P&L from `start` on with its forecast, and then the forecasts that await theirs. */
export async function chartDays({ name, standing, forecast: { confidence }, answer }, start) {
  // A named model may share its label with a spec.
  const isOwn = (one) => one.label === answer.label && one.model === answer.model;
  const judged = await everyItem(path`/portfolios/${name}/pnl`, { start, pnl: standing.light?.hypothetical ? "hypothetical" : null });
  const days = judged.map(({ date, pnl, forecasts }) => ({ date, pnl, forecast: atLevel(forecasts.filter(isOwn), confidence) }));
  const waiting = new Map();
  for (const one of await everyItem(path`/portfolios/${name}/forecasts`, { model: answer.label, start: days.at(-1)?.date ?? start })) {
    const [date, forecast] = [nextWeekday(one.as_of), isOwn(one) && atLevel(one.results, confidence)];
    if (forecast && !(waiting.get(date)?.as_of > one.as_of)) waiting.set(date, { date, pnl: null, forecast, as_of: one.as_of });
  }
  return [...days, ...[...waiting.values()].sort((a, b) => a.date.localeCompare(b.date))];
}

/** Those that the chart's lines are held to, in money. */
export const chartLimits = ({ limits, forecast }) =>
  limits.filter((one) => one.horizon_days === 1 && one.confidence === forecast.confidence && one.measure !== "var_ratio")
    .map((one) => ({ name: `${MEASURES[one.measure].name} limit today`, amount: one.limit * (one.measure.endsWith("_fraction") ? forecast.nav : 1) }))
    .filter((one) => one.amount > 0);

export function chartNote({ light }) {
  if (!light) return "No P&L has been judged yet. Each VaR is drawn on the day that it is for.";
  return `${light.hypothetical ? "No P&L was sent, so this is what the positions made on the stored prices. " : ""}An exception is a loss beyond the VaR of the evening before.`;
}

export async function testCard({ name, forecast, answer }) {
  const { results } = await get(path`/portfolios/${name}/backtest`, { model: answer.label });
  const result = results.find((one) => one.model === answer.model);
  if (!result.report.observations) return null;
  const caveats = [
    [result.backfilled_days, "backfilled", "had a forecast stored only after the P&L was known."],
    [result.provisional_days, "provisional", "paired with a forecast across weekdays that the prices do not yet show as holidays."],
  ].filter(([days]) => days).map(([days, code, text]) => ({ code, message: `${plural(days, "day")} ${text}` }));
  const body = h("div.stack");
  const windows = [[result.last_250_days, `Last ${BASEL_DAYS} days`], [result.report, `All ${count(result.report.observations)} days`]];
  const choice = chips("Days tested", windows, (report) =>
    fill(body, h("small", dotted(`VaR ${level(forecast.confidence)}`, span(report.start, report.end))), verdicts(report, forecast.confidence, folded, caveats)));
  return card({ title: "Has the model held?", controls: result.report.observations > BASEL_DAYS && choice },
    body,
    result.unmatched.length > 0 && folded(`${plural(result.unmatched.length, "day")} with no forecast`,
      table(["Date", "Why"], result.unmatched.map((one) => [day(one.date), one.detail]))));
}
