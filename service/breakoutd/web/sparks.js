// Sparklines for lists. Each is fetched only once it is on screen, so a long list costs no more than a short one.

import { get } from "./api.js";
import { h, replace } from "./dom.js";
import { sparkline } from "./drawing.js";
import { livePicture } from "./picture.js";

const FRESH_MS = 30_000;
// A browser opens six connections to a host. The rest are for the stream and for what the user asks for.
const AT_ONCE = 3;

/** The sparklines of one view. It stops when `signal` aborts. */
export function sparks(signal) {
  const known = new Map();
  const onScreen = new Set();
  let loading = 0;
  const observer = new IntersectionObserver(
    (entries) => {
      for (const { target, isIntersecting } of entries)
        onScreen[isIntersecting ? "add" : "delete"](target.dataset.path);
      loadMore();
    },
    { rootMargin: "200px" },
  );
  signal.addEventListener("abort", () => observer.disconnect());

  function loadMore() {
    for (const path of onScreen) {
      const spark = known.get(path);
      if (spark && loading < AT_ONCE && Date.now() - spark.loaded > FRESH_MS && !signal.aborted) load(path, spark);
    }
  }

  async function load(path, spark) {
    [loading, spark.loaded] = [loading + 1, Date.now()];
    try {
      const reply = await get(path, {}, signal);
      replace(spark.element, sparkline(spark.picture(reply)));
    } catch {
      // The row says all that matters without its sparkline.
    }
    loading -= 1;
    loadMore();
  }

  /** A new `version` has it fetched again at once. */
  function at(path, picture, version) {
    if (!known.has(path)) {
      known.set(path, { element: h("span", { class: "spark", "data-path": path }), loaded: 0, picture, version });
      observer.observe(known.get(path).element);
    }
    const spark = known.get(path);
    if (spark.version !== version) Object.assign(spark, { version, loaded: 0 });
    return spark.element;
  }

  return {
    ofBreakout: ({ id, severity }) =>
      at(`v1/breakouts/${id}/chart`, (reply) => livePicture(reply, [reply.breakout]), severity),
    ofSeries: ({ series_id, last_timestamp }) =>
      at(`v1/series/${series_id}`, (reply) => livePicture(reply, reply.breakouts), last_timestamp),
    /** For a series that moved at the moment `timestamp`. A window that has left that behind would mislead. */
    ofMove: (change, timestamp) =>
      at(`v1/series/${change.series_id}`, (reply) => {
        const picture = livePicture(reply, [{ ...change, timestamp, detected_at: timestamp }]);
        return picture.changes.length ? picture : { points: [] };
      }),
    /** Forgets those that have left the list, and renews the rest where they are stale. */
    renew() {
      for (const [path, { element }] of known) {
        if (element.isConnected) continue;
        observer.unobserve(element);
        known.delete(path);
        onScreen.delete(path);
      }
      loadMore();
    },
  };
}
