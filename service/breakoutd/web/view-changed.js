// What changed at a moment, breakout or not. It reads every series, so it is asked once and not kept current.

import { get } from "./api.js";
import { h, replace } from "./dom.js";
import { filterChip } from "./filters.js";
import { age, badge, link, loading, markerList, notice, time } from "./parts.js";
import { sparks } from "./sparks.js";
import { evidenceRows, suspectName } from "./suspects.js";
import { counted, sentence } from "./words.js";

const MINUTES_AGO = [2, 5, 15, 60];
const TYPED = /^(?:(\d{4}-\d\d-\d\d)[ T])?(\d\d?):(\d\d)(?::(\d\d))?$/;

const dayOf = (date) => date.toLocaleDateString("sv");
const stamp = (time) => new Date(time).toISOString().replace(/\.\d+/, "");

/** A time with no zone is the browser's, and with no date the latest such. The service reads any other text. */
function momentOf(text) {
  const [, day, hour, minute, second = "00"] = text.match(TYPED) ?? [];
  const date = new Date(`${day ?? dayOf(new Date())}T${hour?.padStart(2, "0")}:${minute}:${second}`);
  if (!hour || Number.isNaN(date.getTime())) return text;
  if (!day && date > new Date()) date.setDate(date.getDate() - 1);
  return stamp(date);
}

function asTyped(at) {
  const date = new Date(at);
  if (!/^\d{4}-.*(Z|[+-]\d\d:\d\d)$/.test(at) || Number.isNaN(date.getTime())) return at;
  return `${dayOf(date)} ${date.toTimeString().slice(0, 8)}`;
}

export function changedView({ parameters, signal }) {
  const asked = { at: parameters.get("at") ?? "", by: parameters.get("by") ?? "", label: parameters.getAll("label") };
  const lines = sparks(signal);
  const results = h("div", { class: "stack" }, loading());
  let isAnswered = false;

  function ask(changes) {
    const address = link("changed", { ...asked, at: momentOf(at.value.trim()), by: by.value.trim(), ...changes });
    // The same question may have another answer by now.
    if (address === location.hash) dispatchEvent(new HashChangeEvent("hashchange"));
    else location.hash = address;
  }

  const plain = { autocomplete: "off", autocapitalize: "none", spellcheck: "false" };
  const at = h("input", { name: "at", value: asTyped(asked.at), placeholder: "14:05", ...plain });
  const by = h("input", { name: "by", value: asked.by, placeholder: "any label", ...plain });
  const earlier = (minutes) => {
    const onclick = () => ask({ at: stamp(Date.now() - minutes * 60_000) });
    return h("button", { type: "button", onclick }, `${minutes} min ago`);
  };
  const form = h(
    "form",
    { class: "filters question", onsubmit: (event) => (event.preventDefault(), ask()) },
    h("label", {}, h("strong", {}, "What changed at"), at),
    h("label", {}, "Group by", by),
    h("button", { class: "primary" }, "Ask"),
    h("span", { class: "earlier" }, MINUTES_AGO.map(earlier)),
    asked.label.map((pair) => filterChip(pair, () => ask({ label: asked.label.filter((other) => other !== pair) }))),
  );

  async function refresh(attempt) {
    if (isAnswered) return "What changed?";
    try {
      replace(
        results,
        answer(await get("v1/suspects", { ...asked, at: momentOf(asked.at) }, attempt), lines, !asked.at),
      );
    } catch (error) {
      if (error.status !== 400) throw error;
      const hint = h("p", { class: "muted" }, "Give a time such as 14:05, or 2024-01-03 14:05:30.");
      replace(
        results,
        notice("That cannot be answered", h("p", {}, sentence(error.message.replace(/^at: /, ""))), hint),
      );
    }
    isAnswered = true;
    return "What changed?";
  }

  return { elements: [h("h1", { class: "unseen" }, "What changed?"), form, results], refresh, ignoresBreakouts: true };
}

function answer({ at, compared, summary, items }, lines, isOfIncident) {
  const card = (suspect, place) =>
    h(
      "article",
      { class: "card" },
      h(
        "header",
        {},
        h(
          "div",
          { class: "title" },
          suspect.stands_out && badge("", `${place + 1}`),
          h("h3", {}, suspectName(suspect)),
        ),
        markerList(suspect.markers, at),
      ),
      evidenceRows(suspect, { spark: (moved) => lines.ofMove(moved, at) }),
    );
  const unsure = items.filter((suspect) => !suspect.stands_out);
  return [
    h(
      "section",
      { class: "findings", role: "status" },
      h("h2", {}, summary),
      at &&
        h(
          "p",
          { class: "muted" },
          ["At ", time(at, true), " (", age(at), ")", isOfIncident && ", when the largest incident began", ". "],
          compared > 0 && `${counted(compared, "series", "series")} compared.`,
        ),
    ),
    items.filter((suspect) => suspect.stands_out).map(card),
    unsure.length > 0 &&
      h(
        "details",
        {},
        h("summary", {}, `${counted(unsure.length, "other")} moved, without standing out`),
        h("div", { class: "stack" }, unsure.map(card)),
      ),
  ];
}
