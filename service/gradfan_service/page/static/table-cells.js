// The cells of a pasted or saved table: decoding, splitting lines, and numbers as each locale writes them.

import { readNumber } from "./typed-numbers.js";

export const BLANKS = " ";

const GAP = /^(|[-–—?.]+|#?n\/?[av]|<na>|[+-]?nan|null|none|missing)$/i;
const NUMERAL = /^[+\-−]?(?=[.,]?\d)[\d.,]+([ed][+\-−]?\d+)?$/i;
const SPACED = /^[+\-−]?\d{1,3}([\s'’]\d{3})+([.,]\d+)?$/;
const GROUPED = {
  ",": /^[+\-−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/,
  ".": /^[+\-−]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$/,
};

export const isGap = (cell) => GAP.test(cell);

// Two points with no grouping are a date or a version.
export const isNumeral = (cell) =>
  SPACED.test(cell) || (NUMERAL.test(cell) && (!/\..*\./.test(cell) || GROUPED["."].test(cell)));

/** A file's bytes as text. Numbers read the same in every code page, so a wrong one can only mar a heading. */
export function decode(bytes) {
  const starts = (...marks) => marks.every((mark, i) => bytes[i] === mark);
  if (starts(0x50, 0x4b, 3, 4) || starts(0xd0, 0xcf)) {
    throw new Error("This is a workbook. Save the sheet as CSV, or copy its cells and paste them here.");
  }
  const isLittle = starts(0xff, 0xfe) || (bytes[0] > 0 && bytes[1] === 0);
  const isBig = starts(0xfe, 0xff) || (bytes[0] === 0 && bytes[1] > 0);
  const as = (encoding) => new TextDecoder(encoding).decode(bytes);
  const unicode = as(isLittle ? "utf-16le" : isBig ? "utf-16be" : "utf-8");
  if (unicode.includes("\0")) throw new Error("This file is not text. Save it as CSV.");
  return unicode.includes("\ufffd") ? as("windows-1252") : unicode;
}

const unquoted = (cell) => cell.trim().replace(/^"(.*)"$/s, (_, inner) => inner.replaceAll('""', '"').trim());

export function split(line, delimiter) {
  // A unit in brackets stays with the heading before it. A no-break space is inside a number.
  if (delimiter === BLANKS)
    return (line.match(/"[^"]*"|[^ \t]+(?: +[[(][^\])]*[\])])?/g) ?? []).map(unquoted);
  const cell = new RegExp(`(?:^|[${delimiter}])( *"(?:[^"]|"")*" *|[^${delimiter}]*)`, "g");
  // The space keeps a first cell that is empty from matching nothing at all.
  return [...` ${line}`.matchAll(cell)].map((match) => unquoted(match[1]));
}

/** The decimal mark that the cells show. "1,234" alone could be either, and is refused. */
export function decimalMark(cells, delimiter) {
  const numerals = cells.filter(isNumeral);
  const shows = (mark) => numerals.some((cell) => cell.includes(mark) && !GROUPED[mark].test(cell));
  if (shows(",")) return ",";
  const doubtful = numerals.find((cell) => cell.includes(","));
  if (shows(".") || !doubtful || delimiter === ",") return ".";
  if (delimiter === ";" && !/,.*,/.test(doubtful)) return ",";
  if (/,.*,/.test(doubtful)) return ".";
  throw new Error(
    `Is the comma in “${doubtful}” a decimal mark? Write a point for one, and no other commas.`,
  );
}

/** Null for a gap. */
export function readCell(cell, mark, label) {
  if (isGap(cell)) return null;
  const separator = mark === "," ? "." : ",";
  const compact = SPACED.test(cell) ? cell.replace(/[\s'’]/g, "") : cell;
  const plain = GROUPED[separator].test(compact) ? compact.replaceAll(separator, "") : compact;
  if (isNumeral(plain) && plain.includes(separator)) {
    throw new Error(`${label}: “${cell}” has another decimal mark than the rest. Use one throughout.`);
  }
  return readNumber(isNumeral(plain) ? plain.replace(",", ".").replace("−", "-") : cell, label);
}
