// Numbers and dates as text.

export const NONE = "–";

const digits = (value, options) => value.toLocaleString("en-US", options).replace("-", "−");
const orNone = (write) => (value, ...rest) => (value == null ? NONE : write(value || 0, ...rest));

export const count = orNone((value) => digits(value, { maximumFractionDigits: 1 }));

/** A book of weights has a VaR such as 0.02134, which must not round to 0. */
export const money = orNone((value) =>
  digits(value, Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 }),
);

/** For the parts of a `whole`, which need no more decimals than it has. */
export const moneyOf = (whole) => orNone((value) => money(Math.abs(whole) >= 1000 ? Math.round(value) : Number(value.toFixed(10))));

/** With a plus sign, unless it is written as nothing. */
export const signed = (value, write = money, ...rest) => {
  const text = write(value, ...rest);
  return /[1-9]/.test(text) ? (value > 0 ? "+" : "") + text : text.replace("−", "");
};

export const figure = orNone((value, significant = 4) =>
  value && Math.abs(value) < 1e-4
    ? value.toExponential(significant - 1).replaceAll("-", "−")
    : digits(value, { minimumSignificantDigits: significant, maximumSignificantDigits: significant }),
);

export const percent = orNone((value, places = 0) =>
  digits(value, { style: "percent", minimumFractionDigits: places, maximumFractionDigits: places }),
);

export const level = (confidence) => digits(confidence, { style: "percent", maximumFractionDigits: 8 });

export const pValue = orNone((value) => (value < 0.001 ? "< 0.001" : value.toFixed(3)));

export const plural = (number, noun, many = `${noun}s`) => `${count(number)} ${number === 1 ? noun : many}`;

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

/** From the text, since a trading day belongs to no time zone. */
export function day(iso) {
  if (!iso) return NONE;
  const [year, month, date] = iso.slice(0, 10).split("-");
  return `${Number(date)}\u00a0${MONTHS[month - 1]}\u00a0${year}`;
}

export const span = (start, end) => `${day(start)} to ${day(end)}`;

export function moment(timestamp) {
  const utc = new Date(timestamp).toISOString();
  return `${day(utc)}, ${utc.slice(11, 16)} UTC`;
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const words = (code) => capital(code.replaceAll("_", " "));

export const dotted = (...parts) => parts.filter(Boolean).join(" · ");

export const sum = (items, of) => items.reduce((total, one) => total + (of(one) ?? 0), 0);
