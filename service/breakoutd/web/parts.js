// Small pieces that several views show.

import { query } from "./api.js";
import { h } from "./dom.js";
import { toneOf } from "./picture.js";
import { ago, change, duration, fromTo, moment } from "./words.js";

export const link = (path, parameters = {}) => `#/${path}${query(parameters)}`;

export const pairs = (labels) => Object.entries(labels).map(([name, value]) => `${name}=${value}`);

export const time = (text, zone = false) => h("time", { datetime: text, title: text }, moment(Date.parse(text), zone));

/** shell.js keeps it current. */
export const age = (text) => h("time", { datetime: text, "data-age": true }, ago(Date.parse(text)));

export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);

export const moreButton = (text, onclick) => h("button", { class: "more", type: "button", onclick }, text);

/** Each label links to the list, in `section`, of what else has it. */
export function chips(labels, section = "") {
  const chip = (pair) => h("a", { class: "chip", href: link(section, { label: pair }), title: pair }, pair);
  return Object.keys(labels).length > 0 && h("span", { class: "chips" }, pairs(labels).map(chip));
}

export function standing({ open, reverts, reverted_by }) {
  if (open) return badge("open", "Open");
  if (reverted_by) return badge("good", "Reverted");
  return reverts ? badge("good", "Return") : badge("", "Past");
}

export const changeOf = (breakout) =>
  h(
    "span",
    { class: "change" },
    h("strong", { class: `${toneOf(breakout)} points-${breakout.direction}` }, change(breakout)),
    h("span", { class: "comma" }, ", "),
    h("span", { class: "muted" }, fromTo(breakout)),
  );

export const nameOf = (metric, labelTexts) =>
  h(
    "span",
    { class: "name", title: [metric, ...labelTexts].join(" ") },
    h("strong", {}, metric),
    " ",
    h("span", { class: "muted" }, labelTexts.join(" ")),
  );

/** `shared` labels are shown elsewhere, so they are left out. */
export function breakoutRow(breakout, spark, shared = {}) {
  const own = Object.fromEntries(Object.entries(breakout.labels).filter(([name]) => !Object.hasOwn(shared, name)));
  const undone = breakout.reverted_by && h("span", { class: "return" }, "reverted");
  return h(
    "li",
    {},
    h(
      "a",
      { class: "row breakout", href: link(`breakouts/${breakout.id}`) },
      nameOf(breakout.metric, pairs(own)),
      spark ?? h("span"),
      changeOf(breakout),
      h("span", { class: "when muted" }, time(breakout.timestamp), undone),
    ),
  );
}

/** With `began`, each says how long before or after that it was. */
export function markerList(markers, began) {
  const item = (marker) => {
    const lead = Date.parse(began) - Date.parse(marker.time);
    const distance = lead ? `${duration(Math.abs(lead))} ${lead > 0 ? "before" : "after"} it began` : "as it began";
    const when = h("span", { class: "muted" }, time(marker.time), began && `, ${distance}`);
    return h("li", { title: pairs(marker.labels).join(" ") }, h("strong", {}, marker.text), " ", when);
  };
  return markers.length > 0 && h("ul", { class: "markers", "aria-label": "Markers" }, markers.map(item));
}

/** `[name, value]` pairs. One without a value is left out. */
export const facts = (entries) =>
  h(
    "dl",
    { class: "facts" },
    entries.map(([name, value]) => value && h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );

export const notice = (title, ...body) => h("section", { class: "card notice" }, h("h2", {}, title), body);

export const loading = () => h("p", { class: "card notice loading muted" }, "Waiting for the service…");

/** Copies `text()`. A browser has no clipboard for a page on plain HTTP, unless that is on loopback. */
export function copyButton(label, text) {
  async function onclick({ currentTarget: button }) {
    button.textContent = await navigator.clipboard.writeText(text()).then(
      () => "Copied",
      () => "Not allowed",
    );
    setTimeout(() => (button.textContent = label), 1500);
  }
  return Boolean(navigator.clipboard) && h("button", { type: "button", onclick }, label);
}
