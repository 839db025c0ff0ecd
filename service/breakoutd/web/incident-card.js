// One incident: its suspect, the markers near it, what its breakouts share, and the breakouts themselves.

import { h } from "./dom.js";
import { age, badge, breakoutRows, chips, link, markerList, pairs, time } from "./parts.js";
import { evidenceRows, suspectName } from "./suspects.js";
import { counted, duration, sentence } from "./words.js";

export const isMajor = ({ severity }) => severity === "major";

const isRecovery = ({ count, major, open_major, returns, breakouts }) =>
  !open_major &&
  (returns === count || (major > 0 && breakouts.filter((one) => isMajor(one) && one.reverts).length === major));

export function headline({ count, returns, metrics, metric_count }) {
  const others = metric_count === 2 ? ` and ${metrics[1]}` : ` and ${counted(metric_count - 1, "more metric")}`;
  const noun = returns === count ? "return" : "breakout";
  const what = count === 1 ? sentence(noun) : counted(count, noun);
  return `${what} in ${metrics[0]}${metric_count > 1 ? others : ""}`;
}

/** Its counts include minor breakouts, which page nobody. So the major ones decide, where they are all listed. */
function state(incident) {
  if (!isMajor(incident)) return badge("", "Minor");
  if (incident.open_major) return badge("open", "Open");
  if (isRecovery(incident)) return badge("good", "Recovery");
  const majors = incident.breakouts.filter(isMajor);
  const areAll = majors.length > 0 && majors.length === incident.major;
  const isOver = areAll
    ? majors.every((one) => one.reverted_by || one.reverts)
    : incident.reverted + incident.returns >= incident.count;
  return isOver ? badge("good", "Reverted") : badge("", "Past");
}

function evidence([first, ...others], { labels }, breakouts, isInFull) {
  // Where every breakout below is the suspect's, those that are listed need not be said twice.
  const isListed = (moved) => breakouts.some(({ series_id }) => series_id === moved.series_id);
  const isSaid = !others.length && !pairs(first.labels, labels).length && first.evidence.every(isListed);
  const rest = isInFull
    ? others.map((other) => [h("h3", {}, `Less likely: ${suspectName(other)}`), evidenceRows(other)])
    : others.length > 0 && h("p", { class: "muted" }, `Less likely: ${others.map(suspectName).join(", ")}`);
  const heading = h("h3", {}, `What moved most in ${suspectName(first)}`);
  return !isSaid && h("section", { class: "evidence" }, heading, evidenceRows(first, { shared: labels }), rest);
}

/** With `href`, it is one card of many, and its heading leads there. */
export function incidentCard(incident, { href, breakouts, sparks, footer }) {
  const suspects = isRecovery(incident) ? null : incident.suspects;
  const first = suspects?.[0];
  const title = [
    first && h("span", { class: "suspect" }, "Suspect: ", suspectName(first), h("span", { class: "unseen" }, ". ")),
    h("span", { class: "headline" }, headline(incident)),
  ];
  const spread = Date.parse(incident.last_began) - Date.parse(incident.began);
  const over = spread >= 1000 && `, over ${duration(spread)}`;
  const markers = new Map([...(first?.markers ?? []), ...incident.markers].map((marker) => [marker.id, marker]));
  const at = incident.breakouts[0]?.timestamp ?? incident.began;
  return h(
    "article",
    { class: "card incident", "data-key": incident.id },
    h(
      "header",
      {},
      h("div", { class: "title" }, state(incident), href ? h("h2", {}, h("a", { href }, title)) : h("h1", {}, title)),
      h(
        "div",
        { class: "about" },
        h("span", { class: "muted" }, "Began ", time(incident.began, true), " (", age(incident.began), ")", over),
        chips(incident.labels),
        h("a", { class: "then", href: link("changed", { at }) }, "What else changed then?"),
      ),
      markerList([...markers.values()], incident.began),
      first && evidence(suspects, incident, breakouts, !href),
      suspects?.length === 0 && h("p", { class: "muted" }, "No suspect stands out."),
    ),
    breakoutRows(breakouts, { spark: sparks.ofBreakout, shared: incident.labels }),
    footer,
  );
}
