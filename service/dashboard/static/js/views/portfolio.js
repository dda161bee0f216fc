// One portfolio: its heading and tabs. Each tab is a module in ../portfolio.

import { everyItem, get, path, Problem } from "../api.js";
import { fill, h } from "../dom.js";
import { day, dotted, level, money } from "../format.js";
import { field, select } from "../forms.js";
import { address, heading, link } from "../parts.js";
import { fileTab } from "../portfolio/file.js";
import { limitsTab } from "../portfolio/limits.js";
import { reportTab } from "../portfolio/report.js";
import { riskTab } from "../portfolio/risk.js";
import { stressTab } from "../portfolio/stress.js";
import { tradeTab } from "../portfolio/trade.js";
import { ageAndFreshness, isDue, standings } from "../standing.js";
import { later, poll, refresh } from "../states.js";
import { noPortfolios } from "./overview.js";

const TABS = new Map([
  ["", ["Risk", riskTab]],
  ["trade", ["Pre-trade check", tradeTab]],
  ["stress", ["Stress test", stressTab]],
  ["limits", ["Limits", limitsTab]],
  ["file", ["Load positions", fileTab]],
  ["report", ["Daily report", reportTab]],
]);

export async function portfolioView(asked, query, tab = "") {
  if (!TABS.has(tab)) throw new Problem(404, "a portfolio has no such page");
  const names = (await everyItem("/portfolios")).map((one) => one.name);
  const name = asked || names[0];
  if (!name) return [heading("Portfolio"), noPortfolios()];
  const confidence = query.level > 0 && query.level < 1 ? query.level : null;
  const read = () => standings({ portfolio: name, model: query.model, confidence });
  const { items: [standing], key } = await read();
  const { forecast } = standing;
  const answer = forecast && (await get(path`/var/${forecast.id}`));

  const go = (change) => (location.hash = address("portfolios", [name, tab], { ...query, ...change }));
  const controls = [
    field("Portfolio", select([...new Set([...names, name])], name, (other) => (location.hash = address("portfolios", [other, tab])))),
    forecast && field("Model", select(standing.models, forecast.label, (model) => go({ model }))),
    forecast && field("Level", select(forecast.levels.map((one) => [one, level(one)]), forecast.confidence, (chosen) => go({ level: chosen }))),
  ];
  const tabs = [...TABS].filter(([step]) => step !== "file" || !standing.members.length).map(([step, [title]]) =>
    h("a", { href: address("portfolios", [name, step], query), "aria-current": step === tab ? "page" : null }, title));
  const state = h("span", subtitle(standing, answer));
  return [
    h("div.stack.screen",
      heading(name, state, controls),
      h("nav.tabs", { "aria-label": "Portfolio" }, tabs),
      watch(standing, read, (now) => fill(state, subtitle({ ...standing, updating: now.updating }, answer)))),
    later("the portfolio", async () => TABS.get(tab)[1]({ name, standing, forecast, answer, key })),
  ];
}

function subtitle(standing, answer) {
  return [
    ageAndFreshness(standing),
    dotted(
      answer && `As of ${day(answer.as_of)}`,
      answer && `Net ${money(answer.net_value)}, gross ${money(answer.gross_value)} ${answer.currency ?? ""}`,
      standing.retired && "Retired"),
    answer?.model && [" · ", link("models", answer.model, "See the model")],
  ];
}

/** Says when the figures have been overtaken. It does not redraw, since a form may be half filled. */
function watch(standing, read, onunchanged) {
  const figures = ({ forecast, limits, light, warnings }) => JSON.stringify([forecast, limits, light, warnings]);
  const slot = h("div.stack");
  let [lastRead, updating] = [Date.now(), standing.updating];
  return poll(slot, async () => {
    if (!isDue(lastRead, updating)) return false;
    const [now] = (await read()).items;
    [lastRead, updating] = [Date.now(), now.updating];
    const changed = figures(now) !== figures(standing);
    if (!changed) onunchanged(now);
    else {
      fill(slot, h("p.notice.amber", { role: "status" }, "The figures have changed since this page was loaded. ",
        h("button.plain", { type: "button", onclick: refresh }, "Show the new ones")));
    }
    return changed;
  });
}
