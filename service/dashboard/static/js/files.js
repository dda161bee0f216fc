// A file dropped on the page, and how the service understood it.

import { fill, h } from "./dom.js";
import { count, words } from "./format.js";
import { field, refusal, select } from "./forms.js";
import { facts, folded, table } from "./parts.js";
import { load } from "./states.js";

const DATE_ORDERS = { dmy: "Day, month, year", mdy: "Month, day, year", ymd: "Year, month, day" };
const DETECT = ["", "Detect"];

/**
 * `hints` are `{query field: [label, control]}`. `preview(file, query, show)` resolves to what is
 * shown of a file, and runs again when a hint changes, or any control in `above`.
 */
export function fileReader({ label, from, hints: own, above = {} }, preview) {
  let file, lastRead;
  const result = h("div.stack");
  const hints = {
    ...own,
    sheet: ["Sheet", h("input", { size: 6 })],
    table: ["Table", h("input", { size: 6 })],
    encoding: ["Encoding", h("input", { size: 8 })],
    separator: ["Separator", h("input", { size: 9 })],
    date_order: ["Dates", select([DETECT, ...Object.entries(DATE_ORDERS)])],
    decimal: ["Decimal mark", select([DETECT, "point", "comma"])],
  };
  const row = (controls) => h("div.row", { onchange: read }, Object.values(controls).map(([title, control]) => field(title, control)));
  const fold = folded("Tell it how to read the file", row(hints));

  function read() {
    if (!file) return;
    const query = Object.fromEntries(Object.entries({ ...above, ...hints }).map(([name, [, control]]) => [name, control.value.trim()]));
    // A field reports its change when it loses the focus, which may be by a press on the preview.
    if (lastRead?.file === file && lastRead.query === JSON.stringify(query)) return;
    lastRead = { file, query: JSON.stringify(query) };
    load(result, file.name, () => preview(file, query, (...content) => fill(result, content)).catch((error) => {
      const choices = choicesIn(error.message);
      fold.open ||= error.status === 422 && !choices.length;
      return [refusal(error), choices.length > 0 && h("div.chips", choices)];
    }));
  }

  /** A refusal may name the settings that would cure it, such as `?value_column=8`. */
  const choicesIn = (message) =>
    [...message.matchAll(/\?(\w+)=([\w-]+)/g)].filter(([, name]) => Object.hasOwn(hints, name)).map(([, name, value]) => {
      const [title, control] = hints[name];
      const onclick = () => {
        control.value = value;
        read();
      };
      return h("button", { type: "button", onclick }, `${title}: ${value}`);
    });

  const input = h("input", {
    type: "file",
    "aria-label": label,
    onchange() {
      file = input.files[0] ?? file;
      input.value = ""; // So that the same file, once corrected, can be chosen again.
      read();
    },
  });
  const zone = h("label.drop", input, h("strong", `Drop a ${label.toLowerCase()} here, or choose one`), h("small", `CSV, Excel or Parquet, as ${from} exports it`));
  for (const name of ["dragenter", "dragleave", "drop"]) {
    zone.addEventListener(name, () => zone.classList.toggle("over", name === "dragenter"));
  }
  return [Object.keys(above).length > 0 && row(above), zone, fold, result];
}

const agreeing = (checked, disagreeing) => (checked ? `${count(checked - disagreeing.length)} of ${count(checked)}` : null);

export const understanding = (file, { checks, ...understood }) => [
  h("h3", `How ${file.name} was understood`),
  facts({
    Format: [understood.format, understood.compression, understood.encoding].filter(Boolean).join(", "),
    Sheet: understood.sheet,
    Separator: understood.separator && words(understood.separator),
    Layout: understood.layout && words(understood.layout),
    Dates: DATE_ORDERS[understood.date_format] ?? understood.date_format,
    "Decimal mark": words(understood.decimal),
    Rows: `${count(understood.rows)}, from line ${understood.first_line}`,
    "Missing values": count(understood.missing_values),
    Currency: understood.currency,
    "Rows that add up": checks && agreeing(checks.rows_checked, checks.rows_disagreeing),
    "Totals that add up": checks && agreeing(checks.totals_checked, checks.totals_disagreeing),
  }),
  folded("What each column became", table(["Column", "Read as"],
    understood.columns.map((one) => [`${one.number}. ${one.header}`, one.symbol ? `${words(one.role)} of ${one.symbol}` : words(one.role)]))),
];

/** For a file of positions. */
export const positionHints = () => ({
  ...Object.fromEntries(["symbol", "quantity", "value", "weight", "multiplier", "group"].map((name) =>
    [`${name}_column`, [`${words(name)} column`, h("input", { size: 12 })]])),
  weight_unit: ["Weights are in", select([DETECT, "fraction", "percent"])],
  portfolio_value: ["Weights are shares of", h("input", { size: 12, inputmode: "decimal" })],
  values_in: ["Values are in", select([DETECT, ["local", "Each row's currency"], ["base", "The book's currency"]])],
  rates: ["Exchange rates", select([DETECT, "multiply", "divide"])],
  curve: ["Bonds' curve", h("input", { size: 8 })],
});
