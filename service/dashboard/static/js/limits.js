// A limit and its use, in words.

import { h } from "./dom.js";
import { day, dotted, level, money, NONE, percent, plural } from "./format.js";
import { badge, meter, numeric, table } from "./parts.js";

const NEAR = 0.8;

const share = (value) => percent(value, 2);
const ratio = (value) => (value == null ? NONE : `${value.toFixed(2)}×`);

/** `typed` is what a person writes for 1. */
export const MEASURES = {
  var: { name: "VaR", write: money, typed: 1 },
  es: { name: "ES", write: money, typed: 1 },
  var_fraction: { name: "VaR", of: "of NAV", write: share, typed: 100 },
  es_fraction: { name: "ES", of: "of NAV", write: share, typed: 100 },
  var_ratio: { name: "VaR", of: "the benchmark's", write: ratio, typed: 1 },
};

/** One for each measure of each stored limit. */
export const bounds = (limits) =>
  limits.flatMap(({ confidence, horizon_days, ...amounts }) =>
    Object.keys(MEASURES).filter((measure) => amounts[measure] != null)
      .map((measure) => ({ measure, confidence, horizon_days, limit: amounts[measure] })));

export const subject = (one) =>
  `${MEASURES[one.measure].name} ${level(one.confidence)}${one.horizon_days > 1 ? `, ${plural(one.horizon_days, "day")}` : ""}`;

export const amount = ({ measure }, value) =>
  [MEASURES[measure].write(value), value != null && MEASURES[measure].of].filter(Boolean).join(" ");

export const toneOf = (one) => (one.breached ? "red" : one.use >= NEAR ? "amber" : "");

/** To a decimal near the limit, where 99.6% and 100.4% would both read 100%. */
export const useOf = ({ use }) => percent(use, Math.abs(use - 1) < 0.01 ? 1 : 0);

export function flag(one) {
  if (one.use == null) return badge("neutral", "Not checked");
  return toneOf(one) && badge(toneOf(one), one.breached ? "Breached" : "Near");
}

export const useMeter = (one) => meter(one.use ?? 0, toneOf(one));

/** Why a limit's figure may not be the headline's. */
export function basis(one, forecast) {
  if (one.use == null || !forecast) return one.as_of && `As of ${day(one.as_of)}`;
  const sameModel = forecast.label.replace(/ \(spec\)$/, "") === one.label;
  const comparable = sameModel && one.as_of === forecast.as_of && one.horizon_days === 1 && one.confidence === forecast.confidence;
  const headline = comparable ? forecast[one.measure] : null;
  return dotted(
    !sameModel && `under ${one.label}`,
    one.as_of !== forecast.as_of && `as of ${day(one.as_of)}`,
    headline != null && Math.abs(one.value - headline) > 1e-6 * Math.abs(headline) && "on newer positions or data",
  );
}

export const limitTable = (states, note = () => null) =>
  table(["Limit on", ...numeric("Figure", "Limit", "Use"), ["", "optional"], ""], states.map((one) => [
    [one.portfolio && [h("strong", one.portfolio), " "], subject(one), h("small", note(one))],
    MEASURES[one.measure].write(one.value),
    amount(one, one.limit),
    useOf(one),
    useMeter(one),
    flag(one),
  ]), "folding thirds");
