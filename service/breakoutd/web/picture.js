// Turns what the service says into a picture: what a chart draws, before any pixel is chosen.
//
//   points   [place, value] pairs; a place is a time in milliseconds, or a row where `timed` is false
//   changes  {began, confirmed, tone}: where each began, and was confirmed if that is known
//   levels   {from, to, value, text, tone, height}: medians; with a height, a band of that spread around the value
//   markers  {place, text}
//   unit     of the values, or null
//   until    where the axis ends, if that is after the last point

import { quantile } from "./scales.js";
import { figures } from "./words.js";

// With fewer hours than this before the samples, the history adds nothing to them.
const FEWEST_HOURS = 6;

export const toneOf = ({ severity, reverts, direction }) =>
  severity === "minor" ? "minor" : reverts ? "return" : direction;

const placed = (points) => points.map(([time, value]) => [Date.parse(time), value]);

/** The events that are in sight of these points, the earliest first. */
const among = (places, breakouts) =>
  breakouts
    .map((event) => ({ ...event, began: Date.parse(event.timestamp), confirmed: Date.parse(event.detected_at) }))
    .filter(
      ({ began, confirmed, kind }) => confirmed >= places[0]?.[0] && (began <= places.at(-1)[0] || kind === "silence"),
    )
    .sort((one, other) => one.began - other.began);

/** For a series or a breakout's chart, as the service gives them. `breakouts` are events, in any order. */
export function livePicture({ points, markers = [], breakout, unit = breakout?.unit }, breakouts) {
  const places = placed(points);
  const shown = among(places, breakouts);
  // A silence lies after the last sample.
  const silences = shown.filter(({ kind }) => kind === "silence").map(({ confirmed }) => confirmed);
  const until = Math.max(places.at(-1)?.[0], ...silences);
  const marked = markers.map(({ time, text }) => ({ place: Date.parse(time), text }));
  return {
    ...picture(places, shown, true),
    markers: marked.filter(({ place }) => place >= places[0]?.[0] && place <= until),
    unit,
    until,
  };
}

/** The hourly medians, then the samples since. The level of `judged` is drawn across it all, to compare. */
export function historyPicture({ points, history, breakout, unit = breakout?.unit }, breakouts, judged) {
  const [hours, samples] = [placed(history), placed(points)];
  if (hours.filter(([place]) => !(place >= samples[0]?.[0])).length < FEWEST_HOURS) return null;
  const places = [...hours, ...sinceLastHour(hours, samples, judged)];
  const changes = among(places, breakouts).map((one) => ({ ...one, confirmed: null, tone: toneOf(one) }));
  const hasLevel = judged?.kind === "shift" || judged?.kind === "ramp";
  const across = { from: places[0][0], to: places.at(-1)[0], across: true };
  const levels = hasLevel ? [{ ...across, value: judged.after, text: figures(judged)[1], tone: toneOf(judged) }] : [];
  return { points: places, timed: true, changes, levels, markers: [], unit };
}

/** The samples that are in no hourly median yet, as a median for each hour, with a new one from where `judged` began. */
function sinceLastHour(hours, samples, judged) {
  const began = Date.parse(judged?.timestamp);
  const fresh = samples.filter(([place]) => place > hours.at(-1)[0]);
  const groups = Map.groupBy(fresh, ([place]) => `${place >= began} ${Math.floor(place / 3_600_000)}`);
  return [...groups.values()].map((group) => [group.at(-1)[0], medianOf(group)]);
}

const medianOf = (points) => quantile(Float64Array.from(points, ([, value]) => value).sort(), 0.5);

export function filePicture({ points, breakouts }, timed) {
  return picture(
    points,
    breakouts.map((breakout) => ({ ...breakout, began: breakout.place })),
    timed,
  );
}

function picture(points, breakouts, timed) {
  const levels = breakouts.flatMap((breakout, number) => {
    const { began, confirmed, kind } = breakout;
    if (kind === "silence") return [];
    const [before, after] = figures(breakout);
    // A ramp's `after` is how far it had got when it was confirmed, and it may have gone on.
    const ends = [breakouts[number + 1]?.began, breakout.undone, kind === "ramp" ? confirmed : null, points.at(-1)[0]];
    const end = Math.min(...ends.filter((place) => place != null));
    const sides = [
      number === 0 && { from: points[0][0], to: began, value: breakout.before, text: before, tone: "before" },
      { from: Math.max(began, points[0][0]), to: end, value: breakout.after, text: after, tone: toneOf(breakout) },
    ].filter((side) => side && side.from <= side.to);
    return kind === "spread" ? sides.map((side) => asBand(side, points)) : sides;
  });
  const changes = breakouts.map((breakout) => ({ ...breakout, tone: toneOf(breakout) }));
  return { points, timed, levels, changes, markers: [] };
}

function asBand(side, points) {
  const within = points.filter(([place]) => place >= side.from && place <= side.to);
  const value = medianOf(within.length ? within : points);
  return { ...side, value, height: side.value, text: `spread ${side.text}` };
}
