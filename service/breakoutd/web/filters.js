// The search box and filters above a list. They live in the address, so a filtered list can be linked to.

import { h, replace } from "./dom.js";
import { link } from "./parts.js";

const TYPING_MS = 200;
const LONGEST_SEARCH = 200;

export const BREAKOUT_MENUS = {
  open: ["State", { "": "Any state", true: "Open now" }],
  direction: ["Direction", { "": "Up or down", up: "Up", down: "Down" }],
};

export const filterChip = (text, onclick) =>
  h("button", { class: "chip removable", type: "button", "aria-label": `Remove filter ${text}`, onclick }, text);

/**
 * `menus` maps a parameter to `[label, {value: text}]`, and `switches` one to its label. A switch widens the list.
 * Returns the `element`, the current `values`, and `isSet()`. `onChange` is called after each change.
 */
export function filters({ section, parameters, menus = {}, switches = {}, onChange }) {
  const values = { q: parameters.get("q") ?? "", metric: parameters.get("metric"), label: parameters.getAll("label") };
  const pinned = h("span", { class: "chips" });
  let typing;

  function set(name, value) {
    values[name] = value;
    if (!element.isConnected) return;
    history.replaceState(null, "", link(section, values));
    showPinned();
    onChange();
  }

  function showPinned() {
    const chip = (text, name, rest) => filterChip(text, () => (set(name, rest), search.focus()));
    const others = (pair) => values.label.filter((other) => other !== pair);
    replace(
      pinned,
      values.metric ? chip(values.metric, "metric", null) : null,
      values.label.map((pair) => chip(pair, "label", others(pair))),
    );
  }

  const search = h("input", {
    type: "search",
    name: "q",
    value: values.q,
    maxlength: LONGEST_SEARCH,
    placeholder: "Search metrics and labels",
    "aria-label": "Search metrics and labels",
    "aria-keyshortcuts": "/",
    autocomplete: "off",
    autocapitalize: "none",
    spellcheck: "false",
    oninput() {
      clearTimeout(typing);
      typing = setTimeout(() => set("q", search.value.trim()), TYPING_MS);
    },
  });
  const selects = Object.entries(menus).map(([name, [label, options]]) => {
    values[name] = Object.hasOwn(options, parameters.get(name)) ? parameters.get(name) : "";
    return h(
      "select",
      { name, "aria-label": label, onchange: (event) => set(name, event.target.value) },
      Object.entries(options).map(([value, text]) => h("option", { value, selected: value === values[name] }, text)),
    );
  });
  const boxes = Object.entries(switches).map(([name, label]) => {
    values[name] = parameters.get(name) === "true";
    const onchange = (event) => set(name, event.target.checked);
    return h(
      "label",
      { class: "button check" },
      h("input", { type: "checkbox", name, checked: values[name], onchange }),
      label,
    );
  });
  const element = h("div", { class: "filters", role: "search" }, search, selects, boxes, pinned);
  const isSet = () => Object.entries(values).some(([name, value]) => !(name in switches) && value?.length > 0);
  showPinned();
  return { element, values, isSet };
}
