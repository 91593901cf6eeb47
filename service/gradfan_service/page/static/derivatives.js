// A gradient result as rows. Scalar and vector outputs differ in shape here, and nowhere else on the page.

import { known, outputName, parameterName } from "./format.js";

const isJacobian = (result) => Array.isArray(result.gradient[0]);

/** One output's row of an array that is shaped like the gradient. */
const rowOf = (array, result, output) => (isJacobian(result) ? array[output] : array);

export function outputNames(result) {
  if (!isJacobian(result)) return [result.outputs?.[0] ?? "f"];
  return result.gradient.map((_, index) => outputName(result.outputs, index));
}

/** One output's number from a run's value, or from a result's figure for each output. Null if it has none. */
export function pick(value, result, output) {
  if (value === null || typeof value === "number") return value;
  return (Array.isArray(value) ? value[output] : value[result.outputs?.[output]]) ?? null;
}

/** `declared` are the objective's parameters, whose `scale` is a better size than |x| where it is given. */
export function parameterSizes({ x, parameters }, declared) {
  const scales = new Map(declared.map(({ name, scale }) => [name, scale]));
  // A parameter at zero has no size. Scaling by 0 would call it unimportant.
  return x.map((value, axis) => scales.get(parameterName(parameters, axis)) ?? (Math.abs(value) || null));
}

/** The names of the terms of an error bar. A result stored by an earlier release has none. */
export const partNames = (result) => Object.keys(result.error_parts ?? {});

/** Those that add to some error. */
export const partsInUse = (result) =>
  partNames(result).filter((name) => result.error_parts[name].flat().some((error) => error > 0));

export function derivatives(result, output, sizes = []) {
  const [gradient, errors] = [result.gradient, result.error].map((array) => rowOf(array, result, output));
  const parts = partNames(result).map((name) => [name, rowOf(result.error_parts[name], result, output)]);
  return gradient.map((derivative, axis) => {
    const scaled = (value) => (known(value) && known(sizes[axis]) ? value * sizes[axis] : null);
    return {
      axis,
      name: parameterName(result.parameters, axis),
      x: result.x[axis],
      size: sizes[axis],
      sigma: result.sigma[axis],
      status: result.status[axis],
      gradient: { value: derivative, error: errors[axis] },
      sensitivity: { value: scaled(derivative), error: scaled(errors[axis]) },
      parts: parts.map(([name, row]) => ({ name, error: row[axis] })),
    };
  });
}

/** An output's largest sensitivity, or -1 if it has no derivative at all. */
export function response(result, output, sizes) {
  const larger = (most, value, axis) =>
    known(value) ? Math.max(most, Math.abs(value) * (sizes[axis] ?? 1)) : most;
  return rowOf(result.gradient, result, output).reduce(larger, -1);
}

/** Largest sensitivity first, and the unknown ones last. */
export function ranked(rows) {
  const weight = ({ sensitivity }) => (known(sensitivity.value) ? Math.abs(sensitivity.value) : -1);
  return [...rows].sort((a, b) => weight(b) - weight(a));
}
