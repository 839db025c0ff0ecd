// A list of series, each with its window as a sparkline.

import { h } from "./dom.js";
import { link, nameOf, pairs } from "./parts.js";
import { figure } from "./words.js";

export function seriesRows(items, sparks) {
  // A row may be too narrow for all its labels, so those that tell it from the others come first.
  const uses = new Map();
  for (const pair of items.flatMap(({ labels }) => pairs(labels))) uses.set(pair, (uses.get(pair) ?? 0) + 1);
  const telling = (labels) => pairs(labels).sort((one, other) => uses.get(one) - uses.get(other));
  const row = (series) =>
    h(
      "a",
      { class: "row series", href: link(`series/${series.series_id}`) },
      nameOf(series.metric, telling(series.labels)),
      sparks.ofSeries(series),
      h("span", { class: "last" }, series.last_value === null ? "" : figure(series.last_value)),
      h("span", { class: series.alerting ? "reason muted" : "reason waiting" }, series.reason),
    );
  return h(
    "ul",
    { class: "rows" },
    items.map((series) => h("li", {}, row(series))),
  );
}
