// A backtest's report in plain words.

import { h } from "./dom.js";
import { capital, count, day, figure, level, percent, plural, pValue } from "./format.js";
import { notices } from "./notices.js";
import { badge, facts, folded, numeric, table } from "./parts.js";

export const BASEL_DAYS = 250;
// As in the report's `low_power` warning.
const LOW_POWER = 0.5;

const MAIN_TESTS = {
  kupiec: ["Is the number of exceptions right?", "Kupiec"],
  independence: ["Are exceptions independent of the day before?", "Christoffersen"],
  conditional_coverage: ["Are number and independence right together?", "Conditional coverage"],
  dynamic_quantile: ["Are exceptions unpredictable?", "Engle and Manganelli"],
  acerbi_szekely_z2: ["Is ES high enough?", "Acerbi and Székely, Z2"],
};
const OTHER_TESTS = {
  binomial: ["Are there few enough exceptions?", "Exact binomial"],
  first_failure: ["Did the first exception come when expected?", "Time until first failure"],
  time_between_failures: ["Are the waits between exceptions right?", "Haas"],
  duration: ["Are those waits free of memory?", "Christoffersen and Pelletier"],
  acerbi_szekely_z1: ["Are exceptions no larger than ES, on average?", "Acerbi and Székely, Z1"],
  mcneil_frey: ["Does ES cover the losses beyond VaR?", "McNeil and Frey"],
  du_escanciano: ["Do losses stay out of the far tail?", "Du and Escanciano"],
  du_escanciano_conditional: ["Are tail losses spread out in time?", "Du and Escanciano, conditional"],
};

export const isWeak = (one) => one.power < LOW_POWER;

/** The level asked for, or else 0.99, or else the highest. */
export function chosenLevel(confidences, asked) {
  return [Number(asked), 0.99].find((one) => confidences.includes(one)) ?? Math.max(...confidences);
}

export const atLevel = (items, confidence) => items.find((one) => one.confidence === confidence);

export const zoneBadge = (zone) => badge(zone, capital(zone));

/** A few days are green whatever the model, so they do not earn the colour. */
export const trafficLight = (zone, days) =>
  zone === "green" && days < BASEL_DAYS ? badge("neutral", "Green so far") : zoneBadge(zone);

/** What one observation of a report or a comparison is. */
export const periodOf = ({ horizon_days: days }) => (days > 1 ? `separate ${days}-day period` : "day");

export const tally = (one, period = "day") =>
  `${plural(one.exceptions, "exception")} in ${plural(one.observations, period)}, ${one.expected < 1 ? figure(one.expected, 1) : count(one.expected)} expected`;

/** What a level of the FRTB desk test counts besides the losses beyond VaR. */
export function alsoCounted(desk) {
  const causes = [
    desk.missing > 0 && `${plural(desk.missing, "day")} without a forecast`,
    desk.exceptions > desk.actual && "hypothetical P&L",
  ].filter(Boolean);
  return causes.length > 0 && `Supervisors count ${desk.exceptions}, with ${causes.join(" and ")}`;
}

export function outcome(test, weak) {
  if (test.reject == null) return badge("neutral", "Not tested");
  if (test.reject) return badge("red", "Rejected");
  return weak ? badge("neutral", "Inconclusive") : badge("green", "Not rejected");
}

function summary(one, desk, period) {
  const { kupiec, independence } = one.tests;
  const findings = [];
  if (kupiec.reject) {
    findings.push(one.exceptions > one.expected
      ? "That is too many to be chance: the model understates the risk."
      : "That is too few to be chance: the model overstates the risk.");
  } else if (one.traffic_light.zone !== "green") {
    findings.push(`That is enough for the ${one.traffic_light.zone} zone, though Kupiec's test does not reject.`);
  } else {
    findings.push(isWeak(one) ? `So few ${period}s cannot show that the model is right.` : "A correct model could well give that number.");
  }
  if (independence.reject) findings.push(`An exception changes the chance of another in the next ${period}.`);
  const run = Object.values(one.tests).filter((test) => test.reject != null);
  const rejecting = run.filter((test) => test.reject).length;
  if (rejecting) findings.push(`The model fails ${rejecting} of the ${run.length} tests at this level.`);
  if (desk && alsoCounted(desk)) findings.push(`${alsoCounted(desk)}.`);
  return h("p.verdict", h("strong", `${tally(one, period)}. `), findings.join(" "));
}

