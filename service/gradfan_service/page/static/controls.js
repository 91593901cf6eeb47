// Controls that several cards share.

import { html, setText } from "./dom.js";
import { count } from "./format.js";

export const button = (text, onclick, attributes = {}) =>
  html("button", { type: "button", onclick, ...attributes }, text);

/** `options` are [value, text] pairs. */
export function select(options, attributes = {}) {
  return html(
    "select",
    attributes,
    options.map(([value, text]) => html("option", { value }, text)),
  );
}

export const inline = (label, control) => html("label", { class: "inline" }, label, control);

/** One choice among a few, as radio buttons. `options` maps each value to its text. */
export function toggle(label, options, chosen, onChoose) {
  const radios = Object.entries(options).map(([value, text]) => {
    const input = html("input", { type: "radio", name: label, checked: value === chosen });
    input.addEventListener("change", () => onChoose(value));
    return html("label", {}, input, html("span", {}, text));
  });
  return html("div", { class: "toggle", role: "radiogroup", "aria-label": label }, radios);
}

/** Previous and Next. They are marked unavailable, not disabled, since a disabled button drops the focus. */
export function stepper(label, onStep) {
  const step = (by) => (event) => event.currentTarget.getAttribute("aria-disabled") === "false" && onStep(by);
  const back = button("Previous", step(-1));
  const forward = button("Next", step(1));
  const place = html("span", { role: "status" });
  const element = html("nav", { class: "pager", "aria-label": label, hidden: true }, place, back, forward);
  function update(text, hasPrevious, hasNext) {
    setText(place, text);
    back.setAttribute("aria-disabled", !hasPrevious);
    forward.setAttribute("aria-disabled", !hasNext);
    element.hidden = !hasPrevious && !hasNext;
  }
  return { element, update };
}

/** Hands `draw` one page of a list at a time, so that 10,000 items never become 10,000 elements. */
export function pager(label, size, draw) {
  let items = [];
  let first = 0;
  const steps = stepper(label, (by) => turnTo(first + by * size));
  function turnTo(index) {
    first = index;
    const last = Math.min(first + size, items.length);
    draw(items.slice(first, last));
    steps.update(
      `${count(first + 1)}–${count(last)} of ${count(items.length)}`,
      first > 0,
      last < items.length,
    );
  }
  function setItems(list, { keepPlace = false } = {}) {
    items = list;
    turnTo(keepPlace && first < list.length ? first : 0);
  }
  return { element: steps.element, setItems };
}
