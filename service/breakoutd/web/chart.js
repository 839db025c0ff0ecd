// A chart that fits its place, with a cursor that follows the pointer or the arrow keys.

import { h, replace, svg } from "./dom.js";
import { draw } from "./drawing.js";
import { amount, moment } from "./words.js";

const KEYS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -20, PageDown: 20, Home: -Infinity, End: Infinity };
const CURSOR_DIGITS = 4;

/** Returns its `element`, and `show(picture, description)`. It stops watching its size when `signal` aborts. */
export function chart(signal) {
  const canvas = h("div", { class: "canvas" });
  const reading = h("div", { class: "reading", "aria-live": "polite" });
  const cursor = svg("g", { class: "cursor" });
  const element = h(
    "div",
    {
      class: "chart",
      tabindex: 0,
      role: "group",
      "aria-roledescription": "chart",
      onpointermove: point,
      onpointerdown: point,
      onpointerleave: (event) => event.pointerType === "mouse" && moveTo(null),
      onblur: () => moveTo(null),
      onkeydown: step,
    },
    canvas,
    reading,
  );
  let picture;
  let frame;
  let chosen = null;

  function redraw() {
    if (!picture || !canvas.clientWidth) return;
    frame = picture.points.length ? draw(picture, canvas.clientWidth, canvas.clientHeight) : null;
    frame?.drawing.append(cursor);
    replace(canvas, frame?.drawing ?? h("p", { class: "muted" }, "There are no samples to draw."));
    moveTo(chosen);
  }

  function nearest(distance) {
    const distances = picture.points.map(([place]) => Math.abs(distance(place)));
    return distances.indexOf(distances.reduce((least, one) => Math.min(least, one)));
  }

  function point(event) {
    const offset = event.clientX - canvas.getBoundingClientRect().left;
    if (frame) moveTo(picture.points[nearest((place) => frame.x(place) - offset)][0]);
  }

  function step(event) {
    if (!frame || !(event.key in KEYS) || event.altKey || event.metaKey) return;
    event.preventDefault();
    const last = picture.points.length - 1;
    const from = chosen ?? picture.changes.at(-1)?.began ?? picture.points[last][0];
    const move = chosen === null && Math.abs(KEYS[event.key]) === 1 ? 0 : KEYS[event.key];
    moveTo(picture.points[Math.min(Math.max(nearest((place) => place - from) + move, 0), last)][0]);
  }

  function moveTo(wanted) {
    chosen = frame ? wanted : null;
    if (chosen === null) return [cursor, reading].forEach((part) => replace(part));
    const [place, value] = picture.points[nearest((other) => other - chosen)];
    const [x, y] = [frame.x(place), frame.y(value)];
    replace(
      cursor,
      svg("line", { x1: x, x2: x, y1: frame.top, y2: frame.bottom }),
      svg("circle", { cx: x, cy: y, r: 4 }),
    );
    const parts = [amount(value, picture.unit, CURSOR_DIGITS), picture.timed ? moment(place, true) : `row ${place}`];
    if (reading.textContent !== parts.join(" ")) replace(reading, h("strong", {}, parts[0]), " ", parts[1]);
    const left = Math.min(Math.max(x - reading.offsetWidth / 2, 0), canvas.clientWidth - reading.offsetWidth);
    reading.style.translate = `${left}px ${y - 44 < frame.top ? y + 16 : y - 44}px`;
  }

  const observer = new ResizeObserver(redraw);
  observer.observe(canvas);
  signal.addEventListener("abort", () => observer.disconnect());
  return {
    element,
    show(next, description) {
      picture = next;
      element.setAttribute("aria-label", `${description}. The arrow keys read its values.`);
      redraw();
    },
  };
}
