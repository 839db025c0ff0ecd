// Turns what the service says into a picture: what a chart draws, before any pixel is chosen.
//
//   points   [place, value] pairs; a place is a time in milliseconds, or a row where `timed` is false
//   changes  {began, confirmed, tone}: where each began, and was confirmed if that is known
//   levels   {from, to, value, text, tone, height}: medians; with a height, a band of that spread around the value
//   markers  {place, text}

import { quantile } from "./scales.js";
import { figures } from "./words.js";

export const toneOf = (breakout) => (breakout.reverts ? "return" : breakout.direction);

/** For a chart of the service's own: `breakouts` are events, in any order. */
export function livePicture({ points, markers = [] }, breakouts) {
  const places = points.map(([time, value]) => [Date.parse(time), value]);
  const [first, last] = [places[0]?.[0], places.at(-1)?.[0]];
  const shown = breakouts
    .map((event) => ({ ...event, began: Date.parse(event.timestamp), confirmed: Date.parse(event.detected_at) }))
    .filter(({ began, confirmed }) => confirmed >= first && began <= last)
    .sort((one, other) => one.began - other.began);
  const marked = markers.map(({ time, text }) => ({ place: Date.parse(time), text }));
  return { ...picture(places, shown, true), markers: marked.filter(({ place }) => place >= first && place <= last) };
}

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
  const sorted = Float64Array.from(within.length ? within : points, ([, value]) => value).sort();
  return { ...side, value: quantile(sorted, 0.5), height: side.value, text: `spread ${side.text}` };
}
