// Asks for the read token.

import { h } from "./dom.js";
import { notice } from "./parts.js";
import { recall, remember } from "./stored.js";

/** `refusal` is the service's answer to the token that is held now, which is then forgotten. */
export function signIn(refusal, onDone) {
  const wrong =
    refusal.status === 403 ? "That is the write token. This page needs the read token." : "That token is not valid.";
  const complaint = recall("token") !== null && h("p", { class: "up", role: "alert" }, wrong);
  remember("token", null);
  const token = h("input", { type: "password", name: "token", required: true, autocomplete: "current-password" });
  const lasting = h("input", { type: "checkbox", name: "lasting" });
  function onsubmit(event) {
    event.preventDefault();
    remember("token", token.value.trim(), lasting.checked);
    onDone();
  }
  const card = notice(
    "This service needs a token",
    complaint,
    h(
      "form",
      { class: "fields", onsubmit },
      // Password managers file a secret under a user's name.
      h("input", { hidden: true, value: "read token", autocomplete: "username" }),
      h("label", {}, "Read token", token),
      h("label", { class: "check" }, lasting, "Remember it on this device"),
      h("button", { class: "primary" }, "Sign in"),
    ),
  );
  card.classList.add("sign-in");
  return card;
}
