// The front page: recent incidents, beside the series that are watched.

import { get, getFirst } from "./api.js";
import { drawnOnChange, h } from "./dom.js";
import { BREAKOUT_MENUS, filters } from "./filters.js";
import { firstSteps } from "./first-steps.js";
import { incidentCard, isMajor } from "./incident-card.js";
import { link, loading, moreButton, notice } from "./parts.js";
import { seriesRows } from "./series-rows.js";
import { sparks } from "./sparks.js";
import { counted } from "./words.js";

const PAGE = 10;
const ROWS_IN_A_CARD = 6;
const SERIES_BESIDE = 10;
// One metric on many hosts must not fill the side list, so more are asked for and a few of each are kept.
const [SERIES_ASKED, OF_ONE_METRIC] = [50, 3];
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
    switches: { minor: "Minor too" },
    onChange() {
      [wanted, series.asked] = [PAGE, 0];
      reload();
    },
  });
  const [list, beside] = [
    h("div", { class: "stack" }, loading()),
    h("aside", { class: "card", "aria-label": "Series" }),
  ];

  function card(incident, selection, minor) {
    const href = link(`incidents/${incident.id}`, selection);
    const listed = minor || !incident.major ? incident.breakouts : incident.breakouts.filter(isMajor);
    const breakouts = listed.slice(0, ROWS_IN_A_CARD);
    const majors = incident.major - breakouts.filter(isMajor).length;
    const minors = incident.count - breakouts.length - majors;
    const rest = [
      majors > 0 && counted(majors, "more major breakout"),
      minors > 0 && counted(minors, "minor breakout"),
    ];
    const text = rest.filter(Boolean).join(" and ");
    const footer = text && h("a", { class: "more", href, "data-key": "more" }, text);
    return incidentCard(incident, { href, breakouts, sparks: lines, footer });
  }

  const showIncidents = drawnOnChange(list, ({ page, values, isFiltered, hasSeries }) => {
    if (!page.items.length) return nothing(values, isFiltered, hasSeries);
    const { within, minor, ...selection } = values;
    const older = page.next && moreButton("Older incidents", () => ((wanted += PAGE), reload()));
    return [page.items.map((incident) => card(incident, selection, minor)), older];
  });
  const showSeries = drawnOnChange(beside, ({ items, search }) => [
    h(
      "header",
      { class: "title" },
      h("h2", {}, "Notable series"),
      h("a", { href: link("series", search) }, "See all"),
    ),
    seriesRows(items, lines),
  ]);

  async function refresh(signal) {
    const { within, minor, ...selection } = filter.values;
    const search = { q: selection.q, metric: selection.metric, label: selection.label };
    const since = within && new Date(Date.now() - HOURS[within] * 3_600_000).toISOString();
    const page = await getFirst(wanted, "v1/incidents", { ...selection, since, severity: !minor && "major" }, signal);
    const state = { page, values: filter.values, isFiltered: filter.isSet() };
    // Incidents come from any replica's own index, so they show even while series cannot be listed.
    if (page.items.length) showIncidents(state);
    if (!series.items.length || Date.now() - series.asked > SERIES_FRESH_MS) {
      const notable = await get("v1/series", { ...search, order: "notable", limit: SERIES_ASKED }, signal);
      series = { items: notable.items, asked: Date.now() };
    }
    if (!page.items.length) showIncidents({ ...state, hasSeries: series.items.length > 0 });
    const items = worthListing(series.items, page.items);
    beside.hidden = !items.length;
    filter.element.hidden = !series.items.length && !page.items.length && !state.isFiltered;
    showSeries({ items, search });
    lines.renew();
    return "Incidents";
  }

  beside.hidden = true;
  const heading = h("h1", { class: "unseen" }, "Incidents");
  return { elements: [heading, filter.element, h("div", { class: "columns" }, list, beside)], refresh };
}

function worthListing(notable, incidents) {
  // Pods that are gone moved long ago, if at all.
  const open = new Set(incidents.flatMap(({ breakouts }) => breakouts.map((one) => one.open && one.series_id)));
  const series = notable.filter(({ reason, series_id }) => !reason.startsWith("silent") || open.has(series_id));
  const byMetric = Map.groupBy(series, ({ metric }) => metric);
  return series.filter((one) => byMetric.get(one.metric).indexOf(one) < OF_ONE_METRIC).slice(0, SERIES_BESIDE);
}

function nothing(values, isFiltered, hasSeries) {
  if (!isFiltered && !hasSeries) return firstSteps();
  const button = (text, parameters) => h("a", { class: "button", href: link("", parameters) }, text);
  const why = values.minor
    ? "Spikes, daily cycles and steady trends are ignored on purpose. A lasting change will appear here."
    : "A lasting change is major when it is large for its series, and new to it. It will appear here.";
  return notice(
    `No ${values.minor ? "" : "major "}breakouts${isFiltered ? " match" : ""}`,
    !isFiltered && h("p", { class: "muted" }, why),
    h(
      "p",
      { class: "actions" },
      !values.minor && button("Show minor ones", { ...values, minor: true }),
      isFiltered && button("Clear the filters", { minor: values.minor }),
    ),
  );
}
