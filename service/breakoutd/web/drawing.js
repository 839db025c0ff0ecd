// Draws a picture (see picture.js) as SVG, at a given size.

import { svg } from "./dom.js";
import { amountTicks, linear, numberTicks, timeTicks, valueRange } from "./scales.js";
import { moment } from "./words.js";

// Texts are placed before they can be measured. This is a generous width for one character.
const CHARACTER = 7;
const ROW = 18;
const TICK_SPACING = 95;
const LONGEST_MARKER = 40;

// A step this many times as long as those on both sides of it is a gap, and no line is drawn over it.
const GAP = 5;

function path(points, x, y) {
  const step = (number) => points[number]?.[0] - points[number - 1]?.[0] || 0;
  const isGap = (number) => points.length > 2 && step(number) > GAP * Math.max(step(number - 1), step(number + 1));
  const move = ([place, value], number) => {
    const to = `${x(place).toFixed(1)} ${y(value).toFixed(1)}`;
    return number && !isGap(number) ? `L${to}` : `M${to}h0`;
  };
  return points.map(move).join("");
}

const placesOf = ({ points, until }) => [points[0][0], until ?? points.at(-1)[0]];

const rangeOf = ({ points, levels }) =>
  valueRange(
    points.map(([, value]) => value),
    levels.map(({ value }) => value),
  );

/** Keeps a spike that is cut off from leaving the frame. */
const within = (y, top, bottom) => (value) => Math.min(Math.max(y(value), top), bottom);

export function sparkline(picture, width = 120, height = 30) {
  const { points, changes } = picture;
  if (points.length < 2) return null;
  const x = linear(placesOf(picture), [1, width - 1]);
  const y = within(linear(rangeOf(picture), [height, 0]), 1, height - 1);
  // A silence has no samples to colour.
  const latest = (changes.at(-1)?.kind !== "silence" || changes.at(-1).reverts) && changes.at(-1);
  const split = latest ? Math.max(0, points.findIndex(([place]) => place >= latest.began) - 1) : points.length;
  return svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("path", { d: path(points.slice(0, split + 1), x, y) }),
    latest && svg("path", { class: latest.tone, d: path(points.slice(split), x, y) }),
  );
}

/** Returns the drawing, and the scales and frame that a cursor needs. */
export function draw(picture, width, height) {
  const { points, timed, changes, levels, markers } = picture;
  const [places, values] = [placesOf(picture), rangeOf(picture)];
  const valueTicks = amountTicks(values, height < 240 ? 4 : 6, picture.unit);
  const left = 12 + CHARACTER * Math.max(2, ...valueTicks.map(([, text]) => text.length));
  const right = width - 6;
  const x = within(linear(places, [left, right]), left, right);
  const flags = arrange(flagsOf(picture, x), left, right);
  const [top, bottom] = [8 + ROW * Math.max(0, ...flags.map(({ row }) => row + 1)), height - 24];
  const y = within(linear(values, [bottom, top]), top, bottom);
  const most = Math.max(2, Math.floor((right - left) / TICK_SPACING));
  const placeTicks = timed ? timeTicks(places, most + 1) : numberTicks(places, most, 1);
  const poleTop = (place, kind) =>
    3 + ROW * (flags.find((f) => f.place === place && f.kind === kind)?.row ?? top / ROW);
  const pole = (place, kind, tone = "") =>
    svg("line", { class: `${kind} ${tone}`, x1: x(place), x2: x(place), y1: poleTop(place, kind), y2: bottom });

  const drawing = svg(
    "svg",
    { width, height, "aria-hidden": "true" },
    valueTicks.map(([value, text]) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { class: "tick", x: left - 8, y: y(value) + 4, "text-anchor": "end" }, text),
    ]),
    placeTicks
      .filter(([place, text]) => x(place) + (CHARACTER * text.length) / 2 < width)
      .map(([place, text]) =>
        svg("text", { class: "tick", x: x(place), y: height - 6, "text-anchor": "middle" }, text),
      ),
    svg("line", { class: "axis", x1: left, x2: right, y1: bottom, y2: bottom }),
    changes.map(({ began, confirmed, tone }, number) => [
      confirmed != null &&
        (tone !== "minor" || number === changes.length - 1) && [
          svg("rect", {
            class: `wait ${tone}`,
            x: x(began),
            y: top,
            width: x(confirmed) - x(began),
            height: bottom - top,
          }),
          pole(confirmed, "confirmed", tone),
        ],
      began >= places[0] && pole(began, "began", tone),
    ]),
    markers.map(({ place }) => pole(place, "marker")),
    svg("path", { class: "samples", d: path(points, x, y) }),
    levels.map((level) => drawLevel(level, x, y, levels, bottom)),
    flags.map(({ place, text, kind, tone = "", leftward, row }) => {
      const anchor = { x: x(place) + (leftward ? -5 : 5), "text-anchor": leftward ? "end" : "start" };
      return svg("text", { class: `flag ${kind} ${tone}`, y: 14 + ROW * row, ...anchor }, text);
    }),
  );
  return { drawing, x, y, top, bottom };
}

