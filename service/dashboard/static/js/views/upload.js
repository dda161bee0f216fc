// A price file: how it was understood, before anything is stored.

import { post } from "../api.js";
import { fill, h } from "../dom.js";
import { count, plural, span, words } from "../format.js";
import { field, form, refusal, select } from "../forms.js";
import { facts, folded, notices, numeric, table } from "../parts.js";
import { load } from "../states.js";

const MAX_ROWS = 20;
const DATE_ORDERS = { dmy: "Day, month, year", mdy: "Month, day, year", ymd: "Year, month, day" };
const DETECT = ["", "Detect"];

/** `onstored` gets the symbols of a file once it is stored. */
export function upload(onstored) {
  let file;
  const result = h("div.stack");
  const options = {
    symbol: ["Symbol of a lone series", h("input", { size: 12 })],
    columns: ["Columns to read", h("input", { size: 12 })],
    sheet: ["Sheet", h("input", { size: 6 })],
    date_order: ["Dates", select([DETECT, ...Object.entries(DATE_ORDERS)])],
    decimal: ["Decimal mark", select([DETECT, "point", "comma"])],
    changes: ["Changes", select([["", "As stored, or log"], "log", "absolute"])],
  };
  const hints = folded("Tell it how to read the file", h("div.row", { onchange: preview }, Object.values(options).map(([label, control]) => field(label, control))));

  function preview() {
    if (!file) return;
    const chosen = file;
    const query = Object.fromEntries(Object.entries(options).map(([name, [, control]]) => [name, control.value.trim()]));
    async function store() {
      const { series, warnings } = await post("/prices", chosen, query);
      fill(result, h("p.verdict", { role: "status" }, `Stored ${count(series.length)} series from ${chosen.name}.`), notices(warnings));
      onstored(series.map((one) => one.symbol));
    }
    load(result, chosen.name, async () => {
      try {
        const answer = await post("/prices", chosen, { ...query, dry_run: true });
        return form("Store these prices", store, h("h3", `How ${chosen.name} was understood`), understanding(answer), h("small", "Nothing is stored yet."));
      } catch (error) {
        hints.open ||= error.status === 422;
        return refusal(error);
      }
    });
  }

  const input = h("input", {
    type: "file",
    "aria-label": "Price file",
    onchange() {
      file = input.files[0] ?? file;
      input.value = ""; // So that the same file, once corrected, can be chosen again.
      preview();
    },
  });
  const zone = h("label.drop", input, h("strong", "Drop a price file here, or choose one"), h("small", "CSV, Excel or Parquet, as your vendor exports it"));
  for (const name of ["dragenter", "dragleave", "drop"]) {
    zone.addEventListener(name, () => zone.classList.toggle("over", name === "dragenter"));
  }
  return [zone, hints, result];
}

function understanding({ understood, series, warnings }) {
  const revised = series.reduce((total, one) => total + one.revised, 0);
  const message = `Storing this file replaces ${plural(revised, "stored price")}, for every portfolio that holds these series.`;
  return [
    facts({
      Format: [understood.format, understood.compression, understood.encoding].filter(Boolean).join(", "),
      Sheet: understood.sheet,
      Separator: understood.separator && words(understood.separator),
      Layout: understood.layout && words(understood.layout),
      Dates: DATE_ORDERS[understood.date_format] ?? understood.date_format,
      "Decimal mark": words(understood.decimal),
      Rows: `${count(understood.rows)}, from line ${understood.first_line}`,
      "Missing values": count(understood.missing_values),
    }),
    notices([...warnings, ...(revised ? [{ code: "revises_prices", message }] : [])]),
    table(["Series", ...numeric("New", "Revised"), ["Unchanged", "number optional"]],
      series.slice(0, MAX_ROWS).map((one) => [[one.symbol, h("small", span(one.first, one.last))], count(one.added), count(one.revised), count(one.unchanged)])),
    series.length > MAX_ROWS && h("small", `And ${count(series.length - MAX_ROWS)} more series.`),
    folded("What each column became", table(["Column", "Read as"],
      understood.columns.map((one) => [`${one.number}. ${one.header}`, one.symbol ? `${words(one.role)} of ${one.symbol}` : words(one.role)]))),
  ];
}
