// What the browser keeps between visits. Where it forbids storage, things are kept until the page is left.

const kept = new Map();
// Services behind one proxy may differ only in their path.
const keyOf = (name) => `breakoutd ${location.pathname} ${name}`;

export function recall(name) {
  if (kept.has(name)) return kept.get(name);
  try {
    return sessionStorage.getItem(keyOf(name)) ?? localStorage.getItem(keyOf(name));
  } catch {
    return null;
  }
}

/** A null value forgets it. What is not `lasting` goes with the tab. */
export function remember(name, value, lasting = true) {
  kept.delete(name);
  try {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(keyOf(name));
    if (value !== null) (lasting ? localStorage : sessionStorage).setItem(keyOf(name), value);
  } catch {
    kept.set(name, value);
  }
}
