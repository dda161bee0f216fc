// Positions to enter: a line for each plain one, and a row of terms for a future, option or bond.

import { everyItem } from "./api.js";
import { fill, h } from "./dom.js";
import { field, select } from "./forms.js";
import { divided, parseAmount, parsePositions } from "./positions.js";

const SUGGESTED = 8;
const SERIES_LIST = "stored-series";

// Each gives `[label, control, read]`. An optional one reads as undefined while it is empty.
const text = (label) => {
  const input = h("input", { size: 14, required: true, list: SERIES_LIST, autocapitalize: "off" });
  return [label, input, () => input.value.trim()];
};
const date = (label) => {
  const input = h("input", { type: "date", required: true });
  return [label, input, () => input.value];
};
const choice = (label, options, read = (value) => value) => {
  const control = select(options);
  return [label, control, () => read(control.value)];
};
function number(label, { value, optional, per = 1 } = {}) {
  const input = h("input", { size: 9, value, required: !optional, placeholder: optional && "Optional" });
  return [label, input, () => (optional && !input.value.trim() ? undefined : divided(parseAmount(input.value, label), per))];
}
const percentage = (label, optional) => number(`${label}, %`, { optional, per: 100 });

const KINDS = {
  Future: {
    fields: () => ({ symbol: text("Series"), quantity: number("Contracts"), multiplier: number("Multiplier") }),
    position: (terms) => terms,
  },
  Option: {
    fields: () => ({
      underlying: text("Underlying"),
      right: choice("Right", ["call", "put"]),
      strike: number("Strike"),
      expiry: date("Expiry"),
      quantity: number("Contracts"),
      multiplier: number("Multiplier", { value: 100 }),
      exercise: choice("Exercise", [["european", "European"], ["american", "American"]]),
      on_future: choice("On a", [["", "spot price"], "future"], Boolean),
      volatility: percentage("Volatility", true),
      price: number("Or its price", { optional: true }),
      rate: percentage("Rate", true),
      dividend_yield: percentage("Dividend yield", true),
    }),
    position: ({ quantity, multiplier, ...terms }) => ({
      symbol: `${terms.underlying} ${terms.expiry} ${terms.strike} ${terms.right}`,
      quantity,
      multiplier,
      instrument: { kind: "option", ...terms },
    }),
  },
  Bond: {
    fields: (curves) => ({
      quantity: number("Face amount"),
      coupon: percentage("Coupon"),
      maturity: date("Maturity"),
      frequency: choice("Coupons a year", [2, 1, 4, 12], Number),
      day_count: choice("Day count", ["ACT/ACT", "30/360", "ACT/360", "ACT/365"]),
      curve: choice("Curve", curves.map((one) => one.name), (name) => curves.find((one) => one.name === name)),
      price: number("Clean price", { optional: true }),
    }),
    position: ({ quantity, curve, ...terms }) => ({
      symbol: `${curve.name} ${divided(terms.coupon, 0.01)}% ${terms.maturity}`,
      quantity,
      instrument: { kind: "bond", ...terms, curve: curve.name, currency: curve.currency },
    }),
  },
};

/** Resolves to `{element, read, suggest}`. `suggest` offers more symbols; with `write`, it fills an empty box. */
export async function positionEditor(label, first = []) {
  const [series, curves] = await Promise.all([everyItem("/series"), everyItem("/curves")]);
  let known = series.filter((one) => one.last).map((one) => one.symbol);
  const lines = h("textarea", { rows: 4, spellcheck: "false", autocapitalize: "off", placeholder: "AAA 1,000,000\nBBB -400k\nCCC 250 units" });
  const [suggestions, list, rows, readers] = [h("div.chips"), h("datalist", { id: SERIES_LIST }), h("div.stack"), new Set()];
  const addLine = (symbol) => (lines.value = `${lines.value.trim()}\n${symbol} 100,000`.trim());

  function suggest(symbols, { write } = {}) {
    known = [...new Set([...symbols, ...known])];
    fill(list, known.map((value) => h("option", { value })));
    fill(suggestions, known.length
      ? known.slice(0, SUGGESTED).map((symbol) => h("button", { type: "button", onclick: () => addLine(symbol) }, `+ ${symbol}`))
      : h("small", "No prices are stored yet. Start with a file."));
    if (write && !lines.value.trim()) symbols.slice(0, SUGGESTED).forEach(addLine);
  }

  function addRow(kind) {
    const usable = kind !== "Bond" || curves.length > 0;
    const fields = Object.entries(KINDS[kind].fields(curves));
    const reader = () => KINDS[kind].position(Object.fromEntries(fields.map(([name, [, , read]]) => [name, read()])));
    const remove = () => {
      readers.delete(reader);
      row.remove();
    };
    const row = h("fieldset.terms", h("legend", kind), h("div.row",
      usable
        ? fields.map(([, [title, control]]) => field(title, control))
        : h("p.muted", "A bond is valued on a yield curve, and none is stored. Define one with ", h("code", "PUT /v1/curves/{name}"), "."),
      h("button.button", { type: "button", onclick: remove }, "Remove")));
    if (usable) readers.add(reader);
    rows.append(row);
    row.querySelector("input")?.focus();
  }

  function read() {
    const positions = parsePositions(lines.value, known[0]);
    for (const one of [...readers].map((reader) => reader())) {
      // Two rows may differ only in a term that their name leaves out.
      const taken = positions.filter((other) => other.instrument && other.symbol.startsWith(one.symbol)).length;
      positions.push(one.instrument && taken ? { ...one, symbol: `${one.symbol} (${taken + 1})` } : one);
    }
    return positions;
  }

  suggest(first.filter((symbol) => known.includes(symbol)));
  const adders = Object.keys(KINDS).map((kind) => h("button.button", { type: "button", onclick: () => addRow(kind) }, `Add ${kind === "Option" ? "an" : "a"} ${kind.toLowerCase()}`));
  return { element: [field(label, lines), suggestions, list, rows, h("div.row", adders)], read, suggest, series: known.length };
}
