// A dropped file's breakouts. The service reads the file, as `breakoutd detect` would, and keeps nothing.

import { request } from "./api.js";
import { chart } from "./chart.js";
import { h, replace } from "./dom.js";
import { changeOf, notice, pairs } from "./parts.js";
import { filePicture } from "./picture.js";
import { counted, inWords, moment } from "./words.js";

// The service's own limit. Checking it here spares the upload.
const MAX_MIB = 16;
const BREAKOUTS_LISTED = 100;
// The reader's messages name the flag that settles a doubt. Each of these becomes a field.
const FLAGS = {
  "date-order": ["Order of dates", { dmy: "Day, month, year", mdy: "Month, day, year", ymd: "Year, month, day" }],
  decimal: ["Decimal mark", { ".": "Point: 1,234.5", ",": "Comma: 1.234,5" }],
  delimiter: ["Delimiter"],
  encoding: ["Encoding"],
  timezone: ["Time zone"],
  "time-column": ["Column of times"],
  "metric-column": ["Column of metric names"],
  "value-column": ["Column of values"],
  "label-column": ["Column that tells series apart"],
};

export function fileView({ signal, reload }) {
  let chosen = null;
  let shown = null;
  const results = h("div", { class: "stack", "aria-live": "polite" });
  const open = (file, options = {}) => file && ((chosen = { file, options }), reload());
  const onchange = () => (open(input.files[0]), (input.value = ""));
  const input = h("input", { type: "file", class: "unseen", onchange });
  const zone = h(
    "label",
    { class: "drop" },
    input,
    h("strong", {}, "Drop a CSV or JSON file here, or choose one"),
    h("span", { class: "muted" }, `Times and values, or values alone, up to ${MAX_MIB} MiB. Nothing is stored.`),
  );

  async function refresh(attempt) {
    if (chosen === shown) return "Try a file";
    const { file, options } = (shown = chosen);
    const retry = (more) => open(file, more);
    const refuse = (why) => replace(results, refusal(file, why, options, retry));
    zone.classList.add("used");
    if (file.size > MAX_MIB * 2 ** 20) {
      refuse(`It is larger than ${MAX_MIB} MiB. \`breakoutd detect\` takes larger files.`);
      return file.name;
    }
    replace(results, h("p", { class: "muted" }, `Reading ${file.name}…`));
    try {
      const parameters = Object.fromEntries(
        Object.entries(options).map(([flag, text]) => [flag.replace("-", "_"), text]),
      );
      const sending = { method: "POST", body: file, signal: attempt };
      const found = await (await request("internal/file", { ...parameters, name: file.name }, sending)).json();
      replace(results, findings(file, found, options, retry, signal));
    } catch (error) {
      if (attempt.aborted || error.status === 401) throw error;
      refuse(error.message);
    }
    return file.name;
  }

  const heading = h("h1", { class: "unseen" }, "Try a file");
  return { elements: [heading, h("div", { class: "stack" }, zone, results)], refresh, open, ignoresBreakouts: true };
}

const refusal = (file, why, options, retry) =>
  notice(`Cannot read ${file.name}`, h("p", {}, why), settings(why, options, retry));

/** A form for the flags that `text` names, and those that are set already. */
function settings(text, options, retry) {
  const field = ([name, [label, choices]]) => {
    const option = ([value, shown]) => h("option", { value, selected: options[name] === value }, shown);
    const control = choices
      ? h("select", { name }, Object.entries({ "": "Work it out", ...choices }).map(option))
      : h("input", { name, value: options[name] });
    return h("label", {}, h("span", {}, label, " ", h("code", { class: "muted" }, `--${name}`)), control);
  };
  const fields = Object.entries(FLAGS).filter(([name]) => text.includes(`--${name}`) || options[name]);
  const onsubmit = (event) => (event.preventDefault(), retry(Object.fromEntries(new FormData(event.target))));
  return (
    fields.length > 0 && h("form", { class: "fields", onsubmit }, fields.map(field), h("button", {}, "Read again"))
  );
}

function findings(file, { series, notes, timed }, options, retry, signal) {
  const sum = (count) => series.reduce((total, one) => total + count(one), 0);
  const total = sum((one) => one.breakouts.length);
  const samples = sum((one) => one.samples);
  const size = `${counted(samples, "sample")} of ${counted(series.length, "series", "series")}`;
  const ignored = !total && " Spikes, cycles and steady trends are ignored on purpose.";
  return [
    h(
      "section",
      { class: "findings" },
      h("h2", {}, `${total ? counted(total, "breakout") : "No breakouts"} in ${file.name}`),
      h("p", { class: "muted" }, `${size}.`, ignored),
      notes.map((note) => h("p", { class: "waiting" }, note)),
      settings(notes.join(" "), options, retry),
    ),
    series.map((one) => seriesCard(one, timed, signal)),
  ];
}

function seriesCard(series, timed, signal) {
  const { metric, labels, breakouts } = series;
  const plot = chart(signal);
  plot.show(filePicture(series, timed), `${metric}: ${breakouts.slice(0, 3).map(inWords).join("; ") || "no breakout"}`);
  const row = (breakout) => {
    const where = `${timed ? `${moment(breakout.place, true)}, ` : ""}row ${breakout.row}`;
    return h("li", {}, changeOf(breakout), " ", h("span", { class: "muted" }, where));
  };
  const hidden = breakouts.length - BREAKOUTS_LISTED;
  return h(
    "article",
    { class: "card detail" },
    h(
      "header",
      { class: "title" },
      h("h3", {}, metric),
      pairs(labels).map((pair) => h("span", { class: "chip" }, pair)),
    ),
    plot.element,
    h(
      "footer",
      {},
      breakouts.length ? h("ul", { class: "found" }, breakouts.slice(0, BREAKOUTS_LISTED).map(row)) : null,
      hidden > 0 && h("p", { class: "muted" }, `And ${counted(hidden, "more breakout")}.`),
    ),
  );
}
