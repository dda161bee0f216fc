// What an answer's book is made of: its instruments' sensitivities, and the series that were filled.

import { count, day, money, percent, plural, sum } from "./format.js";
import { listing } from "./listing.js";
import { card, folded, numeric, table } from "./parts.js";

const KINDS = { option: "Option", bond: "Bond", swap: "Swap", fx_forward: "FX forward" };
const rate = (value) => percent(value, 2);
// A title, a field, its format, and whether it adds up over underlyings.
const FIGURES = [
  ["Value", "value", money, true],
  ["Delta", "delta_per_point", money],
  ["Gamma", "gamma_per_point_squared", money],
  ["Vega", "vega_per_vol_point", money, true],
  ["Theta", "theta_per_day", money, true],
  ["Volatility", "volatility_decimal", rate],
  ["DV01", "dv01_per_bp", money, true],
  ["Clean price", "clean_price_per_100", (value) => value?.toFixed(3) ?? money(value)],
  ["Yield", "yield_decimal", rate],
  ["Duration", "modified_duration_years", money],
];
const UNITS = {
  delta_per_point: "Delta is the gain if the underlying rises by 1",
  gamma_per_point_squared: "gamma is the change in that delta",
  vega_per_vol_point: "vega is for one point of volatility",
  theta_per_day: "theta for one calendar day",
  dv01_per_bp: "DV01 is the gain if rates fall by a basis point",
};

/** `valuation` is from POST /v1/valuations. Its warnings are among the answer's. */
export function sensitivityCard(valuation, caveat = "") {
  const held = valuation.positions.filter((one) => one.kind !== "linear");
  if (!held.length) return null;
  const has = (name) => held.some((one) => one[name] != null);
  const columns = FIGURES.filter(([, name]) => has(name)).map(([title, name, write, adds]) => ({ title, of: (one) => one[name], write, adds, optional: name === "value" }));
  const units = Object.keys(UNITS).filter(has).map((name) => UNITS[name]).join("; ");
  return card({ title: "Sensitivities", subtitle: `As of ${day(valuation.as_of)}. ${units}. ${caveat}` },
    netOfHedges(valuation.positions),
    listing([{ title: "Symbol", of: (one) => one.symbol }, { title: "Kind", of: (one) => KINDS[one.kind], optional: true }, ...columns], held,
      { noun: "instruments", file: `${valuation.portfolio ?? "what-if"}-${valuation.as_of}-sensitivities.csv` }));
}

function netOfHedges(positions) {
  const options = positions.filter((one) => one.underlying);
  const rows = [...new Set(options.map((one) => one.underlying))].map((symbol) => {
    const [own, hedges] = [options.filter((one) => one.underlying === symbol), positions.filter((one) => one.symbol === symbol)];
    const [delta, hedge] = [own, hedges].map((some) => sum(some, (one) => one.delta_per_point));
    return [symbol, ...[delta, hedge, delta + hedge, sum(own, (one) => one.gamma_per_point_squared), sum(own, (one) => one.vega_per_vol_point)].map(money)];
  });
  const net = table(["Underlying", ["Options' delta", "number optional"], ["Held outright", "number optional"], ...numeric("Net delta", "Gamma", "Vega")], rows, "dense");
  return rows.length > 5 ? folded(`Net of hedges, on ${rows.length} underlyings`, net) : rows.length > 0 && net;
}

const source = ({ proxy }) => (proxy === "peers" ? "The rest of the book" : proxy ?? "Its last price");

export const filledSummary = ({ series, filled_share: share }) =>
  `${plural(series.length, "series lacks", "series lack")} prices on some days. By exposure, ${share > 0 && share < 0.001 ? "under 0.1%" : percent(share, 1)} of the model's days are filled.`;

export function coverageCard({ coverage }) {
  if (!coverage?.series.length) return null;
  const share = (one) => one.filled / (one.filled + one.observed);
  return card({ title: "Filled series", subtitle: filledSummary(coverage) },
    listing([
      { title: "Series", of: (one) => one.symbol },
      { title: "Days priced", of: (one) => one.observed, write: count, optional: true },
      { title: "Days filled", of: (one) => one.filled, write: count },
      { title: "Share filled", of: share, write: (value) => percent(value, 1), optional: true },
      { title: "Filled from", of: source },
      { title: "Last price", of: (one) => one.last, cell: (one) => day(one.last), optional: true },
    ], coverage.series.toSorted((a, b) => share(b) - share(a)), { noun: "series", perPage: 8 }));
}
