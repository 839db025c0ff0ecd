// One breakout, drawn from the samples that were kept around it.

import { get } from "./api.js";
import { chart } from "./chart.js";
import { drawnOnChange, h } from "./dom.js";
import { age, changeOf, chips, copyButton, facts, link, markerList, standing, time } from "./parts.js";
import { livePicture } from "./picture.js";
import { duration, figures, inWords } from "./words.js";

const MARKERS_LISTED = 5;

export function breakoutView({ id, signal }) {
  const plot = chart(signal);
  const [head, foot] = [h("header"), h("footer")];
  const card = h("article", { class: "card detail", hidden: true }, head, plot.element, foot);
  const showHead = drawnOnChange(head, (breakout) => [
    h("div", { class: "title" }, standing(breakout), h("h1", {}, breakout.metric), chips(breakout.labels)),
    h("p", { class: "verdict" }, changeOf(breakout)),
  ]);
  const showFoot = drawnOnChange(foot, ({ breakout, markers }) => [
    markerList(markers.slice(0, MARKERS_LISTED), breakout.timestamp),
    details(breakout),
    h(
      "p",
      { class: "actions" },
      h("a", { class: "button", href: link(`series/${breakout.series_id}`) }, "The series now"),
      h("a", { class: "button", href: link(`incidents/${id}`) }, "Its incident"),
      breakout.reverts && h("a", { class: "button", href: link(`breakouts/${breakout.reverts}`) }, "What it undoes"),
      breakout.reverted_by &&
        h("a", { class: "button", href: link(`breakouts/${breakout.reverted_by}`) }, "Its return"),
      copyButton("Copy link", () => location.href),
    ),
  ]);

  async function refresh(signal) {
    const reply = await get(`v1/breakouts/${id}/chart`, {}, signal);
    const { breakout, markers } = reply;
    const undoing = breakout.reverted_by && (await get(`v1/breakouts/${breakout.reverted_by}`, {}, signal));
    const title = `${breakout.metric} ${inWords(breakout)}`;
    card.hidden = false;
    showHead(breakout);
    plot.show(livePicture(reply, [{ ...breakout, undone: undoing ? Date.parse(undoing.timestamp) : null }]), title);
    showFoot({ breakout, markers });
    return title;
  }

  return { elements: [h("a", { class: "back", href: link("") }, "All incidents"), card], refresh };
}

function details(breakout) {
  const { timestamp, detected_at, kind, p_value, algorithm } = breakout;
  const [before, after] = figures(breakout);
  const measure = kind === "spread" ? "Spread" : "Median";
  const aside = (...parts) => h("span", { class: "muted" }, parts);
  return facts([
    ["Began", [time(timestamp, true), aside(age(timestamp))]],
    [
      "Confirmed",
      [time(detected_at, true), aside(`${duration(Date.parse(detected_at) - Date.parse(timestamp))} later`)],
    ],
    [`${measure} before`, before],
    [`${measure} after`, after],
    ["p-value", [String(Number(p_value.toPrecision(2))), aside(algorithm)]],
  ]);
}
