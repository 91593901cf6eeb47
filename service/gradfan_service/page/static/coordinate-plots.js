// Two plots of one coordinate: its points with the reported slope, and their residuals against the noise.

import { extent, legend, plot } from "./chart.js";
import { empty, note } from "./dom.js";
import { counted, exact, known, number } from "./format.js";
import { fitCurve } from "./polynomial.js";

const CURVE_POINTS = 80;
const BAND_DEVIATIONS = 2;

export function coordinatePlots(points, row, outputName, noise) {
  const good = points.filter(({ value }) => known(value));
  const failed = points.filter(({ value }) => !known(value));
  if (good.length === 0) return empty(`No run that moved ${row.name} gave a value of ${outputName}.`);
  const [low, high] = extent([0, ...points.map(({ step }) => step)]);
  const steps = { values: [low, high], title: `Step in ${row.name} from ${number(row.x, 8)}` };
  const model = explain(good, row.gradient.value, noise);
  const { fit, band } = model;
  const keys = {
    run: "run",
    slope: known(row.gradient.value) && "reported slope, with its error",
    chord: model.chords.length > 0 && "runs that share a seed",
    curve: fit && "fitted curve",
    noise: fit && known(band) && "noise band",
    lost: failed.length > 0 && "failed run",
  };
  return [
    slopePlot(model, failed, row, outputName, fit ? { values: steps.values } : steps),
    fit && residualPlot(model, row, steps),
    legend(keys),
    note(verdict(model)),
  ];
}

/** Values are plotted as changes from the value at x, since they may differ only in their last digits. */
function explain(points, slope, noise) {
  const steps = points.map(({ step }) => step);
  const nearest = points.reduce((a, b) => (Math.abs(b.step) < Math.abs(a.step) ? b : a));
  const changes = points.map(({ value }) => value - nearest.value);
  const [low, high] = extent([0, ...steps]);
  const grid = Array.from({ length: CURVE_POINTS + 1 }, (_, i) => low + ((high - low) * i) / CURVE_POINTS);
  // No simulator is more exact than the doubles that it returns.
  const rounding = Number.EPSILON * Math.max(...points.map(({ value }) => Math.abs(value)));
  const deviation = Math.max(noise ?? 0, rounding);
  const fit = fitCurve(steps, changes, deviation, [0, ...grid]);
  const centre = fit ? fit.curve[0] : -(slope ?? 0) * nearest.step;
  const placed = points.map((point, i) => ({
    ...point,
    change: changes[i] - centre,
    residual: fit?.residuals[i],
  }));
  return {
    points: placed,
    chords: chords(placed),
    curve: fit ? grid.map((step, i) => [step, fit.curve[i + 1] - centre]) : [],
    origin: nearest.value + centre,
    band: known(noise) ? BAND_DEVIATIONS * deviation : null,
    fit,
  };
}

/** A seeded simulator's slope is that within each pair, however far apart their seeds put the pairs. */
function chords(points) {
  const seeds = new Set(points.map(({ seed }) => seed).filter(known));
  const chord = (seed) =>
    points.filter((point) => point.seed === seed).map(({ step, change }) => [step, change]);
  return seeds.size > 1 ? [...seeds].map(chord) : [];
}

function slopePlot({ points, chords, curve, origin }, failed, row, outputName, x) {
  const { value: slope, error } = row.gradient;
  const tangent = (gradient) => x.values.map((step) => [step, gradient * step]);
  const y = {
    values: [0, ...points.map(({ change }) => change)],
    title: `Change in ${outputName} from ${number(origin)}`,
  };
  const label = `${counted(points.length, "run")} along ${row.name}, with the reported slope`;
  return plot({ label, height: 230, x, y }, (pen) => [
    known(slope) &&
      known(error) &&
      pen.area("wedge", [...tangent(slope - error), ...tangent(slope + error).reverse()]),
    chords.map((chord) => pen.line("chord", chord)),
    pen.line("curve", curve),
    known(slope) && pen.line("slope", tangent(slope)),
    failed.map(({ step, coordinate, error: why }) =>
      pen.rule("lost", step, `Failed at ${exact(coordinate)}: ${why}`),
    ),
    points.map((p) => pen.dot("run", p.step, p.change, `${exact(p.value)} at ${exact(p.coordinate)}`)),
  ]);
}

const isOutside = (residual, band) => known(band) && Math.abs(residual) > band;

function residualPlot({ points, band }, row, x) {
  const reach = Math.max(1.2 * (band ?? 0), ...points.map(({ residual }) => Math.abs(residual)));
  const y = { values: [-reach, reach], title: "Residual from the fitted curve" };
  return plot({ label: `Residuals along ${row.name}, against the noise band`, height: 160, x, y }, (pen) => [
    known(band) && pen.band("noise", -band, band),
    points.map(({ step, residual }) =>
      pen.dot(isOutside(residual, band) ? "run outside" : "run", step, residual, number(residual, 2)),
    ),
  ]);
}

function verdict({ points, fit, band }) {
  if (!fit) return "Too few points on this axis to tell noise from curvature, so there are no residuals.";
  const curve = `The curve is a polynomial of degree ${fit.degree}.`;
  if (!known(band)) return `The noise is not known, so there is no band. ${curve}`;
  const outside = points.filter(({ residual }) => isOutside(residual, band)).length;
  const tally = `${points.length - outside} of ${points.length} residuals lie within twice the noise.`;
  const doubt = "The simulator is noisier than that here, or too curved or rough for so wide a step.";
  // One in twenty falls outside by chance.
  return [tally, outside > 1 + points.length / 10 && doubt, curve].filter(Boolean).join(" ");
}
