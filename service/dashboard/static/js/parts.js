// What pages are made of.

import { path, queryString } from "./api.js";
import { h } from "./dom.js";

/** `name` may be a list: a name, and a tab of its page. */
export const address = (view, name, query) =>
  `#/${view}${[name].flat().filter(Boolean).map((step) => path`/${step}`).join("")}${queryString(query)}`;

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

/** A column is its title, or `[title, classes]`. A row is its cells, or `{cells, classes}`. */
export function table(columns, rows, classes = "") {
  const described = columns.map((column) => (Array.isArray(column) ? column : [column, ""]));
  const label = (title) => (title instanceof Node ? title.textContent : title) || null;
  const row = ({ cells, classes: own = "" }) =>
    h(`tr.${own}`, described.map(([title, kind], i) => h(`td.${kind}`, { "data-label": label(title) }, cells[i])));
  return h("div.scroll", h(`table.${classes}`,
    h("thead", h("tr", described.map(([title, kind]) => h(`th.${kind}`, { scope: "col" }, title)))),
    h("tbody", rows.filter(Boolean).map((one) => row(Array.isArray(one) ? { cells: one } : one)))));
}

export const totalRow = (...cells) => ({ cells, classes: "total" });

/** Gives a bar for any of `values`, on one scale. A negative one runs left of zero. */
export function bars(values) {
  const [low, high] = [Math.min, Math.max].map((end) => values.reduce((a, b) => end(a, b), 0));
  const share = (value) => `${(100 * value) / (high - low || 1)}%`;
  return (value) => h("div.share", h(`div.${value < 0 ? "hedge" : ""}`, {
    style: { left: share(Math.min(value, 0) - low), width: share(Math.abs(value)) },
  }));
}

export const numeric = (...titles) => titles.map((title) => [title, "number"]);
