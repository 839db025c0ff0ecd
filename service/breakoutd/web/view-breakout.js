// One breakout, drawn from the samples that were kept around it, and the history that it was judged by.

import { get } from "./api.js";
import { detailCard, MARKERS_LISTED } from "./detail.js";
import { h } from "./dom.js";
import { age, aside, changeOf, chips, copyButton, facts, link, markerList, pairs, standing, time } from "./parts.js";
import { historyPicture, livePicture } from "./picture.js";
import { duration, figures, inWords } from "./words.js";

export function breakoutView({ id, signal }) {
  const card = detailCard(signal, head, foot);

  async function refresh(signal) {
    const reply = await get(`v1/breakouts/${id}/chart`, {}, signal);
    const { breakout, markers } = reply;
    const undoing = breakout.reverted_by && (await get(`v1/breakouts/${breakout.reverted_by}`, {}, signal));
    const description = `${breakout.metric} ${inWords(breakout)}`;
    card.show({
      head: breakout,
      foot: { breakout, markers },
      picture: livePicture(reply, [{ ...breakout, undone: undoing ? Date.parse(undoing.timestamp) : null }]),
      history: historyPicture(reply, [breakout], breakout),
      description,
    });
    return description;
  }

  return { elements: [h("a", { class: "back", href: link("") }, "All incidents"), card.element], refresh };
}

const head = (breakout) => [
  h("div", { class: "title" }, standing(breakout), h("h1", {}, breakout.metric), chips(breakout.labels)),
  h("p", { class: "verdict" }, changeOf(breakout)),
  h(
    "p",
    { class: "why" },
    h("strong", {}, breakout.severity === "major" ? "Major" : "Minor"),
    breakout.reason && `: ${breakout.reason}`,
  ),
];

function foot({ breakout, markers }) {
  const button = (text, ...address) => h("a", { class: "button", href: link(...address) }, text);
  return [
    markerList(markers.slice(0, MARKERS_LISTED), breakout.timestamp),
    details(breakout),
    members(breakout),
    h(
      "p",
      { class: "actions" },
      button("The series now", `series/${breakout.series_id}`),
      button("Its incident", `incidents/${breakout.id}`),
      button("What else changed then?", "changed", { at: breakout.timestamp }),
      breakout.reverts && button("What it undoes", `breakouts/${breakout.reverts}`),
      breakout.reverted_by && button("Its return", `breakouts/${breakout.reverted_by}`),
      copyButton("Copy link", () => location.href),
    ),
  ];
}

function members({ metric, labels, members }) {
  const chip = (member) => {
    const text = pairs(member, labels).join(" ");
    return h("a", { class: "chip", href: link("series", { metric, label: pairs(member) }), title: text }, text);
  };
  const list = h("span", { class: "chips" }, members.map(chip));
  return members.length > 0 && h("div", { class: "members" }, facts([["Members that changed", list]]));
}

function details(breakout) {
  const { timestamp, detected_at, major_at, kind, reverts, p_value, algorithm } = breakout;
  const later = (at) => [time(at, true), aside(`${duration(Date.parse(at) - Date.parse(timestamp))} later`)];
  const began = [time(timestamp, true), aside(age(timestamp))];
  if (kind === "silence") {
    return facts([
      [reverts ? "Back at" : "Last sample", began],
      ["Reported", !reverts && later(detected_at)],
    ]);
  }
  const [before, after] = figures(breakout);
  const measure = kind === "spread" ? "Spread" : "Median";
  return facts([
    ["Began", began],
    ["Confirmed", later(detected_at)],
    ["Proved major", Date.parse(major_at) > Date.parse(detected_at) && later(major_at)],
    [`${measure} before`, before],
    [`${measure} after`, after],
    ["p-value", [String(Number(p_value.toPrecision(2))), aside(algorithm)]],
  ]);
}
