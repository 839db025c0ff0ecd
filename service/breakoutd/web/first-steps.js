// What a service with no data shows: a command that sends it some.

import { h } from "./dom.js";
import { copyButton, link, notice } from "./parts.js";
import { recall } from "./stored.js";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function command() {
  const address = quoted(new URL("v1/samples", location.origin + location.pathname).href);
  const token = recall("token") ? ` -H "Authorization: Bearer $BREAKOUTD_WRITE_TOKEN"` : "";
  return [
    `awk -v now="$(date +%s)" 'BEGIN { for (i = 1; i <= 300; i++)`,
    `  printf "example.latency_ms %.1f %d\\n", (i > 240 ? 125 : 40) + 4 * rand(), now - 10 * (300 - i) }' |`,
    `  curl --data-binary @- ${address}${token}`,
  ].join("\n");
}

export const firstSteps = () =>
  notice(
    "No samples yet",
    h("p", {}, "This sends 300 samples of a latency that tripled ten minutes ago. Its breakout appears here at once."),
    h("pre", { tabindex: 0 }, h("code", {}, command())),
    h("p", {}, copyButton("Copy the command", command)),
    h(
      "p",
      { class: "muted" },
      "To watch what your Prometheus holds, start the service with ",
      h("code", {}, "--prometheus URL --query EXPR"),
      ". To send a file of history, run ",
      h("code", {}, `breakoutd publish FILE --url ${location.origin + location.pathname.replace(/\/$/, "")}`),
      ". Or ",
      h("a", { href: link("file") }, "try a file"),
      " without storing it.",
    ),
  );
