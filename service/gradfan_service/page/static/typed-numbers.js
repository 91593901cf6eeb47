// Reads numbers as people type and paste them. What could mean two things is refused, not guessed.

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const POINT_HINT = "Write decimals with a point, and no thousands separators.";

export function readNumber(text, label) {
  const typed = text.trim();
  if (!typed) throw new Error(`${label} needs a number.`);
  // Word processors write their own minus sign, and Fortran writes D for E.
  const plain = typed.replaceAll("−", "-").replace(/d/i, "e");
  if (NUMBER.test(plain) && Number.isFinite(Number(plain))) return Number(plain);
  const hint = typed.includes(",") ? ` ${POINT_HINT}` : "";
  throw new Error(`${label}: “${typed.slice(0, 40)}” is not a finite number.${hint}`);
}

/** A fraction, or a percentage with its sign. */
export function readShare(text, label) {
  const percent = text.match(/^(.*)%\s*$/s);
  return percent ? readNumber(percent[1], label) / 100 : readNumber(text, label);
}

export function readWhole(text, label) {
  const value = readNumber(text, label);
  if (!Number.isSafeInteger(value)) throw new Error(`${label} must be a whole number of at most 15 digits.`);
  return value;
}

/** Separated by commas, semicolons or white space, in brackets or not. */
export function readList(text, label) {
  const inner = text
    .trim()
    .replace(/^[[(](.*)[\])]$/s, "$1")
    .trim()
    .replace(/[,;]$/, "");
  if (/\d,\d/.test(inner) && /;|\d\s+[^\s,]|,\s/.test(inner)) {
    throw new Error(`${label}: is a comma between digits a separator or a decimal mark? ${POINT_HINT}`);
  }
  return inner.split(/\s*[,;]\s*|\s+/).map((item, index) => readNumber(item, `${label}[${index}]`));
}

/** A list, or a JSON object of named numbers. */
export function readPoint(text, label) {
  if (!text.trim().startsWith("{")) return readList(text, label);
  try {
    return JSON.parse(text.trim());
  } catch (error) {
    throw new Error(`${label} is not valid JSON: ${error.message}`);
  }
}