function testTable(tests, weak) {
  return table(
    ["Question", ["Statistic", "number optional"], ...numeric("p-value"), "At 5%"],
    tests.map(([[question, name], test]) => [
      [question, h("small", name, test.reason && `. ${test.reason}`)],
      figure(test.statistic, 3),
      pValue(test.p_value),
      outcome(test, weak),
    ]),
    "folding.tests",
  );
}

function regulatory({ frtb, pnl_attribution: attribution }) {
  const passed = frtb.passed == null ? badge("neutral", "Undecided") : frtb.passed ? badge("green", "Passed") : badge("red", "Failed");
  const counts = frtb.levels.map((one) => [`Exceptions at ${level(one.confidence)}`, [`${one.exceptions} of ${one.limit} allowed`, h("small", alsoCounted(one))]]);
  return [
    h("h3", `Regulatory tests, on the latest ${plural(frtb.observations, "day")}`),
    facts({
      "FRTB desk test": passed,
      ...Object.fromEntries(counts),
      "Basel zone": frtb.zone && zoneBadge(frtb.zone),
      "Basel plus factor": frtb.plus_factor?.toFixed(2),
      "FRTB multiplier": frtb.multiplier?.toFixed(2),
      "P&L against hypothetical": attribution.zone && trafficLight(attribution.zone, attribution.observations),
    }),
    frtb.reason && h("small", frtb.reason),
  ];
}

const picked = (names, { tests }) => Object.entries(names).map(([name, text]) => [text, tests[name]]);
const allLevels = ({ multilevel }) => [["Is coverage right at every level at once?", "Pérignon and Smith"], multilevel];

/** The few tests that stay valid when a period begins on every day. */
function overlapping(report, confidence) {
  const one = atLevel(report.levels, confidence);
  const valid = [...picked({ ...MAIN_TESTS, ...OTHER_TESTS }, one), allLevels(report)].filter(([, test]) => test.reject != null);
  return [
    h("h3", "On all the periods, one starting each day"),
    h("p", `${tally(one, "overlapping period")}. One crash can make up to ${report.horizon_days} of them, and these tests allow for that.`),
    testTable(valid, isWeak(one)),
  ];
}

function capitalHeld({ basel, three_times_var: simple }) {
  const breaches = (one) => one && [
    `${count(one.breaches)} of ${plural(one.observations, "period")}`,
    h("small", `The worst loss was ${percent(one.largest_ratio)} of it, ending ${day(one.largest_on)}`),
  ];
  return simple && [h("h3", "Did a ten-day loss exceed the capital?"), facts({ "Three times VaR": breaches(simple), "Basel's capital of 1996": breaches(basel) })];
}

/** `fold` wraps the tests that most readers can skip. `caveats` join the report's warnings. */
export function verdicts(report, confidence, fold, caveats = []) {
  if (report.non_overlapping) {
    return [verdicts(report.non_overlapping, confidence, fold, caveats), overlapping(report, confidence), confidence === 0.99 && capitalHeld(report.capital)];
  }
  const one = atLevel(report.levels, confidence);
  if (!one) return [h("p.muted", `No day was tested at ${level(confidence)}.`), notices(report.warnings)];
  // Each level has its own warning of low power; only this level's belongs here.
  const warnings = report.warnings
    .filter((w) => w.code !== "low_power" || w.message.startsWith(`At ${confidence},`));
  // A rejection is never folded away.
  const others = [...picked(OTHER_TESTS, one), allLevels(report)];
  return [
    summary(one, atLevel(report.frtb.levels, confidence), periodOf(report)),
    notices([...warnings, ...caveats], { open: fold !== folded }),
    testTable([...picked(MAIN_TESTS, one), ...others.filter(([, test]) => test.reject)], isWeak(one)),
    fold("More tests and scores",
      testTable(others.filter(([, test]) => !test.reject), isWeak(one)),
      facts({
        "Exceptions that Kupiec's test accepts": one.kupiec_accepts[0] && `${one.kupiec_accepts[0].low} to ${one.kupiec_accepts[0].high}`,
        "Power of Kupiec's test": percent(one.power),
        "Cumulative probability": percent(one.traffic_light.cumulative_probability, 2),
        "Pinball loss": figure(one.losses.pinball),
        "FZ0 loss": figure(one.losses.fz0),
      })),
    report.horizon_days === 1 && regulatory(report),
  ];
}
