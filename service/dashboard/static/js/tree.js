// The firm as a tree, a line for each portfolio, with the branches that need action first.

import { fill, h } from "./dom.js";
import { count, day, dotted, level, money, NONE, percent, plural } from "./format.js";
import { basis, flag, subject, useMeter, useOf } from "./limits.js";
import { bySeverity, counted } from "./notices.js";
import { badge, link, numeric, table } from "./parts.js";
import { byUrgency, changeOf, freshness, lightBadge, lightEnded, lightNote, limitNote, needsAction } from "./standing.js";
import { alsoCounted } from "./verdicts.js";

// A larger firm starts with its quiet branches closed, and the quiet end of each open one folded.
const ALL_OPEN = 30;
const FEWEST_FOLDED = 4;
const DEEPEST_INDENT = 6;

const indent = (depth) => ({ style: { marginLeft: `${Math.min(depth, DEEPEST_INDENT) * 16}px` } });

const commonest = (values) => {
  const counts = new Map();
  for (const value of values.filter(Boolean)) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1])[0]?.[0];
};

/** `lines` are standings with their `concerns`. A node's `below` has all that it holds. */
function grow(lines) {
  const byName = new Map(lines.map((one) => [one.name, one]));
  const ordered = (some) => some.map(node).sort((a, b) => byUrgency(a.worst, b.worst) || byUrgency(a.line, b.line));
  function node(line) {
    const members = ordered(line.members.map((name) => byName.get(name)).filter(Boolean));
    const below = members.flatMap((one) => [one.line, ...one.below]);
    return { line, members, below, worst: [line, members[0]?.worst].filter(Boolean).sort(byUrgency)[0] };
  }
  const held = new Set(lines.flatMap((one) => one.members));
  return ordered(lines.filter((one) => !held.has(one.name)));
}

/** With `wanted`, only those lines and their parents. `opened` keeps the reader's choices by name. */
export function tree(lines, { latest, wanted, opened }) {
  const forecasts = lines.map((one) => one.forecast).filter(Boolean);
  const usual = {
    latest,
    since: commonest(forecasts.map((one) => one.previous?.as_of)),
    confidence: commonest(forecasts.map((one) => one.confidence)),
  };
  const urgent = (line) => line.concerns.some(needsAction);
  const [roots, slot] = [grow(lines), h("div")];

  function rows({ line, members, below }, depth) {
    if (wanted && !wanted(line) && !below.some(wanted)) return [];
    const open = Boolean(wanted) || (opened.get(line.name) ?? (lines.length <= ALL_OPEN || !depth || below.some(urgent)));
    const toggle = h("button.twig", {
      type: "button",
      "aria-label": `Members of ${line.name}`,
      "aria-expanded": String(open),
      disabled: Boolean(wanted),
      onclick() {
        opened.set(line.name, !open);
        draw();
        [...slot.querySelectorAll("button.twig")].find((one) => one.ariaLabel === toggle.ariaLabel).focus();
      },
    });
    const hidden = open ? 0 : below.filter((one) => one.concerns.length).length;
    const name = h("div.branch", indent(depth),
      members.length ? toggle : h("span.twig"),
      h("div", link("portfolios", line.name), h("small", dotted(
        line.forecast?.label,
        members.length ? plural(members.length, "member") : plural(line.positions, "position"),
        hidden > 0 && `${count(hidden)} to look at`))));
    const own = { cells: [name, ...cells(line, usual)], classes: members.length ? "parent" : "" };
    if (!open) return [own];
    const quiet = members.filter((one) => !one.members.length && !one.line.concerns.length);
    const folds = !wanted && !opened.has(line.name) && lines.length > ALL_OPEN && quiet.length >= FEWEST_FOLDED && quiet.length < members.length;
    const more = h("div.branch", indent(depth + 1), h("span.twig"), h("button.plain", { type: "button", onclick: () => draw(opened.set(line.name, true)) },
      `Show ${count(quiet.length)} more, with nothing to act on`));
    const shown = folds ? members.filter((one) => !quiet.includes(one)) : members;
    return [own, ...shown.flatMap((one) => rows(one, depth + 1)), folds && { cells: [more], classes: "more" }];
  }

  const titles = [
    "Portfolio",
    ...numeric(`VaR ${usual.confidence ? level(usual.confidence) : ""}`, usual.since ? `Since ${day(usual.since).slice(0, -5)}` : "Change", "Of NAV"),
    "Limit use", "Traffic light", "Warnings",
  ];
  const draw = () => fill(slot, table(titles, roots.flatMap((one) => rows(one, 0)), "tree folding"));
  return draw();
}

const isOnHeadline = (limit, forecast) =>
  ["var", "var_fraction"].includes(limit.measure) && limit.horizon_days === 1 && limit.confidence === forecast?.confidence;

function cells(line, usual) {
  const { forecast, limits: [limit] } = line;
  const use = limit
    ? h("div.use", { title: limitNote(limit, forecast) },
      h("div", limit.use != null && h("strong", useOf(limit)), " ", flag(limit)), useMeter(limit),
      h("small", dotted(!isOnHeadline(limit, forecast) && subject(limit), basis(limit, forecast))))
    : h("span.muted", "No limit");
  if (!forecast) return [badge("neutral", "No forecast"), NONE, NONE, use, NONE, remarks(line)];
  const change = changeOf(forecast);
  return [
    [h("strong", money(forecast.var)), h("small", dotted(
      forecast.confidence !== usual.confidence && `at ${level(forecast.confidence)}`,
      forecast.currency,
      forecast.as_of !== usual.latest && `as of ${day(forecast.as_of)}`))],
    change ? [change.amount, h("small", dotted(change.share, forecast.previous.as_of !== usual.since && `since ${day(forecast.previous.as_of)}`))] : NONE,
    percent(forecast.var_fraction, 2),
    use,
    h("div", { title: line.light_pending ? null : lightNote(line) }, lightBadge(line), line.light && h("small", shortTally(line))),
    remarks(line),
  ];
}

const shortTally = (line) =>
  dotted(`${line.light.exceptions} in ${plural(line.light.observations, "day")}`, lightEnded(line),
    line.light.desk && alsoCounted(line.light.desk) && `supervisors count ${line.light.desk.exceptions}`);

function remarks(line) {
  // A breach has a column of its own.
  const found = bySeverity(line.warnings.filter((one) => one.code !== "limit_breached"));
  const title = [...found.critical, ...found.warning, ...found.info].map((one) => one.message).join("\n");
  return h("div.flags", { title },
    found.critical.length > 0 && badge("red", `${found.critical.length} critical`),
    freshness(line),
    h("small", counted(found)));
}
