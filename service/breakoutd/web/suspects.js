// Suspects, as an incident's card and the view of a moment show them.

import { h } from "./dom.js";
import { changeOf, link, nameOf, pairs } from "./parts.js";

export const suspectName = ({ labels, evidence }) => pairs(labels).join(" ") || evidence[0].metric;

/** A series that moved, in the shape of a breakout. */
const asChange = (moved) => ({
  ...moved,
  direction: moved.kind === "silence" || moved.after < moved.before ? "down" : "up",
  relative_change: moved.before ? (moved.after - moved.before) / Math.abs(moved.before) : null,
});

/** Its series that moved most, without the labels that it has itself or that are `shared`. */
export function evidenceRows({ labels, evidence }, { shared = {}, spark = () => null } = {}) {
  const row = (moved) =>
    h(
      "a",
      { class: "row moved", href: link(`series/${moved.series_id}`) },
      nameOf(moved.metric, pairs(moved.labels, { ...shared, ...labels })),
      spark(moved),
      changeOf(moved),
    );
  return h(
    "ul",
    { class: "rows", "aria-label": "Evidence" },
    evidence.map((moved) => h("li", {}, row(asChange(moved)))),
  );
}
