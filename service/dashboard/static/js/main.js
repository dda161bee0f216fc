// Which view an address shows.

import { key, Problem } from "./api.js";
import { fill, h } from "./dom.js";
import { load } from "./states.js";
import { backtestView } from "./views/backtest.js";
import { backtestsView } from "./views/backtests.js";
import { keyView } from "./views/key.js";
import { modelView } from "./views/model.js";
import { newPortfolioView } from "./views/new.js";
import { overviewView } from "./views/overview.js";
import { portfolioView } from "./views/portfolio.js";
import { tryView } from "./views/try.js";

const VIEWS = new Map([
  ["", overviewView],
  ["portfolios", portfolioView],
  ["backtests", (id, query) => (id ? backtestView(id, query) : backtestsView(query))],
  ["models", modelView],
  ["try", tryView],
  ["new", newPortfolioView],
]);

const main = document.querySelector("main");
const forget = document.querySelector("#forget-key");

function decoded(name) {
  try {
    return name && decodeURIComponent(name);
  } catch {
    return name;
  }
}

function show() {
  const [route, query] = location.hash.slice(2).split("?");
  const [view, step, tab] = route.split("/");
  const name = decoded(step);
  for (const item of document.querySelectorAll(".bar nav a")) {
    item.ariaCurrent = item.hash === `#/${view}` ? "page" : null;
    if (item.ariaCurrent) document.title = [name, item.text, "varserve"].filter(Boolean).join(" · ");
  }
  forget.hidden = !key.get();
  fill(main, load(h("div.stack"), "the page", async () => {
    if (!VIEWS.has(view)) throw new Problem(404, "the dashboard has no such page");
    return VIEWS.get(view)(name, Object.fromEntries(new URLSearchParams(query)), tab);
  }));
}

addEventListener("hashchange", show);
addEventListener("refresh", show);
addEventListener("unauthorized", () => {
  if (main.querySelector("input[type=password]")) return;
  const refused = Boolean(key.get());
  key.forget();
  forget.hidden = true;
  fill(main, keyView(refused)).querySelector("input").focus();
});
forget.addEventListener("click", () => {
  key.forget();
  show();
});
show();
