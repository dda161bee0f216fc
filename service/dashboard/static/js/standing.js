// Where a portfolio stands, as every page words it. A standing is an item of GET /v1/overview.

import { everyPage } from "./api.js";
import { day, dotted, moneyOf, percent, plural, signed } from "./format.js";
import { amount, basis, subject, toneOf, useOf } from "./limits.js";
import { titleOf } from "./notices.js";
import { badge } from "./parts.js";
import { alsoCounted, isWeak, tally, trafficLight } from "./verdicts.js";

const DAY = 86_400_000;
// A weekend between two holidays.
const LONGEST_PAUSE_DAYS = 5;
// A light that is not ready costs the service a backtest, so they come a few at a time.
const LIGHTS_AT_ONCE = 10;
const SCOPES = ["read", "check", "write", "admin"];
const OVERTAKEN = { newer_positions: "Behind positions", newer_prices: "Behind prices", changed_prices: "Data changed" };

export const standings = (query) => everyPage("/overview", query);

/** `found`, with the lights that were pending. `onprogress` gets it as it grows, and returns true to stop. */
export async function withLights(found, onprogress) {
  const names = found.filter((one) => one.light_pending).map((one) => one.name);
  while (names.length) {
    const done = (await standings({ portfolio: names.splice(0, LIGHTS_AT_ONCE) })).items;
    found = found.map((one) => done.find((other) => other.name === one.name) ?? one);
    if (onprogress?.(found)) break;
  }
  return found;
}

/** Whether to read the standings again. */
export const isDue = (lastRead, updating) => Date.now() - lastRead >= (updating ? 5_000 : 60_000);

export const may = (key, scope) => SCOPES.indexOf(key.scope) >= SCOPES.indexOf(scope);

/** Such as "3 months old", or false for a date that is recent enough. */
export function age(asOf, now = Date.now()) {
  const days = Math.floor((now - Date.parse(asOf)) / DAY);
  if (days <= LONGEST_PAUSE_DAYS) return false;
  if (days < 60) return `${plural(days, "day")} old`;
  return `${days < 730 ? plural(Math.round(days / 30.44), "month") : plural(Math.round(days / 365.25), "year")} old`;
}

const overtaken = ({ warnings }) => warnings.filter((one) => one.code in OVERTAKEN);

export const freshness = (standing) => [
  ...overtaken(standing).map((one) => badge("amber", OVERTAKEN[one.code])),
  standing.updating && badge("neutral", "Updating"),
].filter(Boolean);

/** To lead a subtitle. */
export const ageAndFreshness = (standing) => {
  const old = standing.forecast && age(standing.forecast.as_of);
  return [old && badge("amber", old), ...freshness(standing)].filter(Boolean).map((one) => [one, " "]);
};

export function changeOf({ var: now, previous }) {
  if (!previous) return null;
  const total = now - previous.var;
  return { amount: signed(total, moneyOf(now)), share: previous.var > 0 ? signed(total / previous.var, percent, 1) : "" };
}

export function lightBadge({ light, light_pending: pending }) {
  if (!light) return badge("neutral", pending ? "Checking…" : "Not tested");
  return trafficLight(light.zone, light.observations);
}

/** P&L that stopped coming leaves a light that says nothing of today. */
export const lightEnded = ({ light, forecast }) => light && age(light.end, Date.parse(forecast.as_of)) && `to ${day(light.end)}`;

export function lightNote(standing) {
  const { light } = standing;
  if (!light) return "No P&L judged at this level";
  return dotted(
    tally(light),
    lightEnded(standing),
    light.desk && alsoCounted(light.desk),
    light.hypothetical && "hypothetical P&L",
    light.zone === "green" && isWeak(light) && "weak evidence",
  );
}

export const limitNote = (one, forecast) =>
  dotted(`${subject(one)}: ${one.use == null ? "limit" : `${amount(one, one.value)} against`} ${amount(one, one.limit)}`, basis(one, forecast));

// Gravest first. Those before `amber` need action today.
const KINDS = ["breach", "critical", "red", "stale", "amber", "near"];

/** All that calls for attention, gravest first. `latest` is the day of the firm's newest forecast. */
export function concerns(standing, latest) {
  const { forecast, limits, light, warnings } = standing;
  const found = [];
  const add = (kind, tone, title, text) => found.push({ kind, rank: KINDS.indexOf(kind), tone, title, text });
  for (const one of limits.filter(toneOf)) {
    const text = `${useOf(one)} used. ${limitNote(one, forecast)}`;
    if (one.breached) add("breach", "red", "Limit breached", text);
    else add("near", "amber", "Near a limit", text);
  }
  for (const one of warnings.filter(({ severity, code }) => severity === "critical" && code !== "limit_breached")) {
    add("critical", "red", titleOf(one.code), one.message);
  }
  if (light && light.zone !== "green") add(light.zone, light.zone, `${titleOf(light.zone)} light`, lightNote(standing));
  for (const one of overtaken(standing)) add("stale", "amber", OVERTAKEN[one.code], one.message);
  if (!forecast) add("stale", "amber", "No forecast", standing.enrolled ? "The routine has yet to make one." : "It is not enrolled in the daily routine.");
  else if (age(forecast.as_of, Date.parse(latest)) && !overtaken(standing).length) {
    add("stale", "amber", "Old forecast", `The VaR is as of ${day(forecast.as_of)}.`);
  }
  return found.sort((a, b) => a.rank - b.rank);
}

const rankOf = (line) => line.concerns[0]?.rank ?? KINDS.length;

/** For lines with their `concerns`: the gravest first, and then by the use of their limits. */
export const byUrgency = (a, b) => rankOf(a) - rankOf(b) || (b.limits[0]?.use ?? 0) - (a.limits[0]?.use ?? 0) || a.name.localeCompare(b.name);

export const needsAction = (concern) => concern.rank < KINDS.indexOf("amber");
