// A gradient result as rows. Scalar and vector outputs differ in shape here, and nowhere else on the page.

import { known, outputName, parameterName } from "./format.js";

const isJacobian = (result) => Array.isArray(result.gradient[0]);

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
export function derivatives(result, output, declared) {
  const row = (field) => (isJacobian(result) ? result[field][output] : result[field]);
  const [gradient, errors] = [row("gradient"), row("error")];
  const scales = new Map(declared.map(({ name, scale }) => [name, scale]));
  return gradient.map((derivative, axis) => {
    const name = parameterName(result.parameters, axis);
    const [x, error] = [result.x[axis], errors[axis]];
    // A parameter at zero has no size. Scaling by 0 would call it unimportant.
    const size = scales.get(name) ?? (Math.abs(x) || null);
    const scaled = (value) => (known(value) && known(size) ? value * size : null);
    return {
      axis,
      name,
      x,
      size,
      sigma: result.sigma[axis],
      status: result.status[axis],
      gradient: { value: derivative, error },
      sensitivity: { value: scaled(derivative), error: scaled(error) },
    };
  });
}

/** Largest sensitivity first, and the unknown ones last. */
export function ranked(rows) {
  const weight = ({ sensitivity }) => (known(sensitivity.value) ? Math.abs(sensitivity.value) : -1);
  return [...rows].sort((a, b) => weight(b) - weight(a));
}
