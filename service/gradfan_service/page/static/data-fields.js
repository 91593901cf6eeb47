// The form's fields for a fit's data: pasted, chosen or dropped, and shown as they were understood.

import { checkbox, field, select, textInput } from "./controls.js";
import { fitRequest, guessRoles, rolesFor } from "./data-columns.js";
import { html, note, setNotice, show } from "./dom.js";
import { counted, exact } from "./format.js";
import { decode, isGap, isNumeral, readCell } from "./table-cells.js";
import { readTable } from "./table-text.js";
import { readNumber } from "./typed-numbers.js";

// Several times what 100,000 outputs with their times and uncertainties take.
const LARGEST_FILE_MB = 20;
const MOST_COLUMNS = 200;
const SHOWN_CELLS = 3;

export function dataFields(outputs) {
  const placeholder = "Paste a column, or a table:\ntime, voltage\n0, 4.19\n60, 4.07";
  const text = html("textarea", { rows: 5, wrap: "off", spellcheck: "false", placeholder, oninput: preview });
  const file = html("input", {
    type: "file",
    "aria-label": "Read a file",
    onchange: () => load(file.files[0]),
  });
  const columns = html("ul", { class: "columns", "aria-label": "Columns" });
  const problem = html("p", { class: "notice warn", role: "status", hidden: true });
  const uncertainty = textInput("one standard deviation; estimated if empty");
  const residuals = checkbox("No data: the outputs are residuals");
  let choices = [];
  let layout = null;

  text.addEventListener("drop", (event) => {
    if (event.dataTransfer.files.length === 0) return;
    event.preventDefault();
    load(event.dataTransfer.files[0]);
  });

  async function load(chosen) {
    if (!chosen) return;
    // Emptied first, so that a file that cannot be read does not leave the last one's data to be fitted.
    text.value = "";
    preview();
    try {
      if (chosen.size > LARGEST_FILE_MB * 1e6) throw new Error(`It is over ${LARGEST_FILE_MB} MB.`);
      text.value = decode(new Uint8Array(await chosen.arrayBuffer()));
      preview();
    } catch (error) {
      setNotice(problem, `${chosen.name}: ${error.message}`);
    }
    // So that choosing the same file again, after an edit, reads it again.
    file.value = "";
  }

  function preview() {
    residuals.element.hidden = text.value.trim() !== "";
    setNotice(problem, null);
    show(columns);
    try {
      if (residuals.element.hidden) list(readTable(text.value));
    } catch (error) {
      setNotice(problem, error.message);
    }
  }

  function list(table) {
    if (table.columns.length > MOST_COLUMNS) {
      throw new Error(`The data have over ${MOST_COLUMNS} columns. Put each series in one column.`);
    }
    const roles = guessRoles(table, outputs);
    const titles = table.columns.map(({ heading }, index) => heading || `Column ${index + 1}`);
    // Mending a cell must not undo what the user chose.
    if (layout !== JSON.stringify([titles, roles])) {
      layout = JSON.stringify([titles, roles]);
      choices = table.columns.map((column, index) => {
        const choice = select(rolesFor(column, outputs), { "aria-label": `Meaning of ${titles[index]}` });
        choice.value = roles[index];
        return choice;
      });
    }
    const item = ({ cells }, index) =>
      html(
        "li",
        {},
        html("div", {}, html("strong", {}, titles[index]), note(sample(cells, table.mark))),
        choices[index],
      );
    show(columns, table.columns.map(item));
  }

  function read() {
    const stated = uncertainty.value.trim() ? readNumber(uncertainty.value, "The uncertainty") : null;
    if (!text.value.trim()) {
      if (!residuals.input.checked) throw new Error("A fit needs data. Paste them, or choose a file.");
      return stated === null ? {} : { uncertainty: stated };
    }
    if (!problem.hidden) throw new Error(problem.textContent);
    const roles = choices.map(({ value }) => value);
    return fitRequest(readTable(text.value), roles, stated);
  }

  const parts = [
    field("Data", text),
    file,
    problem,
    columns,
    residuals.element,
    field("Uncertainty", uncertainty),
  ];
  return { element: html("div", { class: "stack data" }, parts), read };
}

/** As they were read, so that a wrong decimal mark would show. */
function sample(cells, mark) {
  const gaps = cells.filter(isGap).length;
  const asRead = (cell) => (isGap(cell) || isNumeral(cell) ? exact(readCell(cell, mark, "The data")) : cell);
  const first = cells.slice(0, SHOWN_CELLS).map(asRead);
  const tally = counted(cells.length, "row") + (gaps ? `, ${counted(gaps, "gap")}` : "");
  return `${tally}: ${first.join(", ")}${cells.length > SHOWN_CELLS ? ", …" : ""}`;
}
