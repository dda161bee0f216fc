// Where a portfolio stands: its latest forecasts, its limits, and how fresh they are.

import { everyItem, get, path } from "./api.js";
import { h } from "./dom.js";
import { day, level, money, percent, plural } from "./format.js";
import { badge, meter } from "./parts.js";
import { atLevel, chosenLevel } from "./verdicts.js";

const DAY = 86_400_000;
// A weekend between two holidays.
const LONGEST_PAUSE_DAYS = 5;
const NEAR_LIMIT = 0.8;

export const seriesBySymbol = async () =>
  new Map((await everyItem("/series")).map((one) => [one.symbol, one]));

/** Each model's forecast for the latest day. The one stored last may be for an earlier day. */
export async function latestForecasts(name, model) {
  const ask = async (query) =>
    (await get(path`/portfolios/${name}/forecasts`, { order: "newest", model, ...query })).items;
  let [start] = (await ask({ limit: 1 })).map((one) => one.as_of);
  while (start) {
    const found = await ask({ start, limit: 100 });
    const latest = found.map((one) => one.as_of).sort().at(-1);
    if (latest === start) return found.filter((one) => one === headlineOf(found.filter((other) => sameSource(one, other))));
    start = latest;
  }
  return [];
}

/** Of one day's answers, newest first: a later question at another level must not displace 99%. */
function headlineOf(answers) {
  const wanted = chosenLevel(answers.flatMap((one) => one.results.map((result) => result.confidence)));
  return answers.find((one) => atLevel(one.results, wanted));
}

/** A named model may share its label with a spec. */
export const sameSource = (a, b) => a.label === b.label && a.model === b.model;

export async function standingOf(name) {
  const [portfolio, routine, forecasts] = await Promise.all([
    get(path`/portfolios/${name}`),
    get(path`/portfolios/${name}/routine`),
    latestForecasts(name),
  ]);
  const enrolled = routine.forecasts.map((one) => forecasts.find((other) => sameSource(one, other)));
  return { portfolio, routine, forecasts, forecast: enrolled.find(Boolean) ?? forecasts[0] };
}

export async function runningBacktest(name, forecast, window) {
  const answer = await get(path`/portfolios/${name}/backtest`, { model: forecast.label, window });
  return { warnings: answer.warnings, result: answer.results.find((one) => one.model === forecast.model) };
}

function age(days) {
  if (days < 60) return plural(days, "day");
  return days < 730 ? plural(Math.round(days / 30.44), "month") : plural(Math.round(days / 365.25), "year");
}

export function freshness({ portfolio }, forecast, series) {
  const symbols = [...portfolio.positions.map((one) => one.symbol), ...forecast.exchange_rates];
  const [priced] = symbols.map((symbol) => series.get(symbol)?.last).filter(Boolean).sort();
  if (priced > forecast.as_of) {
    return { stale: true, badge: badge("amber", "Behind prices"), note: `As of ${day(forecast.as_of)}; prices run to ${day(priced)}` };
  }
  const days = Math.floor((Date.now() - Date.parse(forecast.as_of)) / DAY);
  const stale = days > LONGEST_PAUSE_DAYS;
  return { stale, badge: stale ? badge("amber", `${age(days)} old`) : badge("green", "Current"), note: `As of ${day(forecast.as_of)}` };
}

function limitsChanged(portfolio, forecast) {
  const now = portfolio.limits
    .filter((one) => one.horizon_days === 1)
    .flatMap((one) => ["var", "es"].filter((name) => one[name] != null).map((name) => [name, one.confidence, one[name]]));
  const then = forecast.limits.map((one) => [one.measure, one.confidence, one.limit]);
  return String(now.sort()) !== String(then.sort());
}

/** The forecast's own warnings, and whatever has overtaken it. */
export function warningsOn({ portfolio, routine, forecasts }, forecast) {
  const found = routine.forecasts
    .filter((one) => one.error)
    .map((one) => ({ code: "routine_failed", message: `${one.label}: ${one.error}` }));
  if (!forecast) return found;
  for (const other of forecasts.filter((one) => one.limit_breached && !sameSource(one, forecast))) {
    found.push({ code: "limit_breached", message: `A limit is breached under ${other.label}.` });
  }
  if (Date.parse(portfolio.created_at) > Date.parse(forecast.created_at)) {
    found.push({ code: "newer_positions", message: "Positions were stored after this forecast, which does not include them." });
  }
  if (limitsChanged(portfolio, forecast)) {
    found.push({ code: "other_limits", message: "This forecast was not checked against the limits as they now stand." });
  }
  return [...forecast.warnings, ...found];
}

export function limitUse(one) {
  const tone = one.breached ? "red" : one.use >= NEAR_LIMIT ? "amber" : "";
  return {
    tone,
    // To a decimal near the limit, where 99.6% and 100.4% would both read 100%.
    share: percent(one.use, Math.abs(one.use - 1) < 0.01 ? 1 : 0),
    flag: tone && badge(tone, one.breached ? "Breached" : "Near"),
    detail: [meter(one.use, tone), h("small", `${one.measure === "var" ? "VaR" : "ES"} ${level(one.confidence)} limit of ${money(one.limit)}`)],
  };
}

export const byUse = (limits) => limits.toSorted((a, b) => b.use - a.use);
