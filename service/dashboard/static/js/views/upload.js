// A price file: how it was understood, before anything is stored.

import { post } from "../api.js";
import { h } from "../dom.js";
import { fileReader, understanding } from "../files.js";
import { count, plural, span, sum } from "../format.js";
import { form, select } from "../forms.js";
import { notices } from "../notices.js";
import { numeric, table } from "../parts.js";

const MAX_ROWS = 20;

/** `onstored` gets the symbols of a file once it is stored. */
export function upload(onstored) {
  const hints = {
    symbol: ["Symbol of a lone series", h("input", { size: 12 })],
    columns: ["Columns to read", h("input", { size: 12 })],
    changes: ["Changes", select([["", "As stored, or log"], "log", "absolute"])],
  };
  return fileReader({ label: "Price file", from: "your vendor", hints }, async (file, query, show) => {
    async function store() {
      const { series, warnings } = await post("/prices", file, query);
      show(h("p.verdict", { role: "status" }, `Stored ${count(series.length)} series from ${file.name}.`), notices(warnings));
      onstored(series.map((one) => one.symbol));
    }
    const answer = await post("/prices", file, { ...query, dry_run: true });
    return form("Store these prices", store, understanding(file, answer.understood), changes(answer), h("small", "Nothing is stored yet."));
  });
}

function changes({ series, warnings }) {
  const revised = sum(series, (one) => one.revised);
  const message = `Storing this file replaces ${plural(revised, "stored price")}, for every portfolio that holds these series.`;
  return [
    notices([...warnings, ...(revised ? [{ code: "revises_prices", message }] : [])], { open: true }),
    table(["Series", ...numeric("New", "Revised"), ["Unchanged", "number optional"]],
      series.slice(0, MAX_ROWS).map((one) => [[one.symbol, h("small", span(one.first, one.last))], count(one.added), count(one.revised), count(one.unchanged)])),
    series.length > MAX_ROWS && h("small", `And ${count(series.length - MAX_ROWS)} more series.`),
  ];
}
