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
const identity = (element) => element.dataset.key ?? element.getAttribute("href") ?? element.textContent;

/** Replaces an element's children. Keyboard focus moves to whatever takes the focused element's place. */
export function replace(element, ...children) {
  const focused = element.contains(document.activeElement) && document.activeElement;
  element.replaceChildren(...present(children));
  if (focused && focused !== element && document.activeElement !== focused) {
    const twin = [...element.querySelectorAll(FOCUSABLE)].find((other) => identity(other) === identity(focused));
    twin?.focus({ preventScroll: true });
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
