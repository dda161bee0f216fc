// The morning's first page: what needs action, and then the whole firm.

import { fill, h } from "../dom.js";
import { count, day, dotted, moment, plural } from "../format.js";
import { field } from "../forms.js";
import { address, badge, card, heading, link } from "../parts.js";
import { age, byUrgency, concerns, isDue, may, needsAction, standings, withLights } from "../standing.js";
import { empty, failed, poll, refresh } from "../states.js";
import { tree } from "../tree.js";

const ACTIONS_SHOWN = 6;

const COUNTS = {
  breach: ["Over a limit", "red", ["breach"]],
  critical: ["Other critical warning", "red", ["critical"]],
  light: ["Amber or red light", "amber", ["red", "amber"]],
  stale: ["Behind, or no forecast", "amber", ["stale"]],
};

export const noPortfolios = () =>
  card({}, empty("No portfolios yet",
    "Get a first VaR from a price file, with no set-up.",
    h("a.button.primary", { href: address("try") }, "Try it"),
    ["To follow a portfolio here, ", link("new", null, "add one from a broker's file"), ". Or start the service with ", h("code", "--demo"), " for real examples."]));

export async function overviewView(_, query) {
  let { items, key } = await standings({ lights: "ready" });
  if (!items.length) return [heading("Overview"), noPortfolios()];
  let loaded = new Date();
  const view = { find: query.find ?? "", only: Object.hasOwn(COUNTS, query.only) ? query.only : "", opened: new Map(), allActions: false };
  const [subtitle, top, listing] = [h("span"), h("div.stack"), h("div")];

  function change(choice) {
    Object.assign(view, choice);
    history.replaceState(null, "", address("", null, { find: view.find, only: view.only }));
    draw();
  }

  function draw() {
    const latest = items.map((one) => one.forecast?.as_of ?? "").sort().at(-1);
    const lines = items.map((one) => ({ ...one, concerns: concerns(one, latest) }));
    const pending = items.filter((one) => one.light_pending).length;
    fill(subtitle, latest && age(latest) && [badge("amber", age(latest)), " "], dotted(
      latest && `One-day VaR from the close of ${day(latest)}`,
      key.portfolios.length > 0 && `This key sees ${key.portfolios.join(", ")}`,
      `Loaded ${moment(loaded)}`));
    fill(top, counts(lines, pending, view, change), actions(lines, pending, view, change));
    const wanted = (line) => line.name.toLowerCase().includes(view.find.trim().toLowerCase()) && (!view.only || has(line, view.only));
    fill(listing, lines.some(wanted)
      ? tree(lines, { latest, opened: view.opened, wanted: (view.find.trim() || view.only) && wanted })
      : empty("No portfolio matches", "Clear the search, or press the chosen count again."));
  }

  function show(found) {
    items = found;
    draw();
    return !body.isConnected;
  }

  async function reload() {
    if (!isDue(loaded, items.some((one) => one.updating))) return;
    const found = await withLights((await standings({ lights: "ready" })).items, () => !body.isConnected);
    loaded = new Date();
    show(found);
  }

  const search = h("input", { type: "search", value: view.find, placeholder: "Part of its name", oninput: () => change({ find: search.value }) });
  const body = h("div.stack", top, card({ title: plural(items.length, "portfolio"), subtitle: "What needs action comes first.", controls: field("Find a portfolio", search) }, listing));
  draw();
  // Once the page is shown.
  setTimeout(() => withLights(items, show).then(() => poll(body, reload), (error) => fill(body, failed(error, refresh))));
  return [
    heading("Overview", subtitle, [
      may(key, "write") && !key.portfolios.length && h("a.button", { href: address("new") }, "Add a portfolio"),
      h("button.button", { type: "button", onclick: refresh }, "Refresh"),
    ]),
    body,
  ];
}

const has = (line, name) => line.concerns.some((one) => COUNTS[name][2].includes(one.kind));

/** Each is a filter. A backtest can add a critical warning too, so two of them wait for the lights. */
const counts = (lines, pending, view, change) =>
  h("div.tiles", Object.entries(COUNTS).map(([name, [label, tone]]) => {
    const number = lines.filter((line) => has(line, name)).length;
    const partial = pending > 0 && ["light", "critical"].includes(name);
    return h(`button.tile.tally.${number ? tone : ""}`,
      { type: "button", "aria-pressed": String(view.only === name), onclick: () => change({ only: view.only === name ? "" : name }) },
      h("span.figure", count(number)), h("span", label, partial && h("small", "so far")));
  }));

function actions(lines, pending, view, change) {
  const urgent = lines.filter((line) => line.concerns.some(needsAction)).sort(byUrgency);
  const checking = pending > 0 && h("small.loading", { role: "status" }, `Checking traffic lights: ${count(lines.length - pending)} of ${count(lines.length)} done.`);
  if (!urgent.length) return checking;
  const item = (line) => {
    const [first, ...rest] = line.concerns.filter(needsAction);
    const others = [...new Set(rest.map((one) => one.title))].filter((title) => title !== first.title);
    return h("li", badge(first.tone, first.title), link("portfolios", line.name),
      h("span", first.text, others.length > 0 && h("small", `Also: ${others.join(", ")}`)));
  };
  const more = urgent.length > ACTIONS_SHOWN && h("button.plain", { type: "button", onclick: () => change({ allActions: !view.allActions }) },
    view.allActions ? "Show fewer" : `Show all ${count(urgent.length)}`);
  return card({ title: "Needs action", controls: more },
    h("ul.actions", urgent.slice(0, view.allActions ? undefined : ACTIONS_SHOWN).map(item)),
    checking);
}
