// The card that a breakout and a series share: a heading, a chart of samples, one of history, and a footer.

import { chart } from "./chart.js";
import { drawnOnChange, h } from "./dom.js";
import { counted } from "./words.js";

export const MARKERS_LISTED = 5;
const HOUR = 3_600_000;

/** `head` and `foot` each render what `show` is given under that name. */
export function detailCard(signal, head, foot) {
  const [recent, past] = [chart(signal), chart(signal)];
  const [header, footer, caption] = [h("header"), h("footer"), h("h2")];
  const days = h("section", { class: "history" }, caption, past.element);
  const element = h("article", { class: "card detail", hidden: true }, header, recent.element, days, footer);
  const [showHead, showFoot] = [drawnOnChange(header, head), drawnOnChange(footer, foot)];

  function show({ head, foot, picture, history, description }) {
    element.hidden = false;
    days.hidden = !history;
    showHead(head);
    recent.show(picture, description);
    if (history) {
      const hours = Math.round((history.points.at(-1)[0] - history.points[0][0]) / HOUR);
      const length = hours < 48 ? counted(hours, "hour") : counted(Math.round(hours / 24), "day");
      caption.textContent = `${length} of history, as hourly medians`;
      past.show(history, caption.textContent);
    }
    showFoot(foot);
  }

  return { element, show };
}
