// Controls.

import { fill, h } from "./dom.js";
import { capital } from "./format.js";

export const field = (label, control) => {
  control.setAttribute("aria-label", label);
  return h("label.field", h("span", label), control);
};

/** An option is its value, or `[value, text]`. */
export function select(options, chosen, onchange) {
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  return h("select", { onchange: (event) => onchange?.(event.target.value) },
    pairs.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));
}

/** Buttons of which one is pressed: `[value, ...content]` each. It starts by choosing the first. */
export function chips(label, options, onchoose) {
  const buttons = options.map(([, ...content], i) =>
    h("button", { type: "button", onclick: () => choose(i) }, content));
  function choose(index) {
    buttons.forEach((button, i) => button.setAttribute("aria-pressed", i === index));
    onchoose(options[index][0]);
  }
  choose(0);
  return h("div.chips", { role: "group", "aria-label": label }, buttons);
}

export const refusal = (error) =>
  h("p.notice.red", { role: "alert" }, capital(error.message),
    error.status === 403 && " To use another key, press “Forget key” at the top of the page.");

/** A form that runs `submit` once at a time, and shows why it was refused. */
export function form(label, submit, ...children) {
  const button = h("button.button.primary", label);
  const outcome = h("div.stack");
  async function onsubmit(event) {
    event.preventDefault();
    fill(button, "Working…").disabled = true;
    fill(outcome);
    try {
      await submit();
    } catch (error) {
      fill(outcome, refusal(error));
    }
    fill(button, label).disabled = false;
  }
  return h("form.stack", { onsubmit }, children, h("div", button), outcome);
}

/** A form whose answer fills `slot`. An edit clears it, so that no answer stands beside another question. */
export function answeringForm(label, slot, answer, ...children) {
  let edits = 0;
  const element = form(label, async () => {
    fill(slot);
    const asked = edits;
    const content = await answer();
    if (asked === edits) fill(slot, content).firstChild.scrollIntoView({ block: "nearest" });
  }, children);
  const clear = () => {
    edits += 1;
    fill(slot);
  };
  element.addEventListener("input", clear);
  element.addEventListener("click", (event) => event.target.matches("button[type=button]") && clear());
  return element;
}

/** A button that saves the blob that `make` resolves to. */
export function download(label, name, make, kind = "") {
  const outcome = h("div.stack");
  const button = h(`button.button.${kind}`, { type: "button", onclick }, label);
  async function onclick() {
    button.disabled = true;
    fill(outcome);
    try {
      const href = URL.createObjectURL(await make());
      h("a", { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } catch (error) {
      fill(outcome, refusal(error));
    }
    button.disabled = false;
  }
  return h("div", button, outcome);
}
