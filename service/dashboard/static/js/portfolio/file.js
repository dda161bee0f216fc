// A broker's file of positions: what it would change, before anything is stored.

import { get, path, put } from "../api.js";
import { h } from "../dom.js";
import { fileReader, positionHints, understanding } from "../files.js";
import { count, day, dotted, NONE, plural } from "../format.js";
import { form } from "../forms.js";
import { listing } from "../listing.js";
import { notices } from "../notices.js";
import { card, link } from "../parts.js";
import { parseAmount } from "../positions.js";
import { may } from "../standing.js";
import { empty } from "../states.js";

const CHANGES = ["Gone", "New", "Changed", "Same"];

export function fileTab({ name, standing, key }) {
  if (standing.members.length) return card({}, empty("This portfolio holds its members", "Load a file into one of them."));
  if (!may(key, "write")) return card({}, empty("This key cannot store positions", "That needs a write key."));
  return card({ title: "Load positions", subtitle: "The file replaces all the positions. Earlier ones stay on record." },
    positionFile(name, { effective: ["Held from the close of (optional)", h("input", { type: "date" })] }));
}

/** For a new portfolio, `existing` is null and `above` has its `name`. */
export const positionFile = (existing, above) =>
  fileReader({ label: "Position file", from: "your broker", hints: positionHints(), above }, async (file, { name = existing, ...query }, show) => {
    if (!name) throw new Error("give the portfolio a name first");
    for (const amount of ["nav", "portfolio_value"]) query[amount] &&= parseAmount(query[amount], amount);
    query.currency &&= query.currency.toUpperCase();
    const route = path`/portfolios/${name}`;
    const before = await get(route, { as_of: query.effective }).catch((error) => {
      // A name not yet taken, or a day before its first positions.
      if (error.status !== (existing ? 422 : 404)) throw error;
    });
    if (before && !existing) throw new Error(`there is already a portfolio named ${name}; choose another name, or load the file on its own page`);
    const after = await put(route, file, { ...query, dry_run: true });
    async function store() {
      const { positions, effective, warnings } = await put(route, file, query);
      show(h("p.verdict.green", { role: "status" },
        `Stored ${plural(positions.length, "position")}${effective ? `, held from the close of ${day(effective)}` : ""}. `, link("portfolios", name, "See its risk")),
      notices(warnings));
    }
    const unknown = after.warnings.some((one) => one.code === "unknown_symbols");
    const warnings = after.warnings.map((one) => (one.code === "unknown_symbols" ? { ...one, severity: "critical" } : one));
    const preview = [understanding(file, after.understood), notices([...warnings, ...lostTags(before, after)], { open: true }), differences(before?.positions ?? [], after.positions)];
    return unknown ? preview : form("Store these positions", store, preview, h("small", "Nothing is stored yet."));
  });

function lostTags(before, after) {
  const tagged = ({ positions }) => positions.some((one) => one.tags);
  return before && tagged(before) && !tagged(after) ? [{ code: "tags_lost", message: "The stored positions have tags, and those of the file have none." }] : [];
}

const exact = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 12 }).replace("-", "−");

/** By symbol, all that is held of it, in words. */
function sizes(positions) {
  const totals = new Map();
  for (const { symbol, value, quantity, weight, multiplier } of positions) {
    const unit = value != null ? "in value" : weight != null ? "in weight" : multiplier && multiplier !== 1 ? `× ${exact(multiplier)}` : "units";
    const own = totals.get(symbol) ?? totals.set(symbol, {}).get(symbol);
    own[unit] = (own[unit] ?? 0) + (value ?? quantity ?? weight);
  }
  return new Map([...totals].map(([symbol, own]) => [symbol, Object.entries(own).map(([unit, size]) => `${exact(size)} ${unit}`).join(" and ")]));
}

function differences(held, read) {
  const [before, after] = [held, read].map(sizes);
  const change = (symbol) => (!after.has(symbol) ? "Gone" : !before.has(symbol) ? "New" : before.get(symbol) === after.get(symbol) ? "Same" : "Changed");
  const rows = [...new Set([...after.keys(), ...before.keys()])].map((symbol) => ({ symbol, change: change(symbol) }))
    .sort((a, b) => CHANGES.indexOf(a.change) - CHANGES.indexOf(b.change));
  const counts = CHANGES.map((kind) => [kind, rows.filter((one) => one.change === kind).length]).filter(([, number]) => number);
  return [
    h("h3", dotted(`${plural(read.length, "position")} in the file`, after.size < read.length && plural(after.size, "symbol"), held.length > 0 && counts.map(([kind, number]) => `${count(number)} ${kind.toLowerCase()}`).join(", "))),
    listing([
      { title: "Symbol", of: (one) => one.symbol },
      { title: "Change", of: (one) => one.change, hidden: !held.length },
      { title: "Stored", of: (one) => before.get(one.symbol) ?? NONE, hidden: !held.length },
      { title: "In the file", of: (one) => after.get(one.symbol) ?? NONE },
    ], rows, { noun: "symbols" }),
  ];
}
