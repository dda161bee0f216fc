// Asking for an API key.

import { key } from "../api.js";
import { h } from "../dom.js";
import { field, form } from "../forms.js";
import { card } from "../parts.js";
import { refresh } from "../states.js";

export function keyView(refused) {
  const input = h("input", { type: "password", required: true, autocomplete: "off", size: 36 });
  function submit() {
    const secret = input.value.trim();
    if (!/^[!-~]+$/.test(secret)) throw new Error("a key has no spaces or accents; paste it again");
    key.set(secret);
    refresh();
  }
  return card({}, h("div.state",
    h("h2", "This service needs an API key"),
    h("p", "A read key shows everything. It is kept in this tab only, until you close it."),
    refused && h("p.notice.red", { role: "alert" }, "That key is unknown or revoked. Enter another."),
    form("Open the dashboard", submit, field("API key", input)),
    h("small", "To make one: ", h("code", "varserve keys create NAME --scope read"))));
}
