// One series: its window and history, what is forming in it, what was learned of it, and its breakouts.

import { get } from "./api.js";
import { detailCard, MARKERS_LISTED } from "./detail.js";
import { drawnOnChange, h } from "./dom.js";
import { age, aside, badge, breakoutRows, changeOf, chips, facts, link, markerList, pairs, time } from "./parts.js";
import { historyPicture, livePicture } from "./picture.js";
import { amount, counted, formingIn, inWords, sentence } from "./words.js";

const DROPS = { late: "came late", repeated: "repeated", ahead: "dated ahead" };

export function seriesView({ id, signal }) {
  const card = detailCard(signal, head, (series) => [
    markerList(series.markers.slice(0, MARKERS_LISTED)),
    learned(series),
  ]);
  const list = h("div");
  const showBreakouts = drawnOnChange(
    list,
    (breakouts) =>
      breakouts.length > 0 &&
      h(
        "section",
        { class: "card own" },
        h("header", {}, h("h2", {}, "Breakouts")),
        breakoutRows(breakouts, { named: false }),
      ),
  );

  async function refresh(signal) {
    const { points, history, breakouts: events, ...series } = await get(`v1/series/${id}`, {}, signal);
    const breakouts = events.map((one) => ({
      ...one,
      reverted_by: events.find(({ reverts }) => reverts === one.id)?.id,
    }));
    const { metric, labels, alerting, reason, markers, unit } = series;
    const picture = livePicture({ points, markers, unit }, breakouts);
    // Whether it reports now is for the badge to say, so a silence that has ended is no headline.
    const latest = picture.changes.findLast((one) => one.kind !== "silence" || !(one.reverts || one.reverted_by));
    const majors = breakouts.filter(({ severity }) => severity === "major");
    card.show({
      head: { metric, labels, alerting, reason, forming: formingIn(series), latest },
      foot: series,
      picture,
      history: historyPicture({ points, history, unit }, majors),
      description: `${metric} ${latest ? inWords(latest) : "has no breakout in this window"}`,
    });
    showBreakouts(breakouts);
    return metric;
  }

  const back = h("a", { class: "back", href: link("series") }, "All series");
  return { elements: [back, h("div", { class: "stack" }, card.element, list)], refresh };
}

const head = ({ metric, labels, alerting, reason, forming, latest }) => [
  h(
    "div",
    { class: "title" },
    badge(alerting ? "" : "waiting", sentence(reason)),
    h("h1", {}, metric),
    chips(labels, "series"),
  ),
  forming && h("p", { class: "forming waiting" }, h("strong", {}, "Not yet a breakout"), `: ${forming}`),
  latest && h("p", { class: "verdict" }, changeOf(latest)),
  latest
    ? h(
        "p",
        { class: "why" },
        h("strong", {}, sentence(latest.severity)),
        latest.reason && `: ${latest.reason}`,
        latest.kind !== "silence" && aside(". Began ", time(latest.timestamp), "."),
      )
    : !forming && h("p", { class: "muted" }, "No breakout in this window"),
];

function learned(series) {
  const { metric, labels, unit, last_value, last_timestamp, samples, reading, learned, smallest_change, members } =
    series;
  const known = (value) => value !== null && amount(value, unit);
  const drops = Object.entries(series.dropped).map(
    ([why, count]) => `${count.toLocaleString("en-US")} ${DROPS[why] ?? why}`,
  );
  const toMembers = link("series", { metric, label: pairs(labels) });
  return facts([
    ["Latest", last_timestamp && [known(last_value), aside(age(last_timestamp))]],
    ["Would report", smallest_change > 0 && `a lasting ±${known(smallest_change)}`],
    ["Level", known(learned.level)],
    ["Noise", known(learned.noise)],
    ["Trend", Boolean(learned.trend_per_hour) && `${known(learned.trend_per_hour)} an hour`],
    ["Cycle", learned.cycle],
    ["Read as", [reading, aside(counted(samples, "sample"))]],
    ["Merged from", members !== null && h("a", { href: toMembers }, counted(members, "member"))],
    ["Samples dropped", drops.join(", ")],
  ]);
}
