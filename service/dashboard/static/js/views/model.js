// One named model: its estimates, and what they made of each day.

import { everyItem, get, path } from "../api.js";
import { fill, h } from "../dom.js";
import { copulaDegrees, correlations, qqPlot, volatilities } from "../figures.js";
import { count, day, dotted, percent } from "../format.js";
import { chips, field, select } from "../forms.js";
import { isUnfinished } from "../jobs.js";
import { dependenceCard, marginCard, residualCard } from "../parameters.js";
import { notices } from "../notices.js";
import { address, card, facts, folded, heading, link } from "../parts.js";
import { chart } from "../plotting.js";
import { empty, later, poll, refresh } from "../states.js";

const SYMBOLS_SHOWN = 4;
// Every fit carries all its parameters, which a wide model has too many of to list them all.
const MAX_WIDTH_FOR_FIT_LIST = 30;

export async function modelView(asked, query) {
  const names = (await everyItem("/models")).map((one) => one.name);
  const name = asked || names[0];
  if (!name) return [heading("Model"), noModels()];
  const model = await get(path`/models/${name}`);
  const go = (change) => (location.hash = address("models", name, { ...query, ...change }));
  const picker = field("Model", select([...new Set([...names, name])], name, (other) => (location.hash = address("models", other))));
  const problems = notices([model.error, model.refit_error].filter(Boolean).map((message) => ({ code: "fit_failed", severity: "critical", message })));
  if (!model.fit) return [heading(name, null, picker), problems, unfitted(model)];

  const fits = await fitsByDay(model);
  const fit = fits.get(query.fit) ?? model.fit;
  const symbols = chosenSymbols(fit.symbols, query);
  // An earlier fit is followed for as long as it served.
  const replacedOn = [...fits.keys()].sort().find((date) => date > fit.as_of);
  const asOf = replacedOn && new Date(Date.parse(replacedOn) - 86_400_000).toISOString().slice(0, 10);
  return [
    heading(name, [dotted(model.spec.preset ?? (model.spec.combine ? "Combination" : "Custom spec"), model.retired && "Retired"), model.portfolio && [" · for ", link("portfolios", model.portfolio)]], [
      picker,
      fits.size > 1 && field("Fit as of", select([...fits.keys()].sort().reverse().map((date) => [date, day(date)]), fit.as_of, (date) => go({ fit: date }))),
    ]),
    problems,
    notices(fit.warnings),
    card({}, summary(model, fit), fit.symbols.length > SYMBOLS_SHOWN && h("div.row", symbols.map((symbol, i) =>
      field(`Series ${i + 1}`, select(fit.symbols, symbol, (other) => go({ [`s${i}`]: other })))))),
    fit.dependence.members
      ? members(fit.dependence.members, symbols)
      : [later("the diagnostics", async () => overTime(await get(path`/models/${name}/diagnostics`, { symbol: symbols, as_of: asOf }), fit)), estimates(fit, symbols)],
    card({}, folded("The spec in full", h("pre", JSON.stringify(model.spec, null, 2)))),
  ];
}

function estimates(fit, symbols) {
  // A portfolio-level model has one margin, which is none of its symbols'.
  const margins = Object.entries(fit.margins).filter(([name]) => symbols.includes(name) || !fit.symbols.includes(name));
  return [h(margins.length > 3 ? "div.stack" : "div.halves", marginCard(margins), residualCard(margins, fit.dependence)), dependenceCard(fit, symbols)];
}

function members(all, symbols) {
  const body = h("div.stack");
  const choice = chips("Member", all.map((one) => [one, one.name, h("small", `Weight ${percent(one.weight)}`)]), (one) => fill(body, estimates(one, symbols)));
  return [card({ title: "Members", subtitle: "A combination has no charts of its own. For a member's, fit it as a model by itself." }, choice), body];
}

const noModels = () =>
  card({}, empty("No named models yet",
    "A named model keeps its parameters from day to day, and shows them here. Create one:",
    h("code", 'POST /v1/models {"name": "daily", "spec": "fhs", "portfolio": "…"}')));

function unfitted(model) {
  const route = path`/models/${model.name}`;
  if (!isUnfinished(model)) {
    return card({}, empty("No fit has succeeded", ["Put the cause right, then refit it with ", h("code", `POST /v1${route}/fits`), "."]));
  }
  const waiting = card({}, empty("The model is being fitted", ["This page will update. If it does not, start a worker with ", h("code", "varserve worker"), "."]));
  return poll(waiting, async () => !isUnfinished(await get(route)) && waiting.isConnected && refresh());
}

/** Of several fits for one day, the last serves. */
async function fitsByDay(model) {
  const all = model.symbols.length > MAX_WIDTH_FOR_FIT_LIST ? [] : await everyItem(path`/models/${model.name}/fits`);
  return new Map([...all, model.fit].filter((fit) => fit.status === "succeeded").map((fit) => [fit.as_of, fit]));
}

function chosenSymbols(all, query) {
  const asked = all.slice(0, SYMBOLS_SHOWN).map((symbol, i) => query[`s${i}`] ?? symbol);
  return [...new Set([...asked.filter((symbol) => all.includes(symbol)), ...all])].slice(0, SYMBOLS_SHOWN);
}

const summary = (model, fit) =>
  facts({
    "First price": day(fit.start),
    "Last price": day(fit.as_of),
    Returns: count(fit.observations),
    Series: count(fit.symbols.length),
    Refits: model.refit_every ? `Every ${count(model.refit_every)} days` : "On request",
    "Log-likelihood": fit.log_likelihood && count(fit.log_likelihood),
    AIC: fit.aic && count(fit.aic),
    BIC: fit.bic && count(fit.bic),
  });

function overTime(found, fit) {
  const kinds = [...new Set(found.series.map((one) => one.changes))];
  const shaded = found.dates.at(-1) > found.fit.as_of ? " Only the shaded days came after the fit." : " The fit has seen all these days.";
  return [
    notices(found.warnings.filter((one) => !fit.warnings.some(({ message }) => message === one.message))),
    card({ title: "Volatility", subtitle: `One day's standard deviation, from the returns before it.${shaded}` },
      kinds.map((kind) => chart(volatilities(found, found.series.filter((one) => one.changes === kind))))),
    h("div.halves",
      card({ title: "Correlation" }, found.correlations.length
        ? [chart(correlations(found), "tall"), h("small", found.correlation_method)]
        : empty("Nothing to draw", found.correlation_method)),
      quantiles(found.series)),
    new Set(found.copula_nu).size > 1 && card({ title: "Joint tails", subtitle: "The fewer the degrees of freedom, the more often extremes come together." },
      chart(copulaDegrees(found))),
  ];
}

function quantiles(series) {
  const body = h("div.stack");
  const choice = chips("Series", series.map((one) => [one, one.symbol]), (one) =>
    fill(body, one.qq ? [chart(qqPlot(one), "tall"), h("small", one.qq.method)] : empty("Nothing to draw", "This series did not move.")));
  return card({ title: "QQ plot", controls: series.length > 1 && choice }, body);
}
