// What each column of a table means to a fit. The guesses are shown in the form, where they can be changed.

import { isGap, isNumeral, readCell } from "./table-cells.js";

const UNCERTAINTY = /(^|[^a-z])(unc\w*|sigma|std\w*|sd|err(or)?s?|deviation)([^a-z]|$)|[±σ]|\+\/?-/i;
const ABSCISSA = /^(t|x|time|freq|frequency|position|wavelength)$/i;
const OF = "of ";

/** Without its unit. */
const bare = (heading) => heading.replace(/\s*(\(.*\)|\[(?!\d+\]).*\])$|\s+\/\s*\S+$/, "");

const isData = (role) => role === "data" || role.startsWith(OF);

/** [role, text] for each thing that a column may be. `outputs` are the declared names, or null. */
export function rolesFor({ heading }, outputs) {
  const names = outputs ?? [bare(heading)].filter(Boolean);
  return [
    ["unused", "not used"],
    ["abscissa", "time or position"],
    ["data", "data"],
    ...names.map((name) => [OF + name, `data of ${name}`]),
    ["uncertainty", "uncertainty"],
    ["names", "output names"],
  ];
}

export function guessRoles({ columns, mark }, outputs) {
  const hasHeadings = columns.some(({ heading }) => heading);
  const declared = (heading) =>
    outputs?.find((name) => name === heading || name === bare(heading)) ??
    // Not for one letter: t is a time, and T a temperature.
    outputs?.find((name) => name.length > 1 && name.toLowerCase() === bare(heading).toLowerCase());
  const roles = columns.map(({ heading, cells }, index) => {
    if (declared(heading)) return OF + declared(heading);
    if (cells.every(isGap)) return "unused";
    if (!cells.some(isNumeral)) {
      const areLabels =
        index === 0 && /^\p{L}/u.test(cells[0]) && (cells.length === 1 || new Set(cells).size > 1);
      const areNames = outputs ? cells.some((cell) => declared(cell.replace(/\[.*/, ""))) : areLabels;
      return areNames ? "names" : "unused";
    }
    if (hasHeadings && !heading) return "unused";
    return columns.length > 1 && UNCERTAINTY.test(heading) ? "uncertainty" : null;
  });
  const isNamed = roles.includes("names");
  const hasData = roles.some((role) => role && isData(role));
  const open = [...roles.keys()].filter((index) => roles[index] === null);
  if (!isNamed && open.length > (hasData ? 0 : 1)) {
    const titled = open.find((index) => ABSCISSA.test(bare(columns[index].heading)));
    const along = titled ?? (isMonotonic(columns[open[0]], mark) ? open[0] : undefined);
    if (along !== undefined && columns[along].cells.length > 1) roles[along] = "abscissa";
  }
  const isAlone = roles.filter((role) => role === null).length === 1;
  const otherwise = ({ heading }) =>
    hasData ? "unused" : outputs || isNamed || isAlone || !bare(heading) ? "data" : OF + bare(heading);
  return roles.map((role, index) => role ?? otherwise(columns[index]));
}

function isMonotonic({ cells }, mark) {
  const values = cells.filter(isNumeral).map((cell) => readCell(cell, mark, "The first column"));
  const signs = new Set(values.slice(1).map((value, i) => Math.sign(value - values[i])));
  return signs.size === 1 && !signs.has(0);
}

/** A fit's `data`, `uncertainty` and `abscissa`. `stated` is the uncertainty of data with no column of it. */
export function fitRequest({ columns: all, mark }, roles, stated) {
  const columns = all.map((column, index) => ({ ...column, role: roles[index], index }));
  const only = (role, what) => {
    const found = columns.filter((column) => column.role === role);
    if (found.length > 1) throw new Error(`Two columns are marked as ${what}. Say what each one holds.`);
    return found[0];
  };
  const [along, names] = [only("abscissa", "time or position"), only("names", "output names")];
  const data = columns.filter(({ role }) => isData(role));
  if (data.length === 0) throw new Error("No column is marked as data.");
  for (const { role } of data) only(role, role === "data" ? role : `data ${role}`);
  if (data.length > 1 && (names || data.some(({ role }) => role === "data"))) {
    throw new Error("Several columns are marked as data. Say which output each one belongs to.");
  }
  // Where each row has a time or a name, an empty row is a space and not a gap.
  const isKept = (row) => !(along || names) || columns.some(({ cells }) => !isGap(cells[row] ?? ""));
  const numbers = ({ heading, cells, lines }) =>
    cells.flatMap((cell, row) =>
      isKept(row)
        ? [readCell(cell, mark, lines ? `Line ${lines[row]}` : `Entry ${row} of ${heading || "data"}`)]
        : [],
    );
  const shaped = (valuesOf) => {
    if (names)
      return byName(
        names.cells.filter((_, row) => isKept(row)),
        valuesOf(data[0]),
      );
    if (data[0].role === "data") return valuesOf(data[0]);
    const entry = (values) => (values.length === 1 ? values[0] : values);
    return Object.fromEntries(data.map((column) => [column.role.slice(OF.length), entry(valuesOf(column))]));
  };
  const spreads = uncertaintyColumns(columns, data);
  if (stated !== null && spreads.size === data.length) {
    throw new Error(
      "The uncertainty is both typed and in a column. Clear one, or mark the other as not used.",
    );
  }
  const spread = (column) => (spreads.has(column) ? numbers(spreads.get(column)) : [stated]);
  return {
    data: shaped(numbers),
    ...(spreads.size > 0 ? { uncertainty: shaped(spread) } : stated !== null && { uncertainty: stated }),
    ...(along && { abscissa: numbers(along) }),
    ...(along?.heading && { abscissa_name: along.heading.slice(0, 200) }),
  };
}

/** Rows that share a name are that output's entries. */
function byName(names, values) {
  const lists = new Map(names.map((name) => [name, []]));
  names.forEach((name, row) => lists.get(name).push(values[row]));
  return Object.fromEntries([...lists].map(([name, list]) => [name, list.length > 1 ? list : list[0]]));
}

/** Each belongs to the data that its heading names, or else to the nearest on its left. */
function uncertaintyColumns(columns, data) {
  const spreads = new Map();
  const words = (heading) =>
    ` ${bare(heading)
      .split(/[^\p{L}\d]+/u)
      .join(" ")} `;
  for (const column of columns.filter(({ role }) => role === "uncertainty")) {
    const named = data.filter(({ heading }) => heading && words(column.heading).includes(words(heading)));
    const longest = named.sort((a, b) => b.heading.length - a.heading.length)[0];
    const owner = longest ?? data.findLast(({ index }) => index < column.index) ?? data[0];
    if (spreads.has(owner)) throw new Error("Two columns are marked as the uncertainty of the same data.");
    spreads.set(owner, column);
  }
  return spreads;
}
