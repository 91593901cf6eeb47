// The curve that residuals are taken against: the simplest polynomial that the noise can explain.
//
// It is fitted freely. Were it tied to the reported slope, that slope's bias, which its error bar
// already allows for, would show as residuals far outside the noise.

const HIGHEST_DEGREE = 8;

/**
 * Least squares through (steps[i], values[i]). Returns the degree, the residuals, and the curve's values
 * at `grid`; or null if there are too few points to leave a residual after a parabola.
 */
export function fitCurve(steps, values, noise, grid) {
  const highest = Math.min(HIGHEST_DEGREE, new Set(steps).size - 2);
  if (highest < 2) return null;
  const fits = polynomialFits(steps, values, grid, highest).slice(1);
  // About the 95th percentile of the scatter that noise alone would leave.
  const explained = ({ scatter, freedom }) => scatter <= noise * Math.sqrt(1 + 2 * Math.sqrt(2 / freedom));
  const least = Math.min(...fits.map((fit) => fit.scatter));
  return fits.find(explained) ?? fits.find((fit) => fit.scatter <= 2 * least);
}

/**
 * The fits of degree 0 to `highest`. The basis is orthogonalised on the points as it is built, since plain
 * powers lose every digit where some points are a thousand times closer in than others. Each basis vector
 * carries the grid after the points, and so gives the curve too.
 */
function polynomialFits(steps, values, grid, highest) {
  const reach = Math.max(...steps.map(Math.abs));
  const places = [...steps, ...grid].map((step) => step / reach);
  const dot = (a, b) => steps.reduce((sum, _, i) => sum + a[i] * b[i], 0);
  const add = (a, factor, b) => a.map((entry, i) => entry + factor * b[i]);
  const basis = [];
  const fits = [];
  let residuals = values;
  let curve = grid.map(() => 0);
  for (let degree = 0; degree <= highest; degree++) {
    let vector = places.map((place, i) => (degree ? place * basis.at(-1)[i] : 1));
    // Twice, because one pass leaves rounding errors as large as the residuals of an exact simulator.
    for (const earlier of [...basis, ...basis]) vector = add(vector, -dot(vector, earlier), earlier);
    const length = Math.sqrt(dot(vector, vector));
    vector = vector.map((entry) => entry / length);
    basis.push(vector);
    const weight = dot(residuals, vector);
    residuals = add(residuals, -weight, vector);
    curve = add(curve, weight, vector.slice(steps.length));
    const freedom = steps.length - degree - 1;
    fits.push({ degree, residuals, curve, freedom, scatter: Math.hypot(...residuals) / Math.sqrt(freedom) });
  }
  return fits;
}
