// Builds elements. A string only ever becomes a text node or an attribute's value, so names and labels stay text.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

export const h = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const FOCUSABLE = "a, button, [tabindex]";
const identity = (element) => element.getAttribute("href") ?? element.textContent;
/** Tells apart those with one identity, such as a label that several cards have. */
const keyOf = (element) => element.closest("[data-key]")?.dataset.key;

/** Replaces an element's children. Keyboard focus moves to whatever takes the focused element's place. */
export function replace(element, ...children) {
  const focused = element.contains(document.activeElement) && document.activeElement;
  element.replaceChildren(...present(children));
  if (focused && focused !== element && document.activeElement !== focused) {
    const twins = [...element.querySelectorAll(FOCUSABLE)].filter((other) => identity(other) === identity(focused));
    (twins.find((other) => keyOf(other) === keyOf(focused)) ?? twins[0])?.focus({ preventScroll: true });
  }
}

/** Returns `show(data)`, which draws `render(data)` into the element unless that data is drawn already. */
export function drawnOnChange(element, render) {
  let drawn;
  return (data) => {
    const text = JSON.stringify(data);
    if (text !== drawn) replace(element, render(data));
    drawn = text;
  };
}
