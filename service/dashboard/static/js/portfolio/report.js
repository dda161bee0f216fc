// The day's risk on one page, to print or to send.

import { get, path } from "../api.js";
import { breakdownOf, largestFirst } from "../breakdown.js";
import { standalone } from "../documents.js";
import { h } from "../dom.js";
import { pnlAgainstVar } from "../figures.js";
import { count, day, dotted, level, moment, money, moneyOf, percent, sum } from "../format.js";
import { download, refusal } from "../forms.js";
import { filledSummary } from "../holdings.js";
import { basis, limitTable, subject } from "../limits.js";
import { bySeverity, titleOf } from "../notices.js";
import { badge, heading, numeric, table, totalRow } from "../parts.js";
import { picture } from "../plotting.js";
import { ageAndFreshness, byUrgency, concerns, needsAction, standings, withLights } from "../standing.js";
import { whyChanged } from "./change.js";
import { chartDays, chartLimits, chartNote } from "./history.js";
import { headline, noForecast } from "./risk.js";

// What fits on a page. Whatever is left out is counted.
const [PARTS, LIMITS, ACTIONS, WARNINGS] = [7, 4, 5, 2];
const YEAR = 365 * 86_400_000;

export async function reportTab(page) {
  const { name, forecast } = page;
  if (!forecast) return noForecast(page);
  const sheet = await sheetOf(page);
  const title = `Daily risk report: ${name}, ${day(forecast.as_of)}`;
  return [
    h("div.row.screen",
      h("button.button.primary", { type: "button", onclick: () => print() }, "Print, or save as PDF"),
      download("Download to send", `${name}-${forecast.as_of}.html`, () => standalone(title, sheet.cloneNode(true)))),
    sheet,
  ];
}

const section = (title, ...content) => h("section", h("h2", title), content);

/** The first `most`, and then the rest counted by their `kind`. */
function capped(items, most, kind, show) {
  const rest = items.slice(most).map(kind);
  const counts = [...new Set(rest)].map((name) => `${name} (${count(rest.filter((one) => one === name).length)})`);
  return [show(items.slice(0, most)), rest.length > 0 && h("small", `Also, on the dashboard: ${counts.join(", ")}.`)];
}

/** Its own standing, and those of all below it. */
async function withMembers(standing) {
  if (!standing.members.length) return [standing];
  const all = new Map((await standings({ lights: "ready" })).items.map((one) => [one.name, one]));
  const found = [standing];
  for (const one of found) found.push(...one.members.map((name) => all.get(name)).filter(Boolean));
  return withLights(found);
}

async function sheetOf(page) {
  const { name, standing, forecast, answer } = page;
  const since = new Date(Date.parse(forecast.as_of) - YEAR).toISOString().slice(0, 10);
  const [days, parts, change, lines] = await Promise.all([
    chartDays(page, since), shares(page), whyChanged(forecast, 3).catch(refusal), withMembers(standing),
  ]);
  const urgent = lines.map((line) => ({ ...line, concerns: concerns(line, forecast.as_of) })).sort(byUrgency)
    .flatMap((line) => line.concerns.filter(needsAction).map((one) => ({ ...one, name: line.name }))).sort((a, b) => a.rank - b.rank);
  const { warning } = bySeverity(standing.warnings);
  return h("article.sheet",
    heading(`${name}: daily risk report`, [
      ageAndFreshness(standing),
      dotted(`Close of ${day(forecast.as_of)}`, `Net ${money(answer.net_value)}, gross ${money(answer.gross_value)} ${answer.currency ?? ""}`, forecast.nav && `NAV ${money(forecast.nav)}`),
    ]),
    headline(page),
    urgent.length > 0 && section("Needs action", capped(urgent, ACTIONS, (one) => one.title, (some) =>
      h("ul.actions", some.map((one) => h("li", badge(one.tone, one.title), h("strong", one.name), h("span", one.text)))))),
    section("P&L against VaR", h("small", chartNote(standing)), await picture(pnlAgainstVar(days, forecast.confidence, chartLimits(standing)), 230)),
    h("div.pair",
      section("Why VaR changed", change),
      section(`Shares of VaR at ${level(forecast.confidence)}`, parts)),
    standing.limits.length > 0 && section("Limits", capped(standing.limits, LIMITS, subject, (some) => limitTable(some, (one) => basis(one, forecast)))),
    (warning.length > 0 || answer.coverage?.series.length > 0) && section("Data and warnings",
      answer.coverage?.series.length > 0 && h("p", filledSummary(answer.coverage)),
      capped(warning, WARNINGS, (one) => titleOf(one.code), (some) => some.map((one) => h("p.brief", h("strong", `${titleOf(one.code)}. `), one.message)))),
    h("small", dotted(`Model ${forecast.label}`, `forecast ${forecast.id}`, `price revision ${answer.price_revision}`, `varserve ${answer.code_version}`, `written ${moment(new Date())}`)));
}

/** By member or position; or by its first tag, where the largest positions hold under half the risk. */
async function shares({ name, forecast }) {
  const { risk } = await breakdownOf(forecast.id, forecast.confidence);
  if (risk.members) return shareTable("Member", risk.members, risk);
  const spread = sum(largestFirst(risk.contributions).slice(PARTS), (one) => one.var) > risk.var / 2;
  const { positions = [] } = spread ? await get(path`/portfolios/${name}`, { as_of: forecast.as_of }) : {};
  const [tag] = positions.flatMap((one) => Object.keys(one.tags ?? {}));
  if (!tag) return shareTable("Position", risk.contributions, risk);
  return shareTable(tag, (await breakdownOf(forecast.id, forecast.confidence, tag)).risk.groups, risk);
}

function shareTable(kind, all, risk) {
  const parts = largestFirst(all);
  const rest = parts.length > PARTS + 1 ? parts.splice(PARTS) : [];
  const row = (title, value) => [title, moneyOf(risk.var)(value), percent(risk.var ? value / risk.var : null, 1)];
  return table([kind, ...numeric("VaR", "Share")], [
    ...parts.map((one) => row(one.portfolio ?? one.symbol ?? one.group ?? "Not tagged", one.var)),
    rest.length > 0 && row(`The other ${count(rest.length)}`, sum(rest, (one) => one.var)),
    totalRow(...row("Total", risk.var)),
  ], "dense");
}
