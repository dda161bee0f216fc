// One historical backtest: its progress, and then its results.

import { get, path, post, send } from "../api.js";
import { fill, h } from "../dom.js";
import { history } from "../exceptions.js";
import { capitalOverTime, modelsSideBySide } from "../figures.js";
import { capital, dotted, level, span } from "../format.js";
import { chips, download, field, form, select } from "../forms.js";
import { isUnfinished, progress, statusBadge } from "../jobs.js";
import { address, card, folded, heading, link } from "../parts.js";
import { chart } from "../plotting.js";
import { bookOf, byLabel, daysOf, modelWarnings, ranking, recommendation, refitting } from "../ranking.js";
import { reportOf } from "../report.js";
import { empty, later, poll, refresh } from "../states.js";
import { chosenLevel, verdicts } from "../verdicts.js";

export async function backtestView(id, query) {
  const backtest = await get(path`/backtests/${id}`);
  const titled = (controls) =>
    heading(`Backtest of ${bookOf(backtest)}`, [dotted(span(backtest.start, backtest.end), refitting(backtest), backtest.currency), " · ", link("backtests", null, "All backtests")], controls);
  if (isUnfinished(backtest)) return [titled(), running(backtest)];

  const csv = download("Days as CSV", `backtest-${backtest.id}.csv`, async () =>
    (await send(path`/backtests/${id}/days`, {}, { headers: { Accept: "text/csv" } })).blob());
  if (backtest.status !== "succeeded") return [titled(backtest.progress.done > 0 && csv), stopped(backtest)];

  const confidence = chosenLevel(backtest.confidence, query.level);
  return [
    titled([
      field("Level", select(backtest.confidence.map((one) => [one, level(one)]), confidence, (chosen) => (location.hash = address("backtests", id, { level: chosen })))),
      csv,
      download("Download report", `backtest-${backtest.id}.html`, () => reportOf(backtest), "primary"),
    ]),
    recommendation(backtest),
    ranking(backtest, confidence),
    later("each day's forecasts", async () => {
      const days = byLabel(backtest, await daysOf(backtest), confidence);
      return [
        days.size > 1 && card({ title: "Side by side", subtitle: `Each model's VaR at ${level(confidence)}. Drag to zoom; press a name to hide it.` },
          chart(modelsSideBySide(days, confidence), "tall")),
        modelWarnings(backtest),
        oneByOne(backtest, days, confidence),
      ];
    }),
  ];
}

function running(backtest) {
  const state = (job) => [
    h("div", statusBadge(job)),
    progress(job.progress),
    job.status === "queued" && h("small", "Waiting for a free worker. If none is running, start one with ", h("code", "varserve worker"), "."),
  ];
  const live = h("div.stack", state(backtest));
  poll(live, async () => {
    const job = await get(path`/backtests/${backtest.id}`);
    if (!live.isConnected) return true;
    if (isUnfinished(job)) fill(live, state(job));
    else refresh();
    return !isUnfinished(job);
  });
  const cancel = form("Cancel the backtest", () => post(path`/backtests/${backtest.id}/cancel`).then(refresh));
  cancel.querySelector("button").classList.remove("primary");
  return card({ title: `Testing ${backtest.labels.join(", ")}`, subtitle: "The results will appear here. The job goes on if you leave." }, live, cancel);
}

const stopped = (backtest) =>
  card({}, empty(backtest.status === "failed" ? "The backtest failed" : "The backtest was cancelled",
    backtest.error ? capital(backtest.error) : "An unfinished backtest has no verdict.",
    h("a.button.primary", { href: address("backtests", null, { portfolio: backtest.portfolio }) }, "Start another")));

function oneByOne({ results, comparison }, days, confidence) {
  const body = h("div.stack");
  const bestFirst = results.toSorted((a, b) => (b.label === comparison?.best) - (a.label === comparison?.best));
  const choice = chips("Model", bestFirst.map((one) => [one, one.label]), ({ label, report }) =>
    fill(body, history(days.get(label), confidence), verdicts(report, confidence, folded),
      confidence === 0.99 && report.capital?.basel && chart(capitalOverTime(report.capital))));
  return card({ title: "Each model in detail", controls: choice }, body);
}
