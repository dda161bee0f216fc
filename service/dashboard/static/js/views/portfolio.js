// One portfolio: tomorrow's risk, and how past forecasts have held.

import { everyItem, get, path } from "../api.js";
import { breakdown } from "../breakdown.js";
import { fill, h } from "../dom.js";
import { history } from "../exceptions.js";
import { count, day, dotted, level, money, plural, span } from "../format.js";
import { chips, field, select } from "../forms.js";
import { address, badge, card, folded, heading, link, notices, table, tile, tiles, unit } from "../parts.js";
import { byUse, freshness, latestForecasts, limitUse, sameSource, seriesBySymbol, standingOf, warningsOn } from "../standing.js";
import { empty, later } from "../states.js";
import { atLevel, BASEL_DAYS, baselLevel, chosenLevel, tallyWithCaveat, trafficLight, verdicts } from "../verdicts.js";
import { noPortfolios } from "./overview.js";

const DESK_WARNINGS = ["desk_test_failed", "basel_zone_worse"];

export async function portfolioView(asked, query) {
  const names = (await everyItem("/portfolios")).map((one) => one.name);
  const name = asked || names[0];
  if (!name) return [heading("Portfolio"), noPortfolios()];
  const [standing, running, series] = await Promise.all([
    standingOf(name), get(path`/portfolios/${name}/backtest`), seriesBySymbol(),
  ]);
  const picker = field("Portfolio", select([...new Set([...names, name])], name, (other) => (location.hash = address("portfolios", other))));
  if (!standing.forecast) return [heading(name, null, picker), notices(warningsOn(standing)), noForecast(name)];

  const forecast = await chosenForecast(name, standing, running.results.find((one) => one.label === query.model));
  const result = running.results.find((one) => sameSource(sourceOf(one), forecast));
  const levels = forecast.results.map((one) => one.confidence);
  const confidence = chosenLevel(levels, query.level);
  const go = (change) => (location.hash = address("portfolios", name, { ...query, ...change }));
  const fresh = freshness(standing, forecast, series);
  const size = `Net ${money(forecast.net_value)}, gross ${money(forecast.gross_value)} ${forecast.currency ?? ""}`;
  return [
    heading(name, [fresh.badge, " ", dotted(fresh.note, size, standing.portfolio.retired && "Retired"), forecast.model && [" · ", link("models", forecast.model, "See the model")]], [
      picker,
      field("Model", select(running.results.map((one) => one.label), result.label, (model) => go({ model }))),
      field("Level", select(levels.map((one) => [one, level(one)]), confidence, (chosen) => go({ level: chosen }))),
    ]),
    notices([...warningsOn(standing, forecast), ...running.warnings, ...result.last_250_days.warnings.filter((one) => DESK_WARNINGS.includes(one.code))]),
    headline(forecast, confidence, baselLevel(result.last_250_days, confidence)),
    card({ title: "P&L against VaR", subtitle: "An exception is a day whose loss exceeded the VaR forecast the evening before." },
      later("the P&L", () => pnlHistory(name, forecast, confidence))),
    breakdown(forecast, confidence),
    result.report.observations > 0 && tests(result, confidence),
  ];
}

/** A spec that shares its label with a named model has a suffix in the running backtest. */
const sourceOf = ({ label, model }) => ({ model, label: model ?? label.replace(/ \(spec\)$/, "") });

async function chosenForecast(name, standing, wanted) {
  if (!wanted) return standing.forecast;
  const source = sourceOf(wanted);
  return (await latestForecasts(name, source.label)).find((one) => sameSource(one, source)) ?? standing.forecast;
}

const noForecast = (name) =>
  card({}, empty("No official forecast yet",
    "Looking never makes one. Enrol the portfolio in the daily routine, and each day's prices will.",
    h("code", `PUT /v1${path`/portfolios/${name}/routine`} {"forecasts": [{}]}`),
    h("a.button", { href: address("backtests", null, { portfolio: name }) }, "Backtest it on history")));

function headline(forecast, confidence, tested) {
  const risk = atLevel(forecast.results, confidence);
  const noise = (error) => (error ? `; simulation error ± ${money(error)}` : "");
  const limits = byUse(forecast.limits).map(limitUse);
  return tiles(
    tile(`VaR ${level(confidence)}, one day`, [money(risk.var), unit(forecast.currency)], `For the trading day after ${day(forecast.as_of)}${noise(risk.var_standard_error)}`),
    tile(`ES ${level(confidence)}, one day`, [money(risk.es), unit(forecast.currency)], `The mean loss beyond VaR${noise(risk.es_standard_error)}`),
    limits.map((one) => tile("Limit use", [one.share, " ", one.flag], one.detail, one.tone)),
    !limits.length && tile("Limit use", badge("neutral", "None checked"), "Set limits with PATCH /v1/portfolios/{name}"),
    tested
      ? tile("Traffic light", trafficLight(tested), tallyWithCaveat(tested))
      : tile("Traffic light", badge("neutral", "Not tested"), "No P&L judged at this level"),
  );
}

async function pnlHistory(name, source, confidence) {
  const days = (await everyItem(path`/portfolios/${name}/pnl`)).map(({ date, pnl, forecasts }) => ({
    date,
    pnl,
    forecast: forecasts.find((one) => sameSource(one, source) && one.confidence === confidence),
  }));
  if (!days.length) {
    return empty("No P&L yet", ["Send each day's result to ", h("code", `POST /v1${path`/portfolios/${name}/pnl`}`), ", and it is judged here."]);
  }
  const untested = days.filter((one) => !one.forecast).length;
  const message = `This model and level have no forecast for ${count(untested)} of the ${plural(days.length, "day")} with P&L.`;
  return [untested > 0 && notices([{ code: "untested_days", message }]), history(days, confidence)];
}

function tests(result, confidence) {
  const body = h("div.stack");
  const windows = [[result.last_250_days, `Last ${BASEL_DAYS} days`], [result.report, `All ${count(result.report.observations)} days`]];
  const choice = chips("Days tested", windows, (report) =>
    fill(body, h("small", dotted(`VaR ${level(confidence)}`, span(report.start, report.end))), verdicts(report, confidence, folded)));
  const caveats = [
    [result.backfilled_days, "backfilled", "had a forecast stored only after the P&L was known."],
    [result.provisional_days, "provisional", "paired with a forecast across weekdays that the prices do not yet show as holidays."],
  ].filter(([days]) => days).map(([days, code, text]) => ({ code, message: `${plural(days, "day")} ${text}` }));
  return card({ title: "Has the model held?", controls: result.report.observations > BASEL_DAYS && choice },
    notices(caveats),
    body,
    result.unmatched.length > 0 && folded(`${plural(result.unmatched.length, "day")} with no forecast`,
      table(["Date", "Why"], result.unmatched.map((one) => [day(one.date), one.detail]))));
}
