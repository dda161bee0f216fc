// A fit's estimates as tables.

import { h } from "./dom.js";
import { dotted, figure, pValue } from "./format.js";
import { badge, card, facts, folded, numeric, table } from "./parts.js";

const MAX_MATRIX = 12;
const ORDER = ["mu", "omega", "alpha", "gamma", "beta", "phi", "sigma", "rho", "nu", "lambda"];
const MEANINGS = new Map(Object.entries({
  mu: "Mean",
  omega: "Base of the variance",
  alpha: "Reaction to a move",
  gamma: "Asymmetry of that reaction",
  beta: "Persistence",
  nu: "Degrees of freedom",
  lambda: "Skew",
  a: "Reaction to a move",
  b: "Persistence",
  g: "Extra reaction to joint falls",
  phi: "Persistence",
  sigma: "Volatility of the variance",
  rho: "Leverage",
}));
const RESIDUAL_TESTS = {
  ljung_box: ["No autocorrelation left", "Ljung-Box"],
  ljung_box_squares: ["No volatility clustering left", "Ljung-Box on squares"],
  arch_lm: ["No ARCH effect left", "Engle"],
  goodness_of_fit: ["The margin's distribution fits", "Kolmogorov-Smirnov"],
};

const named = (name) => [name, MEANINGS.has(name) && h("small", MEANINGS.get(name))];

const estimate = (value, error, p) =>
  typeof value === "string"
    ? value
    : [figure(value), typeof error === "number" && h("small", `± ${figure(error, 2)}`), typeof p === "number" && h("small", `p ${pValue(p)}`)];

// These cannot be 0, so a test of that says nothing.
const pOf = (pValues, name) => (["nu", "theta"].includes(name) ? null : pValues?.[name]);

/** `columns` are `[title, parameters, errors, p-values]`. */
function sideBySide(columns) {
  const rank = (name) => (ORDER.includes(name) ? ORDER.indexOf(name) : ORDER.length);
  const names = [...new Set(columns.flatMap(([, values]) => Object.keys(values)))].sort((a, b) => rank(a) - rank(b));
  return names.length > 0 && table(["Parameter", ...numeric(...columns.map(([title]) => title))],
    names.map((name) => [named(name), ...columns.map(([, values, errors, p]) => estimate(values[name], errors?.[name], pOf(p, name)))]));
}

/** `margins` are `[symbol, margin]`. */
export function marginCard(margins) {
  const estimates = sideBySide(margins.map(([symbol, one]) => [symbol, one.parameters, one.standard_errors, one.p_values]));
  return card({ title: "Parameters", subtitle: "Of each series, ± one standard error, with the p-value of its being 0. Returns are daily, in fractions." },
    estimates || h("p.muted", "This model estimates no parameters for single series."),
    estimates && margins.map(([symbol, one]) =>
      one.standard_errors_reason && h("small", `${symbol} has no standard errors: ${one.standard_errors_reason}.`)));
}

/** The tests are of the margins, so they are left out where the dependence stage does that work. */
export function residualCard(margins, dependence) {
  if (["bekk", "gogarch"].includes(dependence?.kind)) {
    return card({ title: "Residual tests" },
      h("p.muted", "This model's volatility comes from all the series together, so tests of each margin say nothing of it. See the QQ plot."));
  }
  const jointTails = dependence?.parameters.nu && dependence.kind !== "copula";
  const tests = Object.entries(RESIDUAL_TESTS).filter(([name]) => !(jointTails && name === "goodness_of_fit"));
  const result = (test) => test?.p_value == null
    ? h("span.muted", { title: test?.reason }, "Not tested")
    : [test.p_value < 0.05 ? badge("amber", "Rejected") : "Not rejected", h("small", pValue(test.p_value))];
  return card({ title: "Residual tests", subtitle: "Of each margin alone, on the days that it was fitted to, with p-values." },
    table(["Hypothesis", ...numeric(...margins.map(([symbol]) => symbol))],
      tests.map(([name, [claim, author]]) =>
        [[claim, h("small", author)], ...margins.map(([, one]) => result(one.residual_tests?.[name]))])));
}

function matrix(name, rows, errors, symbols, shown) {
  const titles = rows.length === symbols.length ? symbols : rows.map((_, i) => String(i + 1));
  const wide = rows.length > MAX_MATRIX;
  const kept = [...titles.keys()].filter((i) => !wide || shown.includes(titles[i]));
  // Loadings run from symbols to factors.
  const ofFactors = name === "loadings";
  const columns = wide && !ofFactors ? kept : [...rows[0].keys()];
  const across = (j) => (ofFactors ? `factor ${j + 1}` : titles[j]);
  return table([name, ...numeric(...columns.map(across))],
    kept.map((i) => [titles[i], ...columns.map((j) => estimate(rows[i][j], errors?.[i]?.[j] || null))]), "snug");
}

export function dependenceCard(fit, shown) {
  const { parameters, standard_errors: errors, p_values: pValues, method } = fit.dependence;
  const { symbols = fit.symbols, skew, links = [], ...rest } = parameters;
  const entries = Object.entries(rest);
  if (!entries.length && !method) return null;
  const scalars = entries.filter(([, value]) => typeof value !== "object");
  const matrices = entries.filter(([, value]) => Array.isArray(value?.[0]));
  const families = entries.filter(([, value]) => value?.constructor === Object);
  return card({ title: "Dependence", subtitle: method },
    scalars.length > 0 && facts(Object.fromEntries(scalars.map(([name, value]) =>
      [dotted(name, MEANINGS.get(name)?.toLowerCase()), estimate(value, errors?.[name], pOf(pValues, name))]))),
    matrices.length > 0 && h("div.matrices", matrices.map(([name, rows]) => matrix(name, rows, errors?.[name], symbols, shown))),
    skew && table(["Series", ...numeric("Weight in the skew")],
      symbols.map((symbol, i) => (symbols.length <= MAX_MATRIX || shown.includes(symbol)) && [symbol, estimate(skew[i], errors?.skew?.[i] || null, pValues?.skew?.[i])]), "snug"),
    links.length > 0 && folded("The close pairs", table(["Pair", ...numeric("Correlation beyond the factors")],
      links.map((one) => [one.symbols.join(" and "), figure(one.correlation)]), "snug")),
    families.map(([name, members]) =>
      folded(`The ${name}`, sideBySide(Object.entries(members).map(([title, values]) => [title, values, errors?.[name]?.[title]])))));
}
