// The front page: recent incidents, beside the series that are watched.

import { get, getFirst } from "./api.js";
import { drawnOnChange, h } from "./dom.js";
import { BREAKOUT_MENUS, filters } from "./filters.js";
import { firstSteps } from "./first-steps.js";
import { headline, incidentCard } from "./incident-card.js";
import { link, loading, moreButton, notice } from "./parts.js";
import { seriesRows } from "./series-rows.js";
import { sparks } from "./sparks.js";
import { counted } from "./words.js";

const PAGE = 10;
const ROWS_IN_A_CARD = 6;
const SERIES_BESIDE = 10;
// Listing series looks at every one of them, so a flood of breakouts must not repeat it each second.
const SERIES_FRESH_MS = 8000;
const HOURS = { "1h": 1, "24h": 24, "7d": 168 };
const MENUS = {
  ...BREAKOUT_MENUS,
  within: ["Time", { "": "Any time", "1h": "Last hour", "24h": "Last day", "7d": "Last week" }],
};

export function incidentsView({ parameters, signal, reload }) {
  let wanted = PAGE;
  let series = { items: [], asked: 0 };
  const lines = sparks(signal);
  const filter = filters({
    section: "",
    parameters,
    menus: MENUS,
    onChange() {
      [wanted, series.asked] = [PAGE, 0];
      reload();
    },
  });
  const [list, beside] = [
    h("div", { class: "stack" }, loading()),
    h("aside", { class: "card", "aria-label": "Series" }),
  ];

  function card(incident, selection) {
    const href = link(`incidents/${incident.id}`, selection);
    const hidden = incident.count - ROWS_IN_A_CARD;
    return incidentCard(incident, {
      heading: h("h2", {}, h("a", { href }, headline(incident))),
      breakouts: incident.breakouts.slice(0, ROWS_IN_A_CARD),
      sparks: lines,
      footer:
        hidden > 0 && h("a", { class: "more", href, "data-key": `more ${href}` }, counted(hidden, "more breakout")),
    });
  }

  const showIncidents = drawnOnChange(list, ({ page, selection, isFiltered, hasSeries }) => {
    if (!page.items.length) return nothing(isFiltered, hasSeries);
    const older = () => ((wanted += PAGE), reload());
    return [page.items.map((incident) => card(incident, selection)), page.next && moreButton("Older incidents", older)];
  });
  const showSeries = drawnOnChange(beside, ({ items, search }) => [
    h("header", { class: "title" }, h("h2", {}, "Series"), h("a", { href: link("series", search) }, "See all")),
    seriesRows(items, lines),
  ]);

  async function refresh(signal) {
    const { within, ...selection } = filter.values;
    const search = { q: selection.q, metric: selection.metric, label: selection.label };
    const since = within && new Date(Date.now() - HOURS[within] * 3_600_000).toISOString();
    const page = await getFirst(wanted, "v1/incidents", { ...selection, since }, signal);
    const state = { page, selection, isFiltered: filter.isSet() };
    // Incidents come from any replica's own index, so they show even while series cannot be listed.
    if (page.items.length) showIncidents(state);
    if (!series.items.length || Date.now() - series.asked > SERIES_FRESH_MS) {
      series = { ...(await get("v1/series", { ...search, limit: SERIES_BESIDE }, signal)), asked: Date.now() };
    }
    if (!page.items.length) showIncidents({ ...state, hasSeries: series.items.length > 0 });
    beside.hidden = !series.items.length;
    filter.element.hidden = beside.hidden && !page.items.length && !state.isFiltered;
    showSeries({ items: series.items, search });
    lines.renew();
    return "Incidents";
  }

  beside.hidden = true;
  const heading = h("h1", { class: "unseen" }, "Incidents");
  return { elements: [heading, filter.element, h("div", { class: "columns" }, list, beside)], refresh };
}

function nothing(isFiltered, hasSeries) {
  if (isFiltered) return notice("No breakouts match", h("p", {}, h("a", { href: link("") }, "Clear the filters")));
  if (!hasSeries) return firstSteps();
  const why = "Spikes, daily cycles and steady trends are ignored on purpose. A lasting change will appear here.";
  return notice("No breakouts", h("p", { class: "muted" }, why));
}
