// The table of a node's channels.

import { sparkline } from "./chart.js";
import { html } from "./dom.js";
import { UNKNOWN, decimalsFor, duration, fixed, ohms } from "./format.js";
import { RESPONSE_SCALE, formatter } from "./measure.js";
import { badge, card, phase, withCode } from "./parts.js";

const BRIEF = 'This node publishes none. With `mqtt.detail = "full"`, each is shown here.';

// A sensor that has no calibration can still be sound.
function health({ status, faults }) {
  if (!status) return UNKNOWN;
  const sound = status === "ok" || status === "uncalibrated";
  if (faults.length) return badge(sound ? "degraded" : status, faults.join(", "));
  return badge(sound ? "ok" : status);
}

// Sensors that do not share the same air have a ppm each, though the array has none.
function concentrationColumn(measure) {
  if (measure.isResponse) return ["ppm", "number", ({ ppm }) => fixed(ppm, decimalsFor(ppm))];
  return [measure.unit, "number", ({ ppm }) => formatter(measure, measure.now)(ppm)];
}

// Each is a heading, a class, and a function that fills a channel's cell. A phone has no room for those that are wide.
function columnsOf(view, measure) {
  const has = (key) => view.node.channels.some((channel) => channel[key] != null);
  const trend = (channel) => sparkline(channel.rows, "response", view, RESPONSE_SCALE);
  const settled = ["Settled", "number", (channel) => fixed(channel.settled_response, 2, " ×")];
  return [
    [`Last ${duration(view.spans_s[0])}`, "trend wide", trend],
    ["Response", "number", (channel) => fixed(channel.response, 2, " ×")],
    has("ppm") ? concentrationColumn(measure) : has("settled_response") && settled,
    ["Resistance", has("response") ? "number wide" : "number", (channel) => ohms(channel.ohms)],
    has("phase") && ["Phase", "direction", (channel) => phase(channel.phase)],
    ["Health", "health", health],
  ].filter(Boolean);
}

export function sensors(view, measure) {
  const { channels, state } = view.node;
  if (!channels.length) return card("sensors", "Sensors", html("p.quiet", state ? withCode(BRIEF) : "Unknown"));
  const columns = columnsOf(view, measure);
  const headings = columns.map(([heading, style]) => html("th", { class: style }, heading));
  const rows = channels.map((channel) => {
    const cells = columns.map(([, style, cell]) => html("td", { class: style }, cell(channel)));
    return html("tr", html("th", { scope: "row" }, channel.name), cells);
  });
  const table = html("table", html("thead", html("tr", html("th", "Name"), headings)), html("tbody", rows));
  return card("sensors", "Sensors", html("div.scrolls", table));
}
