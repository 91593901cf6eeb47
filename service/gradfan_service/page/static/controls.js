// Controls that several cards share.

import { html, setText, show, table, tableRow } from "./dom.js";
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

export const textInput = (placeholder, attributes = {}) =>
  html("input", { placeholder, autocomplete: "off", spellcheck: "false", ...attributes });

let suggestionLists = 0;

/**
 * A choice among `names`, or where they are null a text field that offers `suggestions`.
 * The value of `input` is "" until one is given.
 */
export function nameInput({ names, suggestions }, placeholder, attributes = {}) {
  const options = names && [["", placeholder], ...names.map((name) => [name, name])];
  const id = !names && suggestions ? `suggestions-${suggestionLists++}` : null;
  const input = names ? select(options, attributes) : textInput(placeholder, { ...attributes, list: id });
  const offered = id && suggestions.map((value) => html("option", { value }));
  return { input, elements: [input, id && html("datalist", { id }, offered)] };
}

export function checkbox(label) {
  const input = html("input", { type: "checkbox" });
  return { input, element: html("label", { class: "check" }, input, label) };
}

export const field = (label, control) => html("label", { class: "field" }, html("span", {}, label), control);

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

/** A table that stays on its page as its rows are renewed. `cellsOf(item)` is called only for that page. */
export function pagedTable(label, columns) {
  const body = html("div", { class: "scroll" });
  let toCells;
  const line = (item) => tableRow(columns, toCells(item));
  const pages = pager(label, 14, (items) => show(body, table(columns, items.map(line))));
  function setRows(items, cellsOf) {
    toCells = cellsOf;
    pages.setItems(items, { keepPlace: true });
  }
  return { elements: [body, pages.element], setRows };
}
