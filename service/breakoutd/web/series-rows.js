// A list of series, each with its window as a sparkline.

import { h } from "./dom.js";
import { link, nameOf, tellingLabels } from "./parts.js";
import { amount, counted, formingIn } from "./words.js";

const stateOf = (series) => (series.alerting && formingIn(series)) || series.reason;

export function seriesRows(items, sparks) {
  const labelsOf = tellingLabels(items);
  const row = (series) =>
    h(
      "a",
      { class: "row series", href: link(`series/${series.series_id}`) },
      nameOf(series.metric, [...labelsOf(series), series.members ? `(${counted(series.members, "member")})` : ""]),
      sparks.ofSeries(series),
      h("span", { class: "last" }, series.last_value === null ? "" : amount(series.last_value, series.unit)),
      h("span", { class: series.alerting && !series.forming ? "reason muted" : "reason waiting" }, stateOf(series)),
    );
  return h(
    "ul",
    { class: "rows" },
    items.map((series) => h("li", {}, row(series))),
  );
}
