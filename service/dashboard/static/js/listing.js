// A long table that sorts, searches, pages and downloads.

import { fill, h } from "./dom.js";
import { count, NONE, sum } from "./format.js";
import { download, field } from "./forms.js";
import { table, totalRow } from "./parts.js";

const SEARCHED_OVER = 10;

/** A spreadsheet would run text that starts like a formula. */
const csvCell = (value) =>
  typeof value === "string" ? `"${value.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"` : value ?? "";

function compare(a, b) {
  if (a == null || b == null) return 0;
  return typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : a - b;
}

/**
 * A column is `{title, of, write, cell, adds, optional, hidden}`. `of` gives a row's text, or with `write`
 * its number; one with only a `cell` is decoration. `adds` gives it a total. Rows start in the order given.
 */
export function listing(all, rows, { noun, file, controls, perPage = 20, searched = rows.length > SEARCHED_OVER }) {
  const view = { find: "", page: 0, all: false, by: null, direction: 1 };
  const [body, data, columns] = [h("div.stack"), all.filter((one) => one.of), all.filter((one) => !one.hidden)];
  const change = (choice) => draw(Object.assign(view, { page: 0 }, choice));

  function chosen() {
    const text = view.find.trim().toLowerCase();
    const found = rows.filter((row) => !text || data.some((one) => !one.write && one.of(row)?.toLowerCase().includes(text)));
    const of = view.by?.of;
    return of ? found.sort((a, b) => (of(a) == null) - (of(b) == null) || view.direction * compare(of(a), of(b))) : found;
  }

  function title(column) {
    if (!column.of) return "";
    const direction = view.by === column ? -view.direction : column.write ? -1 : 1;
    const order = view.by === column ? (view.direction > 0 ? "ascending" : "descending") : "";
    return h(`button.sort.${order}`, { type: "button", onclick: () => change({ by: column, direction }) }, column.title);
  }

  function draw() {
    const found = chosen();
    const [first, end] = view.all ? [0, found.length] : [view.page * perPage, Math.min((view.page + 1) * perPage, found.length)];
    const cell = (row) => (one) => one.cell?.(row) ?? (one.write ? one.write(one.of(row)) : one.of(row) ?? NONE);
    const total = found.length < rows.length ? `Total of the ${count(found.length)} found` : found.length > perPage ? `Total of all ${count(found.length)}` : "Total";
    const step = (label, choice, disabled) => h("button.button", { type: "button", disabled, onclick: () => change(choice) }, label);
    fill(body,
      table(columns.map((one) => [title(one), `${one.write ? "number" : ""} ${one.optional ? "optional" : ""}`]), [
        ...found.slice(first, end).map((row) => columns.map(cell(row))),
        columns.some((one) => one.adds) && totalRow(total, ...columns.slice(1).map((one) => (one.adds ? one.write(sum(found, one.of)) : ""))),
      ], "dense"),
      found.length > perPage && h("div.row.pager",
        h("span.muted", `${count(first + 1)} to ${count(end)} of ${count(found.length)} ${noun}`),
        !view.all && [step("Previous", { page: view.page - 1 }, !first), step("Next", { page: view.page + 1 }, end === found.length)],
        step(view.all ? "Show pages" : "Show all", { all: !view.all })));
  }

  function csv() {
    const lines = [data.map((one) => one.title), ...chosen().map((row) => data.map((one) => one.of(row)))];
    return new Blob(["\ufeff", lines.map((line) => line.map(csvCell).join(",")).join("\r\n"), "\r\n"], { type: "text/csv" });
  }

  const search = h("input", { type: "search", oninput: () => change({ find: search.value }) });
  draw();
  return [h("div.row.tools", searched && field(`Search the ${noun}`, search), controls, file && download("Download CSV", file, csv)), body];
}
