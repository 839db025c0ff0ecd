// Keeps a view current: one refresh at a time, and never so often that the service is kept busy.

const REGULAR_MS = 10_000;
const TROUBLED_MS = 2000;
const SOONEST_MS = 700;
// After a refresh, it rests at least this many times as long as that took.
const REST = 3;

/** `work(signal)` resolves to whether all is well. It runs at once and then regularly, until `signal` aborts. */
export function refresher(work, signal) {
  let attempt = null;
  let timer;
  let restedAt = 0;
  let wanted = false;

  function wait(milliseconds) {
    clearTimeout(timer);
    timer = setTimeout(() => (document.hidden ? wait(REGULAR_MS) : now()), milliseconds);
  }

  /** Starts afresh, for what the user has just asked for. */
  async function now() {
    if (signal.aborted) return;
    clearTimeout(timer);
    attempt?.abort();
    const mine = (attempt = new AbortController());
    const started = Date.now();
    wanted = false;
    const isWell = await work(mine.signal);
    if (mine.signal.aborted) return;
    attempt = null;
    const rest = Math.max(SOONEST_MS, REST * (Date.now() - started));
    restedAt = Date.now() + Math.min(rest, REGULAR_MS / 2);
    wait(wanted ? restedAt - Date.now() : isWell ? REGULAR_MS : TROUBLED_MS);
  }

  /** For news from the service. However often it is called, one refresh follows. */
  function soon() {
    if (!wanted && !attempt) wait(restedAt - Date.now());
    wanted = true;
  }

  signal.addEventListener("abort", () => (clearTimeout(timer), attempt?.abort()));
  now();
  return { now, soon };
}
