// A list in the form that grows by a row at a time. Each row names something and gives it two numbers.

import { button, nameInput, textInput } from "./controls.js";
import { html } from "./dom.js";
import { readNumber } from "./typed-numbers.js";

/** Such as ("bound", "parameter", {names: ["a", "b"]}, ["low", "high"]). `choices` are as for `nameInput`. */
export function pairRows(noun, subject, choices, labels, { needsBoth = false } = {}) {
  const rows = new Set();
  const list = html("div", { class: "stack pair-rows" });
  const add = button(`Add a ${noun}`, addRow, { class: "link" });

  function addRow() {
    const { input: name, elements } = nameInput(choices, subject, {
      "aria-label": `${subject} of the ${noun}`,
    });
    const inputs = labels.map((label) => textInput(label, { "aria-label": `${label} of the ${noun}` }));
    const row = { name, inputs };
    const remove = button("×", removeRow, { "aria-label": `Remove the ${noun}` });
    const element = html("div", { role: "group", "aria-label": noun }, elements, inputs, remove);

    function removeRow() {
      rows.delete(row);
      element.remove();
      add.focus();
    }

    rows.add(row);
    list.append(element);
    name.focus();
  }

  function readRow({ name: { value }, inputs }) {
    const name = value.trim();
    const isGiven = inputs.map((input) => input.value.trim() !== "");
    if (!name) throw new Error(`A ${noun} needs its ${subject}.`);
    if (!isGiven.includes(true)) throw new Error(`The ${noun} on ${name} has no number.`);
    const read = (input, i) =>
      isGiven[i] || needsBoth ? readNumber(input.value, `The ${labels[i]} of ${name}`) : null;
    return [name, inputs.map(read)];
  }

  /** [name, [number, number]] for each row that is not blank. A number that was left out is null. */
  function read() {
    const filled = [...rows].filter(({ name, inputs }) =>
      [name, ...inputs].some(({ value }) => value.trim()),
    );
    const pairs = filled.map(readRow);
    const twice = pairs.find(([name], i) => pairs.findIndex(([other]) => other === name) < i);
    if (twice) throw new Error(`${twice[0]} has two ${noun}s. Give both its numbers in one row.`);
    return pairs;
  }

  const title = html("strong", {}, `${noun[0].toUpperCase()}${noun.slice(1)}s`);
  return { element: html("div", { class: "pairs" }, html("header", {}, title, add), list), read };
}
