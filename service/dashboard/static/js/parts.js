// What pages are made of.

import { path, queryString } from "./api.js";
import { h } from "./dom.js";
import { words } from "./format.js";

export const address = (view, name, query) =>
  `#/${view}${name == null ? "" : path`/${name}`}${queryString(query)}`;

export const link = (view, name, text = name) => h("a", { href: address(view, name) }, text);

const titled = (tag, title, subtitle, controls) =>
  h("div.heading", h("div", h(tag, title), subtitle && h("p", subtitle)), controls && h("div.row", controls));

export const heading = (title, subtitle, controls) => titled("h1", title, subtitle, controls);

export const card = ({ title, subtitle, controls }, ...children) =>
  h("section.card.stack", title && titled("h2", title, subtitle, controls), children);

export const tiles = (...children) => h("dl.tiles", children);

export const tile = (label, value, note, tone = "") =>
  h(`div.tile.${tone}`, h("dt", label), h("dd.figure", value), h("dd", h("small", note)));

export const unit = (text) => text && h("span.unit", text);

/** `tone` is green, amber, red or neutral. */
export const badge = (tone, text) => h(`span.badge.${tone}`, text);

export const meter = (share, tone = "") =>
  h(`div.meter.${tone}`, h("div", { style: { width: `${100 * Math.max(0, Math.min(share, 1))}%` } }));

export const facts = (entries) =>
  h("dl.facts", Object.entries(entries).map(([name, value]) =>
    value != null && h("div", h("dt", name), h("dd", value))));

export const folded = (summary, ...children) =>
  h("details", h("summary", summary), h("div.stack", children));

const GRAVE = new Set(["limit_breached", "limit_unchecked", "routine_failed", "fit_failed"]);

export function notices(warnings) {
  const distinct = new Map(warnings.map((one) => [one.message, one.code]));
  return distinct.size > 0 && h("ul.notices", [...distinct].map(([message, code]) =>
    h(`li.notice.${GRAVE.has(code) ? "red" : ""}`, h("strong", `${words(code)}. `), message)));
}

/** A column is its title, or `[title, classes]`. A row is its cells, or `{remark}` to span them. */
export function table(columns, rows, classes = "") {
  const described = columns.map((column) => (Array.isArray(column) ? column : [column, ""]));
  const row = (cells) =>
    Array.isArray(cells)
      ? h("tr", described.map(([title, kind], i) => h(`td.${kind}`, { "data-label": title || null }, cells[i])))
      : h("tr.remark", h("td", { colspan: columns.length }, cells.remark));
  return h("div.scroll", h(`table.${classes}`,
    h("thead", h("tr", described.map(([title, kind]) => h(`th.${kind}`, { scope: "col" }, title)))),
    h("tbody", rows.filter(Boolean).map(row))));
}

export const numeric = (...titles) => titles.map((title) => [title, "number"]);
