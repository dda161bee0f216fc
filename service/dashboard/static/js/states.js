// Loading, empty and failed, each with what to do next.

import { Problem } from "./api.js";
import { fill, h } from "./dom.js";
import { capital } from "./format.js";

export const loading = (what) =>
  h("div.state.loading", { role: "status" }, h("div.spinner"), `Loading ${what}…`);

export const empty = (title, ...advice) =>
  h("div.state", h("h2", title), advice.map((one) => h("p", one)));

export function failed(error, retry) {
  const known = error instanceof Problem;
  if (!known) console.error(error);
  return h("div.state.failed", { role: "alert" },
    h("h2", error.status === 404 ? "Not found" : "This could not be loaded"),
    h("p", known ? capital(error.message) : `The page has a fault (${error.message}). Reload it.`),
    error.status === 404
      ? h("a.button", { href: "#/" }, "Go to the overview")
      : h("button.button", { type: "button", onclick: retry }, "Try again"));
}

const latest = new WeakMap();

/** Fills `slot` with what `build` resolves to, unless a later call has taken the slot over. */
export function load(slot, what, build) {
  const waiting = loading(what);
  latest.set(fill(slot, waiting), waiting);
  build()
    .catch((error) => failed(error, () => load(slot, what, build)))
    .then((content) => latest.get(slot) === waiting && fill(slot, content));
  return slot;
}

export const later = (what, build) => load(h("div.stack"), what, build);

/** Runs `step` every so often while `element` is on the page, until it returns true. */
export function poll(element, step, milliseconds = 1000) {
  setTimeout(async () => {
    if (!element.isConnected) return;
    try {
      if (document.hidden || !(await step())) poll(element, step, milliseconds);
    } catch (error) {
      fill(element, failed(error, refresh));
    }
  }, milliseconds);
  return element;
}

export const refresh = () => dispatchEvent(new Event("refresh"));
