// Warnings. A critical one is a banner; the rest fold into a count.

import { h } from "./dom.js";
import { plural, words } from "./format.js";

const NAMES = { pnl: "P&L", nav: "NAV", es: "ES", var: "VaR" };

export const titleOf = (code) => words(code).replace(/\b(pnl|nav|es|var)\b/gi, (word) => NAMES[word.toLowerCase()]);

const distinct = (warnings) => [...new Map(warnings.map((one) => [one.message, one])).values()];

/** One without a severity is a warning. */
export function bySeverity(warnings) {
  const of = (severity) => distinct(warnings).filter((one) => (one.severity ?? "warning") === severity);
  return { critical: of("critical"), warning: of("warning"), info: of("info") };
}

export const counted = ({ warning, info }) =>
  [warning.length && plural(warning.length, "warning"), info.length && plural(info.length, "note")].filter(Boolean).join(", ");

/** Those with one code make one item, since each of twenty models may say the same. */
function items(warnings, kind, open) {
  return [...new Set(warnings.map((one) => one.code))].map((code) => {
    const [first, ...rest] = warnings.filter((one) => one.code === code);
    return h(`li.notice.${kind}`, h("strong", `${titleOf(code)}. `), first.message,
      rest.length > 0 && h("details", { open }, h("summary", `${rest.length} more like it`), rest.map((one) => h("p", one.message))));
  });
}

/** `open` is for where the reader must see them all: on paper, or before storing a file. */
export function notices(warnings, { open = false } = {}) {
  const found = bySeverity(warnings);
  return warnings.length > 0 && h("div.notices",
    found.critical.length > 0 && h("ul.notices", items(found.critical, "red", open)),
    counted(found) && h(`details.remarks.${found.warning.length ? "amber" : ""}`, { open },
      h("summary", counted(found)),
      h("ul.notices", items(found.warning, "amber", open), items(found.info, "", open))));
}
