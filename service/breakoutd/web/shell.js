// What works on every view: the theme, shortcuts, signing out, dropping a file, and ages that stay current.

import { recall, remember } from "./stored.js";
import { ago } from "./words.js";

const AGE_TICK_MS = 15_000;
const root = document.documentElement;
const onClick = (id, action) => document.getElementById(id).addEventListener("click", action);

export function wireShell({ onSignOut, onFile }) {
  wireTheme();
  wireDrop(onFile);
  onClick("skip", () => document.getElementById("view").focus());
  onClick("sign-out", () => (remember("token", null), onSignOut()));
  addEventListener("keydown", (event) => {
    const search = document.querySelector("input[type=search]");
    if (event.key !== "/" || !search || event.target.matches("input, select") || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    search.focus();
  });
  setInterval(() => {
    for (const age of document.querySelectorAll("[data-age]")) age.textContent = ago(Date.parse(age.dateTime));
  }, AGE_TICK_MS);
}

/** The page follows the system, until the button picks the other theme. */
function wireTheme() {
  const system = () => (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  root.dataset.theme = recall("theme") ?? "";
  onClick("theme", () => {
    const wanted = (root.dataset.theme || system()) === "dark" ? "light" : "dark";
    remember("theme", wanted === system() ? null : wanted);
    root.dataset.theme = recall("theme") ?? "";
  });
}

function wireDrop(onFile) {
  const hasFiles = (event) => event.dataTransfer?.types.includes("Files");
  addEventListener("dragover", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    root.classList.add("dragging");
  });
  addEventListener("dragleave", (event) => event.relatedTarget || root.classList.remove("dragging"));
  addEventListener("drop", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    root.classList.remove("dragging");
    onFile(event.dataTransfer.files[0]);
  });
}
