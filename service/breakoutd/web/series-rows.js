// A list of series, each with its window as a sparkline.

import { h } from "./dom.js";
import { link, nameOf, pairs } from "./parts.js";
import { figure } from "./words.js";

export function seriesRows(items, sparks) {
  const row = (series) =>
    h(
      "a",
      { class: "row series", href: link(`series/${series.series_id}`) },
      nameOf(series.metric, pairs(series.labels)),
      sparks.ofSeries(series),
      h("span", { class: "last" }, series.last_value === null ? "" : figure(series.last_value)),
      h("span", { class: series.alerting ? "reason muted" : "reason waiting" }, series.reason),
    );
  return h("ul", { class: "rows" }, items.map((series) => h("li", {}, row(series))));
}
