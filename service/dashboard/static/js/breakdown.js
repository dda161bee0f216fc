// Where a stored answer's risk sits: by position, by tag and by member.

import { get, path } from "./api.js";
import { fill, h } from "./dom.js";
import { lossDistribution } from "./figures.js";
import { level, money, moneyOf, percent, sum } from "./format.js";
import { field, select } from "./forms.js";
import { listing } from "./listing.js";
import { bars, card, link } from "./parts.js";
import { chart } from "./plotting.js";
import { empty, load } from "./states.js";
import { atLevel } from "./verdicts.js";

// More would not fit, though all are searched and downloaded.
const TAG_COLUMNS = 2;
// No tag has outer spaces.
const [POSITIONS, GROUP] = ["", " group"];

export async function breakdownOf(id, confidence, tag) {
  const { results, ...rest } = await get(path`/var/${id}/breakdown`, { group_by: tag });
  return { ...rest, risk: atLevel(results, confidence) };
}

export const largestFirst = (parts) => parts.toSorted((a, b) => Math.abs(b.var) - Math.abs(a.var));

export function distributionCard({ distribution, risk }) {
  const rest = 1 - sum(distribution, (bin) => bin.probability);
  return card({ title: "Loss distribution", subtitle: "What the model expects of the horizon ahead." },
    distribution.length
      ? [chart(lossDistribution(distribution, risk)), rest >= 0.00005 && h("small", `A further ${percent(rest, 2)} of the probability lies beyond the ends of the chart.`)]
      : empty("No risk", "The positions net to nothing, or their prices do not move."));
}

function figures(parts, risk) {
  const [write, bar] = [moneyOf(risk.var), bars(parts.map((one) => one.var))];
  return [
    { title: "Value", of: (one) => one.value, write, adds: true, optional: true },
    { title: "VaR", of: (one) => one.var, write, adds: true },
    { title: "Share", of: (one) => (risk.var ? one.var / risk.var : null), write: (share) => percent(share, 1), adds: true },
    { cell: (one) => bar(one.var), optional: true },
    { title: "ES", of: (one) => one.es, write, adds: true, optional: true },
    { title: "VaR alone", of: (one) => one.standalone_var, write, optional: true },
  ];
}

/** By tag and then symbol, its values. One symbol may be held on several lines. */
function tagsOf(positions) {
  const found = new Map();
  for (const { symbol, group, tags } of positions) {
    for (const [tag, value] of [...Object.entries(tags ?? {}), ...(group ? [[GROUP, group]] : [])]) {
      const bySymbol = found.get(tag) ?? found.set(tag, new Map()).get(tag);
      bySymbol.set(symbol, (bySymbol.get(symbol) ?? new Set()).add(value));
    }
  }
  return found;
}

/** `found` is from `breakdownOf`, and `positions` have the tags. */
export function contributionCard(answer, found, positions) {
  const { risk } = found;
  const tags = tagsOf(positions);
  if (found.group_by) tags.delete(GROUP);
  const body = h("div.stack");
  const file = (what) => `${answer.portfolio ?? "what-if"}-${answer.as_of}-${what}.csv`;
  const options = [[POSITIONS, "Position"], ...[...tags.keys()].map((tag) => [tag, tag.trim()])];
  const controls = (chosen) => tags.size > 0 && field("Group by", select(options, chosen, show));

  function byPosition() {
    const labels = [...tags].map(([tag, bySymbol], i) => ({
      title: tag.trim(),
      of: (one) => bySymbol.has(one.symbol) ? [...bySymbol.get(one.symbol)].join(", ") : null,
      optional: true,
      hidden: i >= TAG_COLUMNS,
    }));
    const columns = [{ title: "Symbol", of: (one) => one.symbol }, ...labels, ...figures(risk.contributions, risk)];
    return listing(columns, largestFirst(risk.contributions), { noun: "positions", file: file("contributions"), controls: controls(POSITIONS), searched: true });
  }

  async function byTag(tag) {
    const { groups } = tag === GROUP ? risk : (await breakdownOf(answer.id, risk.confidence, tag)).risk;
    const columns = [{ title: tag.trim(), of: (one) => one.group ?? "Not tagged" }, ...figures(groups, risk)];
    return listing(columns, largestFirst(groups), { noun: "groups", file: file(tag.trim()), controls: controls(tag) });
  }

  function show(tag) {
    load(body, "the contributions", async () => (tag === POSITIONS ? byPosition() : byTag(tag)));
  }

  return card({ title: "Contributions", subtitle: `Each position's share of VaR and ES at ${level(risk.confidence)}. A negative one is a hedge.` },
    fill(body, byPosition()),
    risk.diversification_benefit != null && h("small", `Held apart, the positions' VaRs would add up to ${money(risk.var + risk.diversification_benefit)}.`));
}

export function memberCard(answer, { risk }) {
  if (!risk.members) return null;
  const name = { title: "Member", of: (one) => one.portfolio, cell: (one) => link("portfolios", one.portfolio) };
  return card({ title: "Members", subtitle: `Their shares of this VaR. “Alone” is on this portfolio's model and currency, so a member's own VaR may differ.` },
    listing([name, ...figures(risk.members, risk)], largestFirst(risk.members), { noun: "members", file: `${answer.portfolio}-${answer.as_of}-members.csv` }));
}
