// Small pieces that several views show.

import { query } from "./api.js";
import { h } from "./dom.js";
import { toneOf } from "./picture.js";
import { ago, change, counted, duration, extent, jointOf, moment } from "./words.js";

export const link = (path, parameters = {}) => `#/${path}${query(parameters)}`;

/** Each label as "name=value", but for those that are `shared`, which are shown elsewhere. */
export const pairs = (labels, shared = {}) =>
  Object.entries(labels)
    .filter(([name, value]) => shared[name] !== value)
    .map(([name, value]) => `${name}=${value}`);

export const time = (text, zone = false) => h("time", { datetime: text, title: text }, moment(Date.parse(text), zone));

/** shell.js keeps it current. */
export const age = (text) => h("time", { datetime: text, "data-age": true }, ago(Date.parse(text)));

export const aside = (...parts) => h("span", { class: "muted" }, parts);

export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);

export const moreButton = (text, onclick) => h("button", { class: "more", type: "button", onclick }, text);

/** Each label links to the list, in `section`, of what else has it. */
export function chips(labels, section = "") {
  const chip = (pair) => h("a", { class: "chip", href: link(section, { label: pair }), title: pair }, pair);
  return Object.keys(labels).length > 0 && h("span", { class: "chips" }, pairs(labels).map(chip));
}

export function standing({ severity, open, reverts, reverted_by }) {
  if (open) return severity === "major" ? badge("open", "Open") : badge("", "Minor");
  if (reverted_by) return badge("good", "Reverted");
  return reverts ? badge("good", "Return") : badge("", "Past");
}

export const changeOf = (breakout) =>
  h(
    "span",
    { class: "change" },
    h("strong", { class: `${toneOf(breakout)} points-${breakout.direction}` }, change(breakout)),
    extent(breakout) && [h("span", { class: "comma" }, jointOf(breakout)), aside(extent(breakout))],
  );

/** A long name may go on in the next line after any of its words. */
const breakable = (name) => name.split(/(?<=[_.:/])/).map((word) => [word, h("wbr")]);

export const nameOf = (metric, labelTexts) =>
  h(
    "span",
    { class: "name", title: [metric, ...labelTexts].join(" ") },
    h("strong", {}, breakable(metric)),
    " ",
    aside(labelTexts.join(" ")),
  );

/** Rows may be too narrow for all their labels, so this gives first those that tell a row from the others. */
export function tellingLabels(items, shared = {}) {
  const uses = new Map();
  for (const pair of items.flatMap(({ labels }) => pairs(labels))) uses.set(pair, (uses.get(pair) ?? 0) + 1);
  return ({ labels }) => pairs(labels, shared).sort((one, other) => uses.get(one) - uses.get(other));
}

// An event names no more members than this, however many changed.
const MOST_MEMBERS = 20;

function membersOf({ members, labels }) {
  const others = members.length < MOST_MEMBERS ? counted(members.length - 1, "other") : "many others";
  return members
    .slice(0, 1)
    .map((first) => `in ${pairs(first, labels).join(" ")}${members[1] ? ` and ${others}` : ""}`);
}

/** `spark` gives a breakout's sparkline. Those of one series need not be `named`. */
export function breakoutRows(breakouts, { spark, shared, named = true }) {
  const labelsOf = tellingLabels(breakouts, shared);
  const row = (breakout) =>
    h(
      "a",
      { class: `row breakout ${breakout.severity}`, href: link(`breakouts/${breakout.id}`) },
      named && nameOf(breakout.metric, [...labelsOf(breakout), ...membersOf(breakout)]),
      spark?.(breakout),
      changeOf(breakout),
      h(
        "span",
        { class: "when muted" },
        time(breakout.timestamp),
        breakout.reverted_by && h("span", { class: "return" }, "reverted"),
      ),
      h(
        "span",
        { class: "why" },
        [breakout.severity === "minor" && "minor", breakout.reason].filter(Boolean).join(": "),
      ),
    );
  return h(
    "ul",
    { class: "rows" },
    breakouts.map((breakout) => h("li", {}, row(breakout))),
  );
}

/** With `began`, each says how long before or after that it was. */
export function markerList(markers, began) {
  const item = (marker) => {
    const lead = Date.parse(began) - Date.parse(marker.time);
    const distance =
      Math.abs(lead) >= 1000 ? `${duration(Math.abs(lead))} ${lead > 0 ? "before" : "after"} it began` : "as it began";
    const when = aside(time(marker.time), began && `, ${distance}`);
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
