// Every portfolio at a glance.

import { everyItem } from "../api.js";
import { h } from "../dom.js";
import { count, dotted, level, money, NONE, plural } from "../format.js";
import { field } from "../forms.js";
import { address, badge, card, heading, link, notices, numeric, table, tile, tiles } from "../parts.js";
import { byUse, freshness, limitUse, runningBacktest, seriesBySymbol, standingOf, warningsOn } from "../standing.js";
import { empty, load, refresh } from "../states.js";
import { atLevel, BASEL_DAYS, baselLevel, chosenLevel, tallyWithCaveat, trafficLight } from "../verdicts.js";

// Each portfolio costs the service a backtest, so a long list comes a page at a time.
const PAGE = 25;

export const noPortfolios = () =>
  card({}, empty("No portfolios yet",
    "Get a first VaR from a price file, with no set-up.",
    h("a.button.primary", { href: address("try") }, "Try it"),
    ["To follow a portfolio here, store it with ", h("code", "PUT /v1/portfolios/{name}"), ". Or start the service with ", h("code", "--demo"), " for real examples."]));

export async function overviewView(_, { page = 1, find = "" }) {
  const [portfolios, series] = await Promise.all([everyItem("/portfolios"), seriesBySymbol()]);
  if (!portfolios.length) return [heading("Overview"), noPortfolios()];
  const names = portfolios.map((one) => one.name).filter((name) => name.toLowerCase().includes(find.toLowerCase()));
  const pages = Math.ceil(names.length / PAGE);
  const current = Math.max(1, Math.min(parseInt(page) || 1, pages));
  const shown = names.slice((current - 1) * PAGE, current * PAGE);
  const go = (query) => address("", null, { find, ...query });
  const search = h("input", { type: "search", value: find, onchange: () => (location.hash = go({ find: search.value })) });
  return [
    heading("Overview", "Each portfolio's latest official one-day forecast.", [
      (portfolios.length > PAGE || find) && field("Find a portfolio", search),
      h("button.button", { type: "button", onclick: refresh }, "Refresh"),
    ]),
    load(h("div.stack"), plural(shown.length, "portfolio"), async () => {
      if (!shown.length) return card({}, empty("No portfolio matches", "Search for another part of its name."));
      const lines = await Promise.all(shown.map((name) => lineOf(name, series).catch((error) => ({ name, error }))));
      return [totals(lines, portfolios.length), card({}, listing(lines))];
    }),
    pages > 1 && h("div.row",
      current > 1 && h("a.button", { href: go({ page: current - 1 }) }, "Previous"),
      current < pages && h("a.button", { href: go({ page: current + 1 }) }, "Next"),
      h("span.muted", `Page ${current} of ${pages}`)),
  ];
}

async function lineOf(name, series) {
  const standing = await standingOf(name);
  const { forecast } = standing;
  if (!forecast) return { name, standing, warnings: warningsOn(standing) };
  const risk = atLevel(forecast.results, chosenLevel(forecast.results.map((one) => one.confidence)));
  const { result, warnings } = await runningBacktest(name, forecast, BASEL_DAYS);
  const ofReport = result.report.warnings.filter((one) => !["low_power", "no_observations"].includes(one.code));
  return {
    name,
    standing,
    forecast,
    risk,
    tested: baselLevel(result.report, risk.confidence),
    fresh: freshness(standing, forecast, series),
    warnings: [...warningsOn(standing, forecast), ...warnings, ...ofReport],
  };
}

function totals(lines, total) {
  const counted = (label, test, note, tone) => {
    const number = lines.filter(test).length;
    return tile(label, count(number), note, number ? tone : "");
  };
  const among = lines.length < total ? "Among those shown" : null;
  return tiles(
    tile("Portfolios", count(total), among ? `${lines.length} shown` : `${lines.filter((one) => one.forecast).length} with a forecast`),
    counted("Over a limit", (one) => one.standing?.forecasts.some((f) => f.limit_breached), among ?? "On the latest forecast", "red"),
    counted("Amber or red", (one) => one.tested && one.tested.traffic_light.zone !== "green", among ?? `Over the last ${BASEL_DAYS} days`, "amber"),
    counted("Out of date", (one) => !one.fresh || one.fresh.stale, among ?? "Old, or with no forecast", "amber"),
  );
}

const listing = (lines) =>
  table(
    ["Portfolio", ...numeric("VaR", "ES"), "Limit use", "Traffic light", "Data"],
    lines.flatMap((line) => {
      const warnings = line.error ? [{ code: "not_loaded", message: `${line.error.message}. Press Refresh.` }] : line.warnings;
      return [cells(line), warnings.length > 0 && { remark: notices(warnings) }];
    }),
    "roomy.folding",
  );

function cells({ name, error, standing, forecast, risk, tested, fresh }) {
  const title = link("portfolios", name);
  if (!forecast) {
    return [title, NONE, NONE, NONE, NONE, !error && [badge("neutral", "No forecast"), h("small", "Open it to see how to make one")]];
  }
  const amount = (value) => [h("strong", money(value)), h("small", dotted(level(risk.confidence), forecast.currency))];
  const [limit] = byUse(forecast.limits).map(limitUse);
  return [
    [title, h("small", dotted(forecast.label, plural(standing.portfolio.positions.length, "position")))],
    amount(risk.var),
    amount(risk.es),
    limit ? [h("strong", limit.share), " ", limit.flag, limit.detail] : h("span.muted", "No limit checked"),
    tested ? [trafficLight(tested), h("small", tallyWithCaveat(tested))] : [badge("neutral", "Not tested"), h("small", "No P&L judged at this level")],
    [fresh.badge, h("small", fresh.note)],
  ];
}
