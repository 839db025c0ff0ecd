// Figures, times and breakouts in words. notify/wording.py says the same of a breakout in notifications.

import { scaleOf } from "./units.js";

const LEADS = { shift: "", ramp: "ramp ", spread: "spread " };
const FEWEST_DIGITS = 3;
const MOST_DIGITS = 15;
const LENGTHS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000],
];

const fixed = (value, places) =>
  value.toLocaleString("en-US", { minimumFractionDigits: places, maximumFractionDigits: places });

function figure(value, digits) {
  if (!value) return value === 0 ? "0" : "unknown";
  const scientific = value.toExponential(digits - 1);
  const exponent = Number(scientific.split("e")[1]);
  return exponent < -5 || exponent >= 15 ? scientific : fixed(value, Math.max(0, digits - 1 - exponent));
}

/** Such as "1.39 GB". */
export function amount(value, unit, digits = FEWEST_DIGITS) {
  const [divisor, suffix] = scaleOf(Math.abs(value), unit);
  return figure(value / divisor, digits) + suffix;
}

/** The medians before and after, with as many digits as it takes to tell them apart. */
export function figures({ before, after, unit }) {
  const both = (digits) => [amount(before, unit, digits), amount(after, unit, digits)];
  let digits = FEWEST_DIGITS;
  while (before !== after && digits < MOST_DIGITS && new Set(both(digits)).size === 1) digits += 1;
  return both(digits);
}

/** A suspect's evidence has no time, and does not tell whether its silence has ended. */
const isLasting = ({ timestamp, reverts, reverted_by }) => timestamp && !reverts && !reverted_by;

/** Such as "up 53%". */
export function change(breakout) {
  const { kind = "shift", reverts, direction, relative_change } = breakout;
  if (kind === "silence") return reverts ? "is back" : isLasting(breakout) ? "has sent nothing" : "went silent";
  const share = Math.abs(relative_change ?? 0);
  const size = share >= 0.01 && share < 1000 ? ` ${fixed(100 * share, 0)}%` : "";
  return `${LEADS[kind]}${reverts ? "back " : ""}${direction}${size}`;
}

/** What follows `change`, if anything: "from 41.2 ms to 63.0 ms". */
export function extent(breakout) {
  if (breakout.kind !== "silence") return `from ${figures(breakout).join(" to ")}`;
  return isLasting(breakout) ? `since ${moment(Date.parse(breakout.timestamp))}` : "";
}

export const jointOf = ({ kind }) => (kind === "silence" ? " " : ", ");

/** Such as "up 53%, from 41.2 ms to 63.0 ms". */
export const inWords = (breakout) => [change(breakout), extent(breakout)].filter(Boolean).join(jointOf(breakout));

/** The detector knows no units, so one is put into its "up to 2.3e-05 for 11 of 18 samples". */
export const formingIn = ({ forming, unit }) =>
  forming?.replace(/(?<=^(?:up|down) to )-?\d[\d.e+-]*/, (value) => amount(Number(value), unit));

export const counted = (count, one, many = `${one}s`) => `${fixed(count, 0)} ${count === 1 ? one : many}`;

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Such as "2 min 50 s". */
export function duration(milliseconds, parts = 2) {
  const first = LENGTHS.findIndex(([, size]) => milliseconds >= size);
  if (first < 0) return `${Math.round(milliseconds)} ms`;
  let rest = milliseconds;
  const amounts = LENGTHS.slice(first, first + parts).map(([unit, size]) => {
    const amount = Math.floor(rest / size);
    rest -= amount * size;
    return amount && `${fixed(amount, 0)} ${unit}`;
  });
  return amounts.filter(Boolean).join(" ");
}

export function ago(time) {
  const age = Date.now() - time;
  if (Math.abs(age) < 60_000) return "just now";
  return age > 0 ? `${duration(age, 1)} ago` : `in ${duration(-age, 1)}`;
}

/** In the browser's own zone. The date is left out for today, and the year for this year. */
export function moment(time, zone = false) {
  const [date, today] = [new Date(time), new Date()];
  const day = date.toDateString() === today.toDateString() ? {} : { month: "short", day: "numeric" };
  const year = date.getFullYear() === today.getFullYear() ? {} : { year: "numeric" };
  const clock = { hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" };
  return date.toLocaleString("en-US", { ...year, ...day, ...clock, timeZoneName: zone ? "short" : undefined });
}
