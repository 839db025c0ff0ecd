// One incident: what its breakouts share, the markers near it, and the breakouts themselves.

import { h } from "./dom.js";
import { age, badge, breakoutRow, chips, markerList, time } from "./parts.js";
import { counted, duration, sentence } from "./words.js";

export function headline({ count, returns, metrics, metric_count }) {
  const others = metric_count === 2 ? ` and ${metrics[1]}` : ` and ${counted(metric_count - 1, "more metric")}`;
  const noun = returns === count ? "return" : "breakout";
  const what = count === 1 ? sentence(noun) : counted(count, noun);
  return `${what} in ${metrics[0]}${metric_count > 1 ? others : ""}`;
}

function state({ count, open, reverted, returns }) {
  if (open) return badge("open", open === count ? "Open" : `${open.toLocaleString("en-US")} open`);
  if (returns === count) return badge("good", "Recovery");
  return reverted + returns >= count ? badge("good", "Reverted") : badge("", "Past");
}

export function incidentCard(incident, { heading, breakouts, sparks, footer }) {
  const spread = Date.parse(incident.last_began) - Date.parse(incident.began);
  const over = spread > 0 && `, over ${duration(spread)}`;
  return h(
    "article",
    { class: "card incident" },
    h(
      "header",
      {},
      h("div", { class: "title" }, state(incident), heading),
      h(
        "div",
        { class: "about" },
        h("span", { class: "muted" }, "Began ", time(incident.began, true), " (", age(incident.began), ")", over),
        chips(incident.labels),
      ),
      markerList(incident.markers, incident.began),
    ),
    h(
      "ul",
      { class: "rows" },
      breakouts.map((one) => breakoutRow(one, sparks.ofBreakout(one), incident.labels)),
    ),
    footer,
  );
}
