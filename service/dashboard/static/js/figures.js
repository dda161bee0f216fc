// What each chart shows.

import { level, money, plural } from "./format.js";

const BLUE = "#2c5fd3";
const RED = "#c62f3e";
const INK = "#16213a";
const GREY = "#97a3ba";
const COLOURS = [BLUE, "#e08a00", "#1c9a8b", "#9350c7", INK, "#d65b9a", "#7a8b1e", "#3aa6dd"];

const line = (name, x, y, style) => ({ name, x, y, mode: "lines", line: { width: 1.3, ...style } });
const nth = (i) => ({ color: COLOURS[i % COLOURS.length], dash: i < COLOURS.length ? "solid" : "dot" });
const DATES = { type: "date", showgrid: false, hoverformat: "%a %-d %b %Y" };

/** Left to itself, plotly leaves a twentieth of the chart empty beside a marker. */
function snug(dates) {
  const [first, last] = [dates[0], dates.at(-1)].map(Date.parse);
  const margin = Math.max((last - first) / 100, 86_400_000);
  return { ...DATES, range: [first - margin, last + margin].map((time) => new Date(time).toISOString().slice(0, 10)) };
}

function amounts(values) {
  const large = values.some((value) => Math.abs(value) >= 1000);
  return { hoverformat: large ? ",.0f" : ".4~g", tickformat: large ? "~s" : "~g" };
}

/** As one trace of strokes, since thousands of bars are slow to draw. */
function strokes(name, all) {
  const days = all.filter((one) => one.pnl != null);
  const width = Math.max(0.8, Math.min(8, 600 / days.length));
  const x = days.flatMap((one) => [one.date, one.date, one.date]);
  const y = days.flatMap((one) => [0, one.pnl, null]);
  return [
    { ...line(name, x, y, { color: GREY, width }), hoverinfo: "skip" },
    {
      ...line(name, days.map((one) => one.date), days.map((one) => one.pnl), { color: GREY, width: 0 }),
      showlegend: false,
    },
  ];
}

const asLoss = (days, measure) => days.map((one) => (one.forecast ? -one.forecast[measure] : null));

/** `days` are `{date, pnl, forecast}`, and may lack either. `limits` are `{name, amount}`. */
export function pnlAgainstVar(days, confidence, limits = []) {
  const dates = days.map((one) => one.date);
  const xaxis = snug(dates);
  const exceptions = days.filter((one) => one.forecast?.exception);
  const mode = days.length < 30 ? "lines+markers" : "lines";
  return {
    description: `P&L against VaR at ${level(confidence)}: ${plural(exceptions.length, "exception")}`,
    data: [
      ...strokes("P&L", days),
      { ...line("ES", dates, asLoss(days, "es"), { color: "#9db8f2", width: 1 }), mode },
      { ...line(`VaR ${level(confidence)}`, dates, asLoss(days, "var"), { color: BLUE }), mode },
      ...limits.map(({ name, amount }, i) => ({
        ...line(name, xaxis.range, [-amount, -amount], { color: i ? GREY : INK, dash: i ? "dot" : "dash" }),
        hoverinfo: "skip",
      })),
      {
        name: "Exception",
        x: exceptions.map((one) => one.date),
        y: exceptions.map((one) => one.pnl),
        mode: "markers",
        marker: { color: RED, symbol: "diamond", size: 9, line: { color: "#fff", width: 1 } },
      },
    ],
    layout: {
      xaxis: { ...xaxis, ...(days.length < 8 && { tickvals: dates, tickformat: "%-d<br>%b", tickangle: 0 }) },
      yaxis: { ...amounts(days.flatMap((one) => [one.pnl, one.forecast?.var])), rangemode: "tozero" },
      hoverdistance: 1,
    },
  };
}

/** `daysByLabel` is a Map. The P&L is the first model's. */
export function modelsSideBySide(daysByLabel, confidence) {
  const [first] = daysByLabel.values();
  return {
    description: `Each model's VaR at ${level(confidence)} beside the P&L`,
    data: [
      ...strokes("P&L", first),
      ...[...daysByLabel].map(([label, days], i) =>
        line(label, days.map((one) => one.date), asLoss(days, "var"), nth(i))),
    ],
    layout: { xaxis: DATES, yaxis: amounts(first.map((one) => one.pnl)) },
  };
}

