// Picks the view for the address, keeps it current, and says when something is wrong.

import { ApiError, request } from "./api.js";
import { h, replace } from "./dom.js";
import { follow } from "./live.js";
import { link, notice } from "./parts.js";
import { refresher } from "./refresher.js";
import { wireShell } from "./shell.js";
import { signIn } from "./sign-in.js";
import { recall } from "./stored.js";
import { breakoutView } from "./view-breakout.js";
import { changedView } from "./view-changed.js";
import { fileView } from "./view-file.js";
import { incidentView } from "./view-incident.js";
import { incidentsView } from "./view-incidents.js";
import { seriesListView } from "./view-series-list.js";
import { seriesView } from "./view-series.js";
import { sentence } from "./words.js";

// A view takes `{id, parameters, signal, reload}`. It returns `elements`, and a `refresh` that resolves to its title.
const ROUTES = [
  [/^$/, incidentsView, "incidents"],
  [/^incidents\/([\w-]+)$/, incidentView, "incidents"],
  [/^breakouts\/([\w-]+)$/, breakoutView, "incidents"],
  [/^changed$/, changedView, "changed"],
  [/^series$/, seriesListView, "series"],
  [/^series\/([\w-]+)$/, seriesView, "series"],
  [/^file$/, fileView, "file"],
];

// An incident's suspects are worked out just after its breakouts arrive, and the stream says nothing of them.
const SUSPECTS_MS = 2500;

const [main, banner, connection] = ["view", "banner", "connection"].map((id) => document.getElementById(id));
let visit = new AbortController();
let stream = new AbortController();
let current = null;
let secondLook;

const needsToken = (error) => error?.status === 401 || error?.status === 403;

function navigate() {
  visit.abort();
  visit = new AbortController();
  const [, path, search] = location.hash.match(/^#?\/?([^?]*?)\/?(?:\?(.*))?$/);
  const [pattern, makeView, section] = ROUTES.find(([candidate]) => candidate.test(path)) ?? [];
  for (const tab of document.querySelectorAll("nav a"))
    tab.ariaCurrent = tab.dataset.section === section ? "page" : null;
  document.getElementById("sign-out").hidden = recall("token") === null;
  if (!makeView) return showMissing("There is no such page");
  const [id, parameters, signal] = [path.match(pattern)[1], new URLSearchParams(search), visit.signal];
  const view = makeView({ id, parameters, signal, reload: () => current.now() });
  replace(main, view.elements);
  current = { view, ...refresher((attempt) => refresh(view, attempt), signal) };
}

async function refresh(view, signal) {
  let trouble = null;
  const readiness = request("readyz", {}, { signal }).then(
    () => null,
    (error) => error,
  );
  // A view can take seconds to fail while the service starts, and the reason should not wait for that.
  readiness.then((error) => error && !signal.aborted && showTrouble(error.message));
  try {
    document.title = `${await view.refresh(signal)} · breakoutd`;
  } catch (error) {
    if (signal.aborted) return true;
    if (!(error instanceof ApiError)) reportError(error);
    if (needsToken(error)) return showSignIn(error);
    if (error.status === 404) return showMissing(error.message, "Breakouts and idle series are kept only for a while.");
    trouble = error;
  }
  trouble = (await readiness) ?? trouble;
  if (!signal.aborted) showTrouble(trouble?.message);
  return !trouble;
}

function showTrouble(reason) {
  const compiling = "First start: the detector's kernels are being compiled, which takes a minute or so.";
  const text = !reason ? "" : reason.includes("compiling") ? compiling : sentence(reason);
  if (banner.textContent !== text) banner.textContent = text;
  banner.hidden = !text;
}

function showMissing(reason, hint = "") {
  visit.abort();
  showTrouble(null);
  document.title = "Not found · breakoutd";
  const why = h("p", { class: "muted" }, `${sentence(reason)}. ${hint}`);
  replace(main, notice("Not found", why, h("p", {}, h("a", { href: link("") }, "See recent incidents"))));
}

function showSignIn(refusal) {
  visit.abort();
  stream.abort();
  showTrouble(null);
  connection.textContent = "";
  document.getElementById("sign-out").hidden = true;
  replace(main, signIn(refusal, start));
  main.querySelector("[name=token]").focus();
}

/** A hidden tab gives its stream up, since a browser allows a host only six connections in all. */
function listen() {
  stream.abort();
  stream = new AbortController();
  if (document.hidden) return;
  const look = () => current?.view.ignoresBreakouts || current?.soon();
  const onNews = () => {
    look();
    clearTimeout(secondLook);
    secondLook = setTimeout(look, SUSPECTS_MS);
  };
  follow(stream.signal, onNews, (isLive, error) => {
    // Some views ask for nothing themselves. Any other trouble is theirs to tell.
    if (needsToken(error)) return showSignIn(error);
    connection.textContent = isLive ? "Live" : "Reconnecting";
    connection.className = isLive ? "live" : "";
  });
}

function start() {
  navigate();
  listen();
}

addEventListener("hashchange", () => {
  navigate();
  if (stream.signal.aborted) listen();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
// Only the sign-in form leaves the stream aborted.
document.addEventListener("visibilitychange", () => stream.signal.aborted || listen());
wireShell({
  onSignOut: start,
  onFile(file) {
    if (!current?.view.open || visit.signal.aborted) {
      history.pushState(null, "", link("file"));
      navigate();
    }
    current.view.open(file);
  },
});
start();
