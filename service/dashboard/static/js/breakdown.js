// A stored answer's loss distribution and contributions.

import { get, path } from "./api.js";
import { h } from "./dom.js";
import { lossDistribution } from "./figures.js";
import { level, money, NONE, percent } from "./format.js";
import { card, numeric, table } from "./parts.js";
import { chart } from "./plotting.js";
import { empty, later } from "./states.js";
import { atLevel } from "./verdicts.js";

const MAX_ROWS = 12;

export const breakdown = (answer, confidence) =>
  later("the loss distribution", async () => {
    const { results, distribution } = await get(path`/var/${answer.id}/breakdown`);
    const risk = atLevel(results, confidence);
    return h("div.halves",
      card({ title: "Loss distribution", subtitle: "What the model expects of the horizon ahead." },
        distribution.length
          ? [chart(lossDistribution(distribution, risk)), offChart(distribution)]
          : empty("No risk", "The positions net to nothing, or their prices do not move.")),
      card({ title: "Contributions", subtitle: `Each position's share of VaR and ES at ${level(confidence)}. A negative one is a hedge.` },
        contributions("Symbol", risk.contributions.map((one) => ({ ...one, name: one.symbol })), risk),
        risk.groups?.some((one) => one.group) &&
          contributions("Group", risk.groups.map((one) => ({ ...one, name: one.group ?? "No group" })), risk),
        risk.diversification_benefit != null &&
          h("small", `Held apart, the positions' VaRs would add up to ${money(risk.var + risk.diversification_benefit)}.`)));
  });

function offChart(bins) {
  const rest = 1 - bins.reduce((total, bin) => total + bin.probability, 0);
  return rest >= 0.00005 && h("small", `A further ${percent(rest, 2)} of the probability lies beyond the ends of the chart.`);
}

function largest(parts) {
  const sorted = parts.toSorted((a, b) => Math.abs(b.var) - Math.abs(a.var));
  if (sorted.length <= MAX_ROWS) return sorted;
  const rest = sorted.splice(MAX_ROWS - 1);
  return [...sorted, { ...sum(rest), name: `${rest.length} others` }];
}

const sum = (parts) =>
  Object.fromEntries(["value", "var", "es"].map((name) => [name, parts.reduce((total, one) => total + one[name], 0)]));

function contributions(title, parts, risk) {
  const shown = largest(parts);
  const low = Math.min(0, ...shown.map((one) => one.var));
  const range = Math.max(0, ...shown.map((one) => one.var)) - low || 1;
  const bar = (value) => h("div.share", h(`div.${value < 0 ? "hedge" : ""}`, {
    style: { left: percent((Math.min(value, 0) - low) / range, 2), width: percent(Math.abs(value) / range, 2) },
  }));
  const total = [money(sum(parts).value), money(risk.var), "", "", money(risk.es)];
  return table(
    [title, ["Value", "number optional"], ...numeric("VaR", "Share"), ["", "optional"], ...numeric("ES")],
    [
      ...shown.map((one) => [one.name, money(one.value), money(one.var), risk.var ? percent(one.var / risk.var) : NONE, bar(one.var), money(one.es)]),
      ["Total", ...total].map((text) => h("strong", text)),
    ],
  );
}
