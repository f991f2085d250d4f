// What is shown for a node: its concentration if it has one, else its response. In which unit, and to what precision.

import { fixed } from "./format.js";

const PPB_BELOW_PPM = 0.1;

// With no least range, the noise of clean air would fill the chart and look like gas.
export const RESPONSE_SCALE = { unit: "×", fullUnit: "× clean air", factor: 1, rest: 1, leastRange: 0.1 };

const CONCENTRATION = [
  { column: "ppm", label: "Estimate", style: "estimate" },
  { column: "static_ppm", label: "Raw reading, static curve", style: "raw" },
  { column: "pid_ppm", label: "PID", style: "pid" },
];
const SETTLED = [
  { column: "settled_response", label: "Settled response", style: "estimate" },
  { column: "response", label: "Raw response", style: "raw" },
];
const RESPONSE = [{ column: "response", label: "Response", style: "estimate" }];

// `lines` has the main one first, and `band` names the columns of its edges. `rest` is the value in clean air.
export function measureOf(node) {
  const state = node.state;
  const now = state && {
    ...state,
    pid_ppm: state.pid?.ppm,
    response_low: state.settled_response_low,
    response_high: state.settled_response_high,
  };
  const known = [...node.rows, now ?? {}];
  const has = (column) => known.some((row) => row[column] != null);
  if (state?.status !== "uncalibrated" && has("ppm")) {
    const largest = Math.max(...known.map((row) => Math.max(row.ppm_high ?? 0, row.ppm ?? 0)));
    const [unit, factor] = largest > 0 && largest < PPB_BELOW_PPM ? ["ppb", 1000] : ["ppm", 1];
    const lines = CONCENTRATION.filter((line) => has(line.column));
    return { now, unit, fullUnit: unit, factor, lines, band: ["ppm_low", "ppm_high"], rest: 0, leastRange: 0 };
  }
  const lines = has("settled_response") ? SETTLED : RESPONSE;
  return { ...RESPONSE_SCALE, isResponse: true, now, lines, band: ["response_low", "response_high"] };
}

// The values of one instant share their decimals, which follow the top of the interval: noise near zero gets no more.
export function formatter(measure, row) {
  const size = Math.max(row?.[measure.band[1]] ?? 0, row?.[measure.lines[0].column] ?? 0) * measure.factor;
  const decimals = measure.isResponse || size < 1 ? 2 : size < 100 ? 1 : 0;
  return (value) => fixed(value == null ? null : value * measure.factor, decimals);
}