function drawLevel({ from, to, value, text, tone, height, across }, x, y, levels, bottom) {
  const [high, low] = [y(value + (height ?? 0) / 2), y(value - (height ?? 0) / 2)];
  const fits = x(to) - x(from) > CHARACTER * text.length + 16 || levels.length <= 2;
  const wide = CHARACTER * text.length + 12;
  const start = tone === "before" || across ? x(from) + 4 : x(to) - wide - 4;
  // The figure goes on the side that is away from the other levels, unless the axis is there.
  const above = low + 24 > bottom || value >= levels.reduce((sum, level) => sum + level.value / levels.length, 0);
  const tagTop = across ? high - 9 : above ? Math.max(high - 24, 0) : low + 6;
  return [
    height == null
      ? svg("line", { class: `${across ? "across" : "median"} ${tone}`, x1: x(from), x2: x(to), y1: high, y2: high })
      : svg("rect", { class: `band ${tone}`, x: x(from), y: high, width: x(to) - x(from), height: low - high }),
    fits &&
      svg(
        "g",
        { class: `tag ${tone}` },
        svg("rect", { x: start, y: tagTop, width: wide, height: 18, rx: 4 }),
        svg("text", { x: start + wide / 2, y: tagTop + 13, "text-anchor": "middle" }, text),
      ),
  ];
}

/** The labels above the chart, the most wanted first: the latest change, and the markers nearest to it. */
function flagsOf({ changes, markers, timed, points }, x) {
  const flags = [];
  const latest = changes.at(-1);
  if (latest) {
    const { began, confirmed, tone, kind, reverts } = latest;
    const [first, second] =
      kind !== "silence" ? ["began", "confirmed"] : reverts ? ["back"] : ["last sample", "reported"];
    const when = timed ? moment(began) : `row ${began}`;
    const text = confirmed == null ? (changes.length === 1 ? when : null) : first;
    if (text && began >= points[0][0]) flags.push({ place: began, text, kind: "began", tone, leftward: true });
    if (confirmed != null && second) flags.push({ place: confirmed, text: second, kind: "confirmed", tone });
  }
  const distance = ({ place }) => Math.abs(place - (latest?.began ?? points.at(-1)[0]));
  for (const { place, text } of [...markers].sort((one, other) => distance(one) - distance(other))) {
    flags.push({ place, text, kind: "marker", leftward: true });
  }
  return flags.map((flag) => ({ ...flag, at: x(flag.place) }));
}

/** Gives each flag a side and a row where it covers no other, and leaves out those for which there is none. */
function arrange(flags, left, right, rows = 3) {
  const placed = [];
  for (const flag of flags) {
    const room = Math.max(flag.at - left, right - flag.at);
    const letters = [...flag.text];
    const longest = Math.min(LONGEST_MARKER, Math.floor(room / CHARACTER) - 1);
    const text = letters.length > longest ? `${letters.slice(0, longest - 1).join("")}…` : flag.text;
    const wide = CHARACTER * Math.min(letters.length, longest) + 6;
    const leftward = flag.at + wide > right || (flag.leftward && flag.at - wide >= left);
    const [from, to] = leftward ? [flag.at - wide, flag.at] : [flag.at, flag.at + wide];
    const taken = placed.filter((other) => other.from < to && from < other.to).map((other) => other.level);
    const level = [...Array(rows).keys()].find((candidate) => !taken.includes(candidate));
    if (level !== undefined) placed.push({ ...flag, text, leftward, from, to, level });
  }
  const highest = Math.max(...placed.map(({ level }) => level));
  return placed.map((flag) => ({ ...flag, row: highest - flag.level }));
}
