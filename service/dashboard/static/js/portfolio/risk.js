// Tomorrow's risk, where it comes from, and how past forecasts have held.

import { get, path, post, put } from "../api.js";
import { breakdownOf, contributionCard, distributionCard, memberCard } from "../breakdown.js";
import { h } from "../dom.js";
import { history } from "../exceptions.js";
import { day, dotted, level, money, percent } from "../format.js";
import { form } from "../forms.js";
import { coverageCard, sensitivityCard } from "../holdings.js";
import { flag, toneOf, useMeter, useOf } from "../limits.js";
import { notices } from "../notices.js";
import { address, badge, card, link, tile, tiles, unit } from "../parts.js";
import { changeOf, lightBadge, lightNote, limitNote, may } from "../standing.js";
import { empty, later, refresh } from "../states.js";
import { atLevel } from "../verdicts.js";
import { changeCard } from "./change.js";
import { chartDays, chartLimits, chartNote, testCard } from "./history.js";

export function riskTab(page) {
  const { name, standing, forecast, answer } = page;
  if (!forecast) return [notices(standing.warnings), noForecast(page)];
  const breakdown = once(() => breakdownOf(forecast.id, forecast.confidence));
  const newer = standing.warnings.some((one) => one.code === "newer_positions");
  return [
    headline(page),
    notices(standing.warnings),
    h("div.lead",
      card({ title: "P&L against VaR", subtitle: chartNote(standing) },
        later("the P&L", async () => history(await chartDays(page), forecast.confidence, chartLimits(standing)))),
      changeCard(forecast)),
    later("the contributions", async () => {
      const [found, held] = await Promise.all([breakdown(), get(path`/portfolios/${name}`, { as_of: forecast.as_of })]);
      return [memberCard(answer, found), contributionCard(answer, found, held.positions)];
    }),
    !standing.retired && later("the sensitivities", async () =>
      sensitivityCard(await post("/valuations", { portfolio: name, as_of: forecast.as_of }), newer ? "They are of the positions now on record for that day." : "")),
    coverageCard(answer),
    later("the loss distribution", async () => distributionCard(await breakdown())),
    later("the backtest", () => testCard(page)),
  ];
}

/** Two cards share one request, and a failed one can be tried again. */
function once(ask) {
  let asked;
  return () => (asked ??= ask().catch((error) => {
    asked = null;
    throw error;
  }));
}

export function noForecast({ name, standing, key }) {
  if (standing.enrolled) return card({}, empty("No official forecast yet", "The routine makes one as soon as a worker is free and the prices allow."));
  const enrol = () => put(path`/portfolios/${name}/routine`, { forecasts: [{ confidence: [0.975, 0.99] }] }).then(refresh);
  return card({}, empty("No official forecast yet",
    "Looking never makes one. Enrol the portfolio in the daily routine, and each day's prices will, under the default model.",
    may(key, "write") ? form("Enrol it", enrol) : "That needs a write key.",
    h("a", { href: address("backtests", null, { portfolio: name }) }, "Backtest it on history")));
}

export function headline({ name, standing, forecast, answer }) {
  const risk = atLevel(answer.results, forecast.confidence);
  const noise = (error) => error > 0 && `simulation error ± ${money(error)}`;
  const [change, [limit, ...others]] = [changeOf(forecast), standing.limits];
  return tiles(
    tile(`VaR ${level(risk.confidence)}, one day`, [money(risk.var), unit(forecast.currency)], [
      h("div", change ? `${change.amount} since ${day(forecast.previous.as_of)}` : `For the trading day after ${day(forecast.as_of)}`),
      dotted(forecast.nav && `${percent(forecast.var_fraction, 2)} of NAV`, noise(risk.var_standard_error)),
    ]),
    tile(`ES ${level(risk.confidence)}, one day`, [money(risk.es), unit(forecast.currency)], dotted("The mean loss beyond VaR", noise(risk.es_standard_error))),
    risk.relative_var != null && tile(`VaR against ${answer.benchmark}`, money(risk.relative_var), `Tracking error ${percent(risk.tracking_error, 2)}`),
    limit
      ? tile(others.length ? `Most used of ${standing.limits.length} limits` : "Limit use", [limit.use != null && useOf(limit), " ", flag(limit)], [useMeter(limit), limitNote(limit, forecast)], toneOf(limit))
      : tile("Limit use", badge("neutral", "No limit"), h("span.screen", link("portfolios", [name, "limits"], "Set one"))),
    tile("Traffic light", lightBadge(standing), lightNote(standing)),
  );
}
