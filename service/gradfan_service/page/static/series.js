// Outputs named cp[0], cp[1], … are one series: chosen by entry, and drawn as a curve.

import { inline, select } from "./controls.js";
import { html } from "./dom.js";
import { count } from "./format.js";

// Two entries make no curve, and are easier to pick by name.
const SHORTEST_SERIES = 3;

/** Each group is {name, outputs}, with the positions of a series' entries or of one output on its own. */
export function groupOutputs(names) {
  const stems = new Map();
  names.forEach((name, output) => {
    const stem = name.replace(/\[\d+\]$/, "[]");
    if (!stems.has(stem)) stems.set(stem, []);
    stems.get(stem).push(output);
  });
  return [...stems].flatMap(([stem, outputs]) =>
    outputs.length >= SHORTEST_SERIES
      ? [{ name: stem.replace(/\[\]$/, ""), outputs }]
      : outputs.map((output) => ({ name: names[output], outputs: [output] })),
  );
}

export const isSeries = (group) => group.outputs.length > 1;

/** Calls `onChoose(group, entry)`. A group opens at the entry that `firstEntry(group)` gives. */
export function outputPicker(groups, firstEntry, onChoose) {
  const title = (group) => group.name + (isSeries(group) ? ` (${count(group.outputs.length)} entries)` : "");
  const choice = select([...groups.map(title).entries()], { onchange: () => open() });
  const entry = html("input", { type: "number", min: 0, required: true, class: "entry" });
  entry.addEventListener("input", () => entry.validity.valid && choose(entry.valueAsNumber));
  const entryField = inline("Entry", entry);

  function open(position = choice.selectedIndex) {
    choice.selectedIndex = position;
    entryField.hidden = !isSeries(groups[position]);
    entry.max = groups[position].outputs.length - 1;
    choose(firstEntry(groups[position]));
  }

  function choose(index) {
    if (entry.valueAsNumber !== index) entry.value = index;
    onChoose(groups[choice.selectedIndex], index);
  }

  const hidden = groups.length === 1 && !isSeries(groups[0]);
  const element = html("div", { class: "actions", hidden }, inline("Output", choice), entryField);
  return { element, open, choose };
}
