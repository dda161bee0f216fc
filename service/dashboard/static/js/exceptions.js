// P&L against VaR, by period, and the days on which the loss was greater.

import { fill, h } from "./dom.js";
import { pnlAgainstVar } from "./figures.js";
import { day, money, NONE, plural } from "./format.js";
import { chips } from "./forms.js";
import { folded, numeric, table } from "./parts.js";
import { chart } from "./plotting.js";

const exceptionsAmong = (days) => days.filter((one) => one.forecast?.exception);

export function exceptionTable(days, fold) {
  const found = exceptionsAmong(days);
  return found.length > 0 && fold(`The ${plural(found.length, "exception")}`,
    table(["Date", ...numeric("Loss", "VaR"), ["ES", "number optional"], ...numeric("Loss ÷ VaR")],
      found.map(({ date, pnl, forecast }) => [
        day(date), money(-pnl), money(forecast.var), money(forecast.es), forecast.var > 0 ? (-pnl / forecast.var).toFixed(2) : NONE,
      ])));
}

/** `days` are `{date, pnl, forecast}`, oldest first. */
export function history(days, confidence, limits) {
  const years = [...new Set(days.filter((one) => one.pnl != null).map((one) => one.date.slice(0, 4)))];
  const periods = [["All", days], ...years.map((year) => [year, days.filter((one) => one.date.startsWith(year))])];
  const [plot, list] = [h("div"), h("div.stack")];
  const show = (shown) => {
    fill(plot, chart(pnlAgainstVar(shown, confidence, limits), "tall"));
    fill(list, exceptionTable(shown, folded));
  };
  const note = (own) => (own.some((one) => one.forecast && one.pnl != null) ? `◆ ${exceptionsAmong(own).length}` : "untested");
  const options = periods.map(([name, own]) => [own, name, h("small", { title: "Exceptions" }, note(own))]);
  const choice = chips("Period, with its exceptions", options, show);
  return [plot, years.length > 1 && choice, list];
}
