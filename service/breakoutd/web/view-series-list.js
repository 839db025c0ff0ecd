// All series, a page at a time. The service does the searching.

import { getFirst } from "./api.js";
import { drawnOnChange, h } from "./dom.js";
import { filters } from "./filters.js";
import { firstSteps } from "./first-steps.js";
import { loading, moreButton, notice } from "./parts.js";
import { seriesRows } from "./series-rows.js";
import { sparks } from "./sparks.js";

const PAGE = 50;
const MENUS = { order: ["Order", { "": "By name", notable: "Most notable" }] };

export function seriesListView({ parameters, signal, reload }) {
  let wanted = PAGE;
  const lines = sparks(signal);
  const filter = filters({ section: "series", parameters, menus: MENUS, onChange: () => ((wanted = PAGE), reload()) });
  const list = h("div", {}, loading());
  const show = drawnOnChange(list, ({ items, next, isFiltered }) => {
    if (!items.length) return isFiltered ? notice("No series match") : firstSteps();
    const more = next && moreButton("More series", () => ((wanted += PAGE), reload()));
    return h("div", { class: "card" }, seriesRows(items, lines), more);
  });

  async function refresh(signal) {
    const page = await getFirst(wanted, "v1/series", filter.values, signal);
    show({ ...page, isFiltered: filter.isSet() });
    lines.renew();
    return "Series";
  }

  return { elements: [h("h1", { class: "unseen" }, "Series"), filter.element, list], refresh, ignoresBreakouts: true };
}
