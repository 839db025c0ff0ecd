// Which multiple of its unit a value is written in. units.py finds the unit, and scales alike for notifications.

const PREFIXES = ["", "k", "M", "G", "T", "P"];
const PREFIXED = ["B", "bit", "Hz", "W", "J"];
// In nanoseconds. Minutes and longer are used from two of them on, and not in a rate.
const TIMES = { ns: 1, µs: 1e3, ms: 1e6, s: 1e9 };
const LONG_TIMES = { min: 60e9, h: 3600e9, d: 86_400e9 };
// Over 31 years is a date, not a length of time.
const LONGEST_TIME = 1e18;
// Anything less may be a share of 1.
const LEAST_PERCENT = 2;

/** `[divisor, suffix]` for values of about this size, such as `[1e9, " GB/s"]`. */
export function scaleOf(size, unit) {
  const [base, per] = unit?.endsWith("/s") ? [unit.slice(0, -2), "/s"] : [unit ?? "", ""];
  const [, divisor, symbol] = multiples(base, per).findLast(([from]) => size >= from) ?? [0, 1, base];
  return [divisor, `${symbol === "" || symbol === "%" ? "" : " "}${symbol}${per}`];
}

/** Each is `[from, divisor, symbol]`, the smallest first. */
function multiples(base, per) {
  if (PREFIXED.includes(base)) return PREFIXES.map((prefix, n) => [1000 ** n, 1000 ** n, prefix + base]);
  if (base === "%")
    return [
      [0, 1, ""],
      [LEAST_PERCENT, 1, base],
    ];
  if (!Object.hasOwn(TIMES, base)) return [];
  const own = TIMES[base];
  const from = (times, least) => Object.entries(times).map(([name, size]) => [(least * size) / own, size / own, name]);
  return [...from(TIMES, 1), ...from(per ? {} : LONG_TIMES, 2), [LONGEST_TIME / own, 1, base]];
}