/** Of a ten-day backtest. Each figure is on the close at which its period starts. */
export const capitalOverTime = ({ as_of: dates, capital, var: own, loss }) => ({
  description: "Basel's capital and three times VaR, against the loss of the next ten days",
  data: [
    ...strokes("P&L of the next ten days", dates.map((date, i) => ({ date, pnl: -loss[i] }))),
    line("Three times VaR", dates, own.map((one) => -3 * one), nth(1)),
    line("Basel's capital", dates, capital.map((one) => -one), nth(0)),
  ],
  layout: { xaxis: DATES, yaxis: amounts(capital) },
});

export function lossDistribution(bins, risk) {
  const middles = bins.map((bin) => (bin.low + bin.high) / 2);
  const mark = (x, dash) => ({
    type: "line", x0: x, x1: x, y0: 0, y1: 1, yref: "paper", line: { color: INK, width: 1.2, dash },
  });
  const label = (x, text, xanchor) => ({
    x, text, xanchor, y: 1, yref: "paper", showarrow: false, font: { color: INK },
  });
  return {
    description: `The forecast distribution of the loss, with VaR at ${money(risk.var)}`,
    data: [{
      name: "Chance",
      type: "bar",
      x: middles,
      y: bins.map((bin) => bin.probability),
      marker: { color: middles.map((loss) => (loss > risk.var ? RED : "#9db8f2")) },
    }],
    layout: {
      showlegend: false,
      bargap: 0.1,
      xaxis: { ...amounts(middles), showgrid: false, title: { text: "← profit · loss →" } },
      yaxis: { tickformat: ".1~%", hoverformat: ".2%" },
      shapes: [mark(risk.var, "solid"), mark(risk.es, "dot")],
      annotations: [
        label(risk.var, "VaR", "right"),
        label(risk.es, "ES", "left"),
      ],
    },
  };
}

/** The days after the fit are shaded: only those are forecasts. */
function overTime(description, dates, fittedOn, lines, yaxis) {
  const shade = { type: "rect", x0: fittedOn, x1: dates.at(-1), y0: 0, y1: 1, yref: "paper" };
  return {
    description,
    data: lines.map(([name, values], i) => line(name, dates, values, nth(i))),
    layout: {
      xaxis: DATES,
      yaxis,
      shapes: [{ ...shade, layer: "below", fillcolor: "#eaf0fd", line: { width: 0 } }],
    },
  };
}

/** `series` all have the same kind of changes. */
export const volatilities = ({ dates, fit }, series) =>
  overTime("Daily volatility over time", dates, fit.as_of,
    series.map((one) => [one.symbol, one.volatility]),
    series[0].changes === "log"
      ? { tickformat: ".2~%", hoverformat: ".2%", rangemode: "tozero" }
      : { hoverformat: ".4~g", rangemode: "tozero", title: { text: "Units of price" } });

export const correlations = ({ dates, fit, correlations: pairs, average_correlation: average, averaged_symbols: all }) =>
  overTime("Correlation over time", dates, fit.as_of, [
    ...pairs.map((pair) => [pair.symbols.join(" and "), pair.correlation]),
    ...(all?.length > 2 ? [[`The average of ${all.length} series`, average]] : []),
  ], { hoverformat: ".2f", rangemode: "tozero" });

export const copulaDegrees = ({ dates, fit, copula_nu: nu }) =>
  overTime("The copula's degrees of freedom over time", dates, fit.as_of, [["Degrees of freedom", nu]], { hoverformat: ".1f", rangemode: "tozero" });

export function qqPlot({ symbol, qq }) {
  const ends = [qq.expected[0], qq.expected.at(-1)];
  return {
    description: `QQ plot of the residuals of ${symbol}`,
    data: [
      { ...line(qq.reference === "model" ? "A perfect fit" : "A normal", ends, ends, { color: GREY }), hoverinfo: "skip" },
      { name: symbol, x: qq.expected, y: qq.observed, mode: "markers", marker: { color: BLUE, size: 5, opacity: 0.75 } },
    ],
    layout: {
      hovermode: "closest",
      xaxis: { title: { text: qq.reference === "model" ? "Expected by the model" : "Expected of a normal" }, hoverformat: ".2f" },
      yaxis: { title: { text: "Observed" }, hoverformat: ".2f" },
    },
  };
}
