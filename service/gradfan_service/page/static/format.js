// Numbers and times as text. What is not known is a dash, never 0.

export const UNKNOWN = "–";

export const known = Number.isFinite;

const typeset = (text) => text.replace("e+", "e").replace(/^-/, "−");

const isPlain = (value) => value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6);

/** To at most `digits` significant digits. */
export function number(value, digits = 6) {
  if (!known(value)) return UNKNOWN;
  const rounded = Number(value.toPrecision(digits));
  return typeset(isPlain(rounded) ? String(rounded) : rounded.toExponential());
}

/** Reads back as the same double. */
export const exact = (value) => number(value, 17);

const decade = (value) => Math.floor(Math.log10(Math.abs(value)));

/** Down to the second digit of its error. With fewer, the interval as printed could miss the truth. */
export function measured(value, error) {
  if (!value || !known(error)) return number(value);
  const digits = Math.min(17, Math.max(1, decade(value) - decade(error) + 2));
  const rounded = Number(value.toPrecision(digits));
  const decimals = Math.max(0, digits - 1 - decade(rounded));
  return typeset(isPlain(rounded) ? rounded.toFixed(decimals) : rounded.toExponential(digits - 1));
}

export const margin = (error) => `± ${known(error) ? measured(error, error) : "unknown"}`;

/** A name from the API, such as `one_sided`, as text. */
export const words = (name) => name.replace("one_sided", "one-sided").replaceAll("_", " ");

/** Null if neither side is limited. */
export function limits(low, high) {
  if (known(low) && known(high))
    return low === high ? `exactly ${exact(low)}` : `${exact(low)} to ${exact(high)}`;
  if (known(low)) return `at least ${exact(low)}`;
  return known(high) ? `at most ${exact(high)}` : null;
}

export const count = (value) => value.toLocaleString("en-US");

export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (!known(seconds)) return UNKNOWN;
  if (seconds < 0.9995) return `${number(seconds * 1000, 3)} ms`;
  if (seconds < 59.5) return `${number(seconds, 2)} s`;
  const whole = Math.round(seconds);
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  const minutes = Math.round(seconds / 60);
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export function moment(seconds) {
  const parts = { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" };
  return new Date(seconds * 1000).toLocaleString(undefined, parts);
}

export const parameterName = (names, axis) => names?.[axis] ?? `x[${axis}]`;

export const outputName = (names, index) => names?.[index] ?? `f[${index}]`;

/** The first entries of a vector that may have 100,000. */
export function vector(values, limit, names) {
  const shown = values.slice(0, limit).map((value, i) => (names ? `${names[i]} = ` : "") + exact(value));
  return shown.join(", ") + (values.length > limit ? `, and ${count(values.length - limit)} more` : "");
}
