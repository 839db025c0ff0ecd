// One series: its window, what was learned of it, and its breakouts.

import { get } from "./api.js";
import { chart } from "./chart.js";
import { drawnOnChange, h } from "./dom.js";
import { age, badge, breakoutRow, changeOf, chips, facts, link, markerList, time } from "./parts.js";
import { livePicture } from "./picture.js";
import { counted, duration, figure, inWords, sentence } from "./words.js";

const MARKERS_LISTED = 5;

export function seriesView({ id, signal }) {
  const plot = chart(signal);
  const [head, foot, history] = [h("header"), h("footer"), h("div")];
  const card = h("article", { class: "card detail", hidden: true }, head, plot.element, foot);
  const showHead = drawnOnChange(head, ({ metric, labels, alerting, reason, latest }) => [
    h(
      "div",
      { class: "title" },
      badge(alerting ? "" : "waiting", sentence(reason)),
      h("h1", {}, metric),
      chips(labels, "series"),
    ),
    h(
      "p",
      { class: "verdict" },
      latest ? verdict(latest) : h("span", { class: "muted" }, "No breakout in this window"),
    ),
  ]);
  const showFoot = drawnOnChange(foot, (series) => [
    markerList(series.markers.slice(0, MARKERS_LISTED)),
    learned(series),
  ]);
  const showHistory = drawnOnChange(
    history,
    (breakouts) =>
      breakouts.length > 0 &&
      h(
        "section",
        { class: "card" },
        h("header", {}, h("h2", {}, "Breakouts")),
        h(
          "ul",
          { class: "rows" },
          breakouts.map((breakout) => breakoutRow(breakout, null, breakout.labels)),
        ),
      ),
  );

  async function refresh(signal) {
    const series = await get(`v1/series/${id}`, {}, signal);
    const { metric, labels, alerting, reason, breakouts } = series;
    const picture = livePicture(series, breakouts);
    const latest = picture.changes.at(-1);
    card.hidden = false;
    showHead({ metric, labels, alerting, reason, latest });
    plot.show(picture, `${metric} ${latest ? inWords(latest) : "has no breakout in this window"}`);
    showFoot(series);
    showHistory(breakouts);
    return metric;
  }

  const back = h("a", { class: "back", href: link("series") }, "All series");
  return { elements: [back, h("div", { class: "stack" }, card, history)], refresh };
}

const verdict = (breakout) => [
  changeOf(breakout),
  " ",
  h(
    "small",
    { class: "muted" },
    "Began ",
    time(breakout.timestamp),
    ", confirmed ",
    duration(breakout.confirmed - breakout.began),
    " later",
  ),
];

function learned({ last_value, last_timestamp, samples, reading, learned, smallest_change }) {
  const known = (value, unit = "") => value !== null && figure(value) + unit;
  return facts([
    ["Latest", last_timestamp && [figure(last_value), h("span", { class: "muted" }, age(last_timestamp))]],
    ["Would alert on", smallest_change !== null && `a lasting ±${figure(smallest_change)}`],
    ["Level", known(learned.level)],
    ["Noise", known(learned.noise)],
    ["Trend", Boolean(learned.trend_per_hour) && known(learned.trend_per_hour, " an hour")],
    ["Cycle", learned.cycle],
    ["Read as", [reading, h("span", { class: "muted" }, counted(samples, "sample"))]],
  ]);
}
