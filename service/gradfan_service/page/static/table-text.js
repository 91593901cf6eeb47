// Finds the table in text that was pasted or saved: its separator, its headings, and which way it runs.

import { BLANKS, decimalMark, isGap, isNumeral, split } from "./table-cells.js";

// Not a spreadsheet's #N/A, #DIV/0! or ####, which stand where a number should.
const COMMENT = /^\s*(?!#(n\/?[av]\b|[a-z/0]+[!?]|#{2,}\s*($|[,;\t])))([#%!]|\/\/)+/i;
const SPOILT_NUMBER = /^[+-]?inf(inity)?$|^#|^\S*[.,]\d+\S*$/i;
// A name, a value and its uncertainty. With no headings, longer lines than that are series written as rows.
const WIDEST_RECORD = 3;

const isText = (cell) => !isGap(cell) && !isNumeral(cell);
const hasNumber = ({ cells }) => cells.some(isNumeral);

/** {columns, mark}. A column is {heading, cells, lines}, and `mark` is the decimal mark of the cells. */
export function readTable(typed) {
  const text = typed.replace(/[\ufeff\u200b\x1a]/g, "").replace(/[！-～]/g, (wide) => wide.normalize("NFKC"));
  const fromJson = /^\s*[[{]/.test(text) && jsonColumns(text.trim());
  if (fromJson) return { columns: fromJson, mark: "." };
  const all = unbracketed(text)
    .split(/\r*\n|\r/)
    .map((content, index) => ({ content, line: index + 1 }));
  const lines = all.filter(({ content }) => !COMMENT.test(content) && !/^"?sep=."?$/.test(content.trim()));
  const delimiter = delimiterOf(lines.map(({ content }) => content).filter((content) => content.trim()));
  const toRow = ({ content, line }) => ({ line, cells: split(content.replace(COMMENT, ""), delimiter) });
  const [above, body] = divide(lines.map(toRow));
  // NumPy and gnuplot write their headings as a comment.
  const remark = all.slice(0, body[0].line - 1).findLast(({ content }) => COMMENT.test(content));
  const columns = intoColumns(above, body, remark && toRow(remark), delimiter);
  const cells = columns.flatMap((column) => column.cells);
  return { columns, mark: decimalMark(cells, delimiter) };
}

/** A printed array is one row, however it was wrapped. */
const unbracketed = (text) =>
  text.replace(/^\s*(?:array\()?\[([^[\]]*)\]\)?\s*$/, (_, inner) =>
    inner.replace(/\s+/g, " ").replace(/, ?$/, ""),
  );

function jsonColumns(text) {
  let parsed;
  try {
    parsed = JSON.parse(text.replace(/(?<=[[,:]\s*)NaN\b/g, "null"));
  } catch (error) {
    if (text.startsWith("{")) throw new Error(`The data are not valid JSON: ${error.message}`);
    return null;
  }
  const asCell = (value) => (typeof value === "string" ? value : JSON.stringify(value ?? null));
  const column = ([heading, values]) => ({ heading, cells: [values].flat().map(asCell), lines: null });
  if (!Array.isArray(parsed)) return Object.entries(parsed).map(column);
  if (typeof parsed[0] !== "object" || parsed[0] === null) return [column(["", parsed])];
  const heading = (key) => (Array.isArray(parsed[0]) ? "" : key);
  return Object.keys(parsed[0]).map((key) => column([heading(key), parsed.map((row) => row?.[key])]));
}

function delimiterOf(lines) {
  const numeric = (delimiter) => lines.filter((line) => split(line, delimiter).some(isNumeral));
  const divides = (delimiter) =>
    numeric(delimiter).some((line) => split(line, delimiter).filter(Boolean).length > 1);
  const plain = ["\t", ";", "|"].find(divides);
  if (plain) return plain;
  const bare = (line) => line.trim().replace(/^"([^"]*)"$/, "$1");
  const values = lines.filter((line) => /\d/.test(line) && isNumeral(bare(line)));
  const rest = lines.slice(values.length ? lines.indexOf(values[0]) : 0);
  const isColumn = values.length > 0 && rest.every((line) => isNumeral(bare(line)) || isGap(bare(line)));
  if (isColumn && commasAreDecimal(values, lines[lines.length - rest.length - 1])) return "\t";
  const spaced = lines.map((line) => split(line, BLANKS)).filter((cells) => cells.some(isNumeral));
  const isSpaced = (cells) => cells.length > 1 && !cells.some((cell) => /^,|,$|,.*,|\..*,|,.*\./.test(cell));
  if (spaced.length > 0 && isSpaced(spaced.at(-1))) return BLANKS;
  return lines.at(-1)?.includes(",") || divides(",") ? "," : BLANKS;
}

/** For lines that might each be one number, such as "1,5". */
function commasAreDecimal(lines, heading) {
  const paired = lines.filter((line) => /^[^",.]*,\d+(e[+-]?\d+)?\s*$/i.test(line));
  if (lines.some((line) => line.includes(",") && !line.includes('"') && !paired.includes(line))) return false;
  if (paired.length === 0) return lines.some((line) => line.includes('"'));
  if (paired.length < lines.length || paired.some((line) => /,0\d/.test(line))) return true;
  if (heading !== undefined) return split(heading, ",").length === 1;
  throw new Error(`Is “${paired[0].trim()}” one number or two? Put a heading above each column to say.`);
}

/** The rows above the data, and the data. */
function divide(rows) {
  const last = rows.findLast(hasNumber);
  if (!last) throw new Error("The data hold no numbers.");
  const margin = last.cells.findIndex(Boolean);
  // Where rows start with a number, one that starts with text is a title, even if it holds a number.
  const isTitle = ({ cells }) => isNumeral(last.cells[margin]) && isText(cells[margin] ?? "");
  // pandas heads columns that have no names with their positions.
  const isNumbering = ({ cells }) =>
    cells.length > 1 && cells.every((cell, i) => cell === (i ? `${i - 1}` : ""));
  let first = rows.findIndex((row) => hasNumber(row) && !isTitle(row) && !isNumbering(row));
  if (first < 0) first = rows.indexOf(last);
  const isWritten = ({ cells }) => cells.some(Boolean);
  // A first value that is missing or spoilt must not pass for a heading.
  const isValue = ({ cells }) => cells.every((cell) => isGap(cell) || SPOILT_NUMBER.test(cell));
  while (first > 0 && isWritten(rows[first - 1]) && isValue(rows[first - 1])) first--;
  return [rows.slice(0, first).filter(isWritten), rows.slice(first, rows.findLastIndex(isWritten) + 1)];
}

function intoColumns(above, body, remark, delimiter) {
  const filled = ({ cells }) => cells.findLastIndex(Boolean) + 1;
  const widest = body.reduce((most, row) => Math.max(most, filled(row)), 0);
  // In one column a blank line is a gap. Among several it is only a space.
  const rows = widest > 1 ? body.filter(({ cells }) => cells.length > 1 || cells[0]) : body;
  const headings = headingsOf(above, remark, widest, delimiter);
  const width = headings?.length ?? widest;
  const ragged = delimiter === BLANKS && width > 1 && rows.find(({ cells }) => cells.length !== width);
  if (ragged) {
    throw new Error(`Line ${ragged.line} has ${ragged.cells.length} of ${width} cells. Write NaN for a gap.`);
  }
  const isSideways = !headings && (width > WIDEST_RECORD ? width > rows.length : rows.length === 1);
  if (isSideways) return rows.map(sideways);
  return Array.from({ length: width }, (_, index) => ({
    heading: headings?.[index] ?? "",
    cells: rows.map(({ cells }) => cells[index] ?? ""),
    lines: rows.map(({ line }) => line),
  }));
}

function sideways({ line, cells }) {
  const heading = isText(cells[0]) ? cells[0] : "";
  const values = cells.slice(heading ? 1 : 0);
  return { heading, cells: values, lines: values.map(() => line) };
}

/** Null if there are none. A second row of them is taken for units. */
function headingsOf(above, remark, width, delimiter) {
  const trimmed = ({ cells }) => cells.slice(0, cells.findLastIndex(Boolean) + 1);
  const [earlier, nearest] = [above.at(-2), above.at(-1)].map((row) => row && trimmed(row));
  if (!nearest) return remark && trimmed(remark).length === width ? trimmed(remark) : null;
  if (width > 1 && earlier?.length >= width && earlier.every(isText) && earlier.length >= nearest.length) {
    const unit = (i) => nearest[i]?.replace(/^[[(](.*)[\])]$/, "$1");
    return earlier.map((name, i) => (unit(i) ? `${name} [${unit(i)}]` : name));
  }
  if (delimiter === BLANKS && width === 1) return [nearest.join(" ")];
  if (delimiter === BLANKS ? nearest.length === width : nearest.length >= width) return nearest;
  if (nearest.length === 1 || delimiter === BLANKS) return null;
  const remedy =
    delimiter === "," ? "If some commas are decimal marks, write points instead." : "Add the rest.";
  throw new Error(`Line ${above.at(-1).line} has ${nearest.length} headings for ${width} columns. ${remedy}`);
}
