// A portfolio's limits: their use, a form that changes them, and who did so before.

import { everyItem, get, patch, path } from "../api.js";
import { h } from "../dom.js";
import { day, dotted, moment, money } from "../format.js";
import { answeringForm, field, form, select } from "../forms.js";
import { amount, basis, bounds, limitTable, MEASURES, subject } from "../limits.js";
import { notices } from "../notices.js";
import { card, table } from "../parts.js";
import { divided, parseAmount } from "../positions.js";
import { may } from "../standing.js";
import { refresh } from "../states.js";

const CHOICES = [["var", "VaR"], ["es", "ES"], ["var_fraction", "VaR, % of NAV"], ["es_fraction", "ES, % of NAV"], ["var_ratio", "VaR ÷ benchmark's"]];

export async function limitsTab({ name, standing, forecast, key }) {
  const route = path`/portfolios/${name}`;
  const [portfolio, changes] = await Promise.all([get(route), everyItem(`${route}/limits/history`)]);
  const barred = key.portfolios.length ? "A desk's key cannot change limits." : !may(key, "write") && "Changing limits needs a write key.";
  return [
    card({ title: "Limit use", subtitle: forecast && `On the stored forecasts, as of ${day(forecast.as_of)}.` },
      standing.limits.length
        ? [limitTable(standing.limits, (one) => basis(one, forecast)), !standing.retired && checkNow(route)]
        : h("p.muted", "This portfolio has no limits.")),
    card({ title: "Change the limits", subtitle: dotted(portfolio.currency && `Amounts are in ${portfolio.currency}`, portfolio.nav && `The NAV is ${money(portfolio.nav)}`) },
      barred ? h("p.muted", barred) : editor(route, portfolio.limits)),
    changes.length > 0 && card({ title: "Who changed them" },
      table(["When", "Key", "Before", "After"], changes.toReversed().map((one) => [moment(one.created_at), one.key ?? "No key", listed(one.before), listed(one.after)]), "folding")),
  ];
}

const listed = (limits) => (limits.length ? bounds(limits).map((one) => h("div", `${subject(one)}: ${amount(one, one.limit)}`)) : "None");

function checkNow(route) {
  const slot = h("div.stack");
  const check = answeringForm("Check with the latest prices and fills", slot, async () => {
    const { items, warnings } = await get(`${route}/limits`);
    return [
      h("h3", `Computed afresh, ${moment(new Date())}`),
      limitTable(items, (one) => one.as_of && dotted(`as of ${day(one.as_of)}`, one.label)),
      notices(warnings.filter((one) => one.code !== "limit_breached")),
    ];
  });
  check.querySelector("button").classList.remove("primary");
  return [check, slot];
}

function editor(route, stored) {
  const [rows, readers] = [h("div.stack"), new Set()];
  function addRow({ measure = "var", confidence = 0.99, horizon_days: days = 1, limit } = {}) {
    const typed = limit == null ? "" : divided(limit, 1 / MEASURES[measure].typed).toLocaleString("en-US", { maximumFractionDigits: 20 });
    const controls = {
      "Limit on": select(CHOICES, measure),
      "Level, %": h("input", { size: 5, required: true, value: divided(confidence, 0.01) }),
      Days: h("input", { type: "number", min: 1, required: true, value: days }),
      "At most": h("input", { size: 12, required: true, value: typed }),
    };
    const [kind, level, horizon, most] = Object.values(controls);
    const reader = () => {
      const [percentage, sent] = [parseAmount(level.value, "Level"), parseAmount(most.value, "At most")];
      // The service's own words would be about decimals.
      if (!(percentage > 1 && percentage < 100)) throw new Error("the level is in percent here, such as 99");
      if (kind.value.endsWith("_fraction") && sent > 100) throw new Error(`${most.value}% is more than the whole NAV`);
      return { confidence: divided(percentage, 100), horizon_days: Number(horizon.value), [kind.value]: divided(sent, MEASURES[kind.value].typed) };
    };
    const remove = () => {
      readers.delete(reader);
      row.remove();
    };
    const row = h("div.row.ruled", Object.entries(controls).map(([title, control]) => field(title, control)), h("button.button", { type: "button", onclick: remove }, "Remove"));
    readers.add(reader);
    rows.append(row);
  }
  async function save() {
    const limits = merged([...readers].map((reader) => reader()));
    // Saving replaces them all, which must not undo another person's change.
    if (JSON.stringify((await get(route)).limits) !== JSON.stringify(stored)) {
      throw new Error("the limits have been changed since this page was loaded; reload it, and make your change again");
    }
    await patch(route, { limits });
    refresh();
  }
  bounds(stored).forEach((one) => addRow(one));
  return form("Save the limits", save, rows, h("div", h("button.button", { type: "button", onclick: () => addRow() }, "Add a limit")));
}

/** Measures at one level and horizon share a limit, as they do when sent by a program. */
function merged(rows) {
  const limits = [];
  for (const { confidence, horizon_days, ...own } of rows) {
    const last = limits.at(-1);
    const joins = last?.confidence === confidence && last.horizon_days === horizon_days && !(Object.keys(own)[0] in last);
    if (joins) Object.assign(last, own);
    else limits.push({ confidence, horizon_days, ...own });
  }
  return limits;
}
