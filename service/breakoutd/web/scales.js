// Ranges and ticks for a chart's axes.

import { scaleOf } from "./units.js";

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const TIME_STEPS = [
  ...[1, 2, 5, 10, 15, 30].map((seconds) => seconds * 1000),
  ...[1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((minutes) => minutes * MINUTE),
  ...[1, 2, 4, 7, 14].map((days) => days * DAY),
];
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120, 600, 6000];
// Spikes are cut off once they would squeeze the medians into less than this share of the height.
const LEAST_SHARE = 0.12;

/** Maps one range onto another. Halving keeps the widest of ranges finite. */
export const linear =
  ([from, to], [start, end]) =>
  (value) =>
    from === to ? (start + end) / 2 : start + ((value / 2 - from / 2) / (to / 2 - from / 2)) * (end - start);

export const quantile = (sorted, share) => sorted[Math.round(share * (sorted.length - 1))];

/** The values to show, with some room around them. `levels` always fit. */
export function valueRange(values, levels) {
  const sorted = Float64Array.from(values).sort();
  const around = (share) => {
    const wanted = [quantile(sorted, share), quantile(sorted, 1 - share), ...levels];
    return [Math.min(...wanted), Math.max(...wanted)];
  };
  let [low, high] = around(0);
  const step = Math.max(...levels) - Math.min(...levels);
  if (step > 0 && step < LEAST_SHARE * (high - low)) {
    const [usualLow, usualHigh] = around(0.05);
    const room = usualHigh - usualLow;
    [low, high] = [Math.max(low, usualLow - room), Math.min(high, usualHigh + room)];
  }
  const margin = (high / 2 - low / 2) * 0.2 || Math.abs(high) * 0.1 || 1;
  // What is never negative gets no negative axis.
  return [Math.max(low - margin, low < 0 ? -Number.MAX_VALUE : -margin / 4), Math.min(high + margin, Number.MAX_VALUE)];
}

function multiples(low, high, step, most) {
  const first = Math.ceil(low / step);
  return Array.from({ length: most + 1 }, (_, count) => (first + count) * step || 0).filter((tick) => tick <= high);
}

/** Round numbers as `[value, text]`, no closer together than `finest`. */
export function numberTicks([low, high], most, finest = 0) {
  const least = Math.max(high / most - low / most, finest);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((candidate) => candidate >= least);
  if (!step) return [];
  const size = Math.max(-low, high);
  const digits = Math.min(Math.max(Math.floor(Math.log10(size)) - Math.floor(Math.log10(step)) + 1, 1), 17);
  const notation = size >= 1e15 || size < 1e-4 ? "scientific" : size >= 1e5 && digits < 5 ? "compact" : "standard";
  const format = new Intl.NumberFormat("en-US", { notation, maximumSignificantDigits: digits });
  return multiples(low, high, step, most).map((tick) => [tick, format.format(tick)]);
}

/** Round amounts, all in one multiple of their unit. */
export function amountTicks([low, high], most, unit) {
  const [divisor, suffix] = scaleOf(Math.max(-low, high), unit);
  return numberTicks([low / divisor, high / divisor], most).map(([tick, text]) => [tick * divisor, text + suffix]);
}

/** Round times of the browser's zone, as `[time, text]`. */
export function timeTicks([low, high], most) {
  const step = TIME_STEPS.find((candidate) => (high - low) / candidate <= most);
  if (!step) return monthTicks(low, high, most);
  const offset = (time) => new Date(time).getTimezoneOffset() * MINUTE;
  return multiples(low - offset(low), high - offset(low), step, most).map((local) => {
    const date = new Date(local + offset(step > 60 * MINUTE ? local + offset(low) : low));
    const clock = date.toTimeString().slice(0, step < MINUTE ? 8 : 5);
    const isDay = step >= DAY || clock === "00:00";
    return [date.getTime(), isDay ? date.toLocaleDateString("en-US", { month: "short", day: "numeric" }) : clock];
  });
}

function monthTicks(low, high, most) {
  const monthOf = (time) => 12 * new Date(time).getFullYear() + new Date(time).getMonth();
  const step = MONTH_STEPS.find((candidate) => (high - low) / (30 * DAY * candidate) <= most) ?? MONTH_STEPS.at(-1);
  return multiples(monthOf(low) + 1, monthOf(high), step, most).map((month) => {
    const date = new Date(2000, 0);
    date.setFullYear(Math.floor(month / 12), month % 12);
    return [
      date.getTime(),
      date.toLocaleDateString("en-US", { year: "numeric", month: step < 12 ? "short" : undefined }),
    ];
  });
}
