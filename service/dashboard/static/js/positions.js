// Amounts and positions as people type them.

const MULTIPLES = { k: 1e3, m: 1e6, bn: 1e9 };
// A comma must group thousands, so that a decimal comma is refused rather than misread.
export const AMOUNT = String.raw`[-+−]?(?:(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d+)?|\.\d+)\s*(?:k|m|bn)?`;
const LINE = new RegExp(String.raw`^(.+?)\s+(${AMOUNT})\s*(units?|shares?|contracts?|face)?$`, "i");

/** `what` names the field, for the error. */
export function parseAmount(text, what) {
  if (!new RegExp(`^${AMOUNT}$`, "i").test(text.trim())) {
    throw new Error(`${what}: ${text.trim() ? `cannot read “${text}”` : "it is empty"}; write a number such as 2.5, 250,000 or −1.5m`);
  }
  const [, number, multiple] = /^([^a-z\s]+)\s*(.*)$/.exec(text.trim().toLowerCase());
  return Number(number.replaceAll(",", "").replace("−", "-")) * (MULTIPLES[multiple] ?? 1);
}

/** Without the noise of binary division, since it may be stored. */
export const divided = (value, by) => Number((value / by).toPrecision(15));

export const linesOf = (text) => text.split("\n").map((line) => line.trim()).filter(Boolean);

/** `SPX Index 1.5m` is a value, and `BRK.B -200 units` a quantity. */
export const parsePositions = (text, example = "AAA") =>
  linesOf(text).map((line) => {
    const [, symbol, amount, units] = LINE.exec(line) ?? [];
    if (!symbol) throw new Error(`cannot read “${line}”; write a symbol and an amount, such as ${example} 250,000.50 or −1.5m`);
    return { symbol, [units ? "quantity" : "value"]: parseAmount(amount, symbol) };
  });
