// Positions as people type them.

const MULTIPLES = { k: 1e3, m: 1e6, bn: 1e9 };
// A comma must group thousands, so that a decimal comma is refused rather than misread.
const LINE = /^(.+?)\s+([-+−]?)([1-9]\d{0,2}(?:,\d{3})+|\d+)(\.\d+)?\s*(k|m|bn)?\s*(units?|shares?)?$/i;

/** `SPX Index 1.5m` is a value, and `BRK.B -200 units` a quantity. */
export function parsePositions(text, known) {
  const lines = text.split("\n").map((line) => line.trim()).filter(Boolean);
  if (!lines.length) throw new Error("type at least one position: a symbol, then its value");
  return lines.map((line) => {
    const [, symbol, sign, whole, fraction = "", multiple, units] = LINE.exec(line) ?? [];
    if (!symbol) {
      throw new Error(`cannot read “${line}”; write a symbol and an amount, such as ${known[0] ?? "AAA"} 250,000.50 or −1.5m`);
    }
    const size = Number(whole.replaceAll(",", "") + fraction) * (MULTIPLES[multiple?.toLowerCase()] ?? 1);
    return { symbol, [units ? "quantity" : "value"]: sign && sign !== "+" ? -size : size };
  });
}
