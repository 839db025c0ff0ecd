// One incident, with all its breakouts.

import { getFirst } from "./api.js";
import { drawnOnChange, h } from "./dom.js";
import { BREAKOUT_MENUS, filters } from "./filters.js";
import { headline, incidentCard } from "./incident-card.js";
import { link, moreButton } from "./parts.js";
import { sparks } from "./sparks.js";

const PAGE = 100;

export function incidentView({ id, parameters, signal, reload }) {
  let wanted = PAGE;
  const lines = sparks(signal);
  const onChange = () => ((wanted = PAGE), reload());
  const filter = filters({ section: `incidents/${id}`, parameters, menus: BREAKOUT_MENUS, onChange });
  const body = h("div");
  const show = drawnOnChange(body, (incident) =>
    incident
      ? incidentCard(incident, {
          breakouts: incident.breakouts,
          sparks: lines,
          footer: incident.next && moreButton("More breakouts", () => ((wanted += PAGE), reload())),
        })
      : h("p", { class: "card notice" }, "No breakout of this incident matches."),
  );

  async function refresh(signal) {
    const incident = await getFirst(wanted, `v1/incidents/${id}`, filter.values, signal, "breakouts").catch((error) => {
      if (error.status !== 404 || !filter.isSet()) throw error;
    });
    show(incident ?? null);
    lines.renew();
    return incident ? headline(incident) : "Incident";
  }

  return { elements: [h("a", { class: "back", href: link("") }, "All incidents"), filter.element, body], refresh };
}
