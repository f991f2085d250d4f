// The cards under the chart: faults, next steps, sensors, events and the service itself.

import { sparkline } from "./chart.js";
import { html } from "./dom.js";
import { UNKNOWN, clock, day, duration, fixed, ohms } from "./format.js";
import { RESPONSE_SCALE, formatter } from "./measure.js";
import { badge, icon, phase, withCode } from "./parts.js";

const WRONG_CLOCK_S = 30; // far more than a message spends on its way
const EVENT_ICONS = new Map([["fault_raised", "warning"], ["trouble", "warning"], ["fault_cleared", "tick"], ["offline", "barred"]]);

function card(name, heading, ...content) {
  return html("section", { class: `card ${name}` }, html("h2", {}, heading), content);
}

function advice(shape, { meaning, cure, sources = [] }) {
  return html("li", {}, icon(shape), html("div", {},
    html("h3", {}, meaning, sources.map((source) => [" ", html("span", { class: "tag" }, source)])),
    html("p", {}, withCode(cure))));
}

function faults(node) {
  const found = [...node.faults];
  for (const meaning of node.health?.troubles ?? []) {
    found.push({ meaning, cure: "Sampling goes on. `journalctl -u moxd` on the node says more." });
  }
  if (Math.abs(node.clock_error_s) > WRONG_CLOCK_S) {
    found.push({
      meaning: `Its readings are stamped ${duration(Math.abs(node.clock_error_s))} ${node.clock_error_s > 0 ? "ahead" : "ago"}`,
      cure: "They were delayed, or a clock is wrong: check `timedatectl` on both machines. The chart goes by arrival.",
    });
  }
  const none = node.state ? [icon("tick"), "None"] : "Unknown";
  return card("faults", "Faults", found.length
    ? html("ul", { class: "advice" }, found.map((each) => advice("warning", each)))
    : html("p", { class: "quiet remark" }, none));
}

function nextSteps(node) {
  return card("next", "Next step", html("ul", { class: "advice" }, node.next_steps.map((each) => advice("info", each))));
}

// A sensor that has no calibration can still be sound.
function health(channel) {
  if (!channel.status) return UNKNOWN;
  const sound = ["ok", "uncalibrated"].includes(channel.status);
  if (channel.faults.length) return badge(sound ? "degraded" : channel.status, channel.faults.join(", "));
  return badge(sound ? "ok" : channel.status);
}

function sensors(view, measure) {
  const { channels, state } = view.node;
  if (!channels.length) {
    const why = state ? withCode('This node publishes none. With `mqtt.detail = "full"`, each is shown here.') : "Unknown";
    return card("sensors", "Sensors", html("p", { class: "quiet" }, why));
  }
  const has = (key) => channels.some((channel) => channel[key] != null);
  const inPpm = { ...measure, factor: 1, rest: 0, lines: [{ column: "ppm" }], band: [] };
  const concentration = (channel) => (measure.rest ? formatter(inPpm, channel) : formatter(measure, measure.now))(channel.ppm);
  const columns = [
    [`Last ${duration(view.spans_s[0])}`, "trend", (channel) => sparkline(channel.rows, "response", view, RESPONSE_SCALE)],
    ["Response", "number", (channel) => fixed(channel.response, 2, " ×")],
    has("ppm") ? [measure.rest ? "ppm" : measure.unit, "number", concentration]
      : has("settled_response") && ["Settled", "number", (channel) => fixed(channel.settled_response, 2, " ×")],
    ["Resistance", has("response") ? "number wide" : "number", (channel) => ohms(channel.ohms)],
    has("phase") && ["Phase", "direction", (channel) => phase(channel.phase)],
    ["Health", "health", health],
  ].filter(Boolean);
  return card("sensors", "Sensors", html("div", { class: "scrolls" }, html("table", {},
    html("thead", {}, html("tr", {}, html("th", {}, "Name"), columns.map(([heading, style]) => html("th", { class: style }, heading)))),
    html("tbody", {}, channels.map((channel) => html("tr", {},
      html("th", { scope: "row" }, channel.name),
      columns.map(([, style, cell]) => html("td", { class: style }, cell(channel)))))))));
}

function events({ node, unix_s: nowS }) {
  const entry = (event) => html("li", { class: EVENT_ICONS.get(event.event) },
    html("time", {}, day(event.unix_s) === day(nowS) ? clock(event.unix_s) : `${day(event.unix_s)} ${clock(event.unix_s, false)}`),
    icon(EVENT_ICONS.get(event.event) ?? "dot"),
    html("span", {}, event.words, event.detail && `: ${event.detail}`,
      event.source && [" ", html("span", { class: "tag" }, event.source)],
      event.count > 1 && html("span", { class: "quiet" }, ` (${event.count} times)`)));
  return card("events", "Events", node.events.length
    ? html("ol", { tabindex: 0 }, node.events.map(entry))
    : html("p", { class: "quiet" }, "None yet"));
}

function service({ health: report, state }, measure) {
  const { loop, delivery } = report ?? {};
  const facts = [
    ...(report ? [
      ["Loop", `${loop.rate_hz ?? UNKNOWN} Hz`],
      ["Missed ticks", fixed(loop.missed_ticks)],
      ["Lateness, p99", fixed(loop.lateness_p99_ms, 2, " ms")],
      ["Work per tick", fixed(loop.work_mean_ms, 2, " ms")],
      report.uptime_s != null && ["Running for", duration(report.uptime_s)],
      report.versions.moxd && ["Version", report.versions.moxd],
      report.calibration_age_days != null && ["Calibration's age", fixed(report.calibration_age_days, 0, " d")],
      delivery.backlog_states && ["States in backlog", fixed(delivery.backlog_states)],
      delivery.dropped_states && ["States dropped", fixed(delivery.dropped_states)],
      report.recording && ["Recording", "On"],
      report.baseline_frozen && ["Baseline", "Frozen"],
    ] : [["Loop", state ? "Not reported yet" : "Unknown"]]),
    state?.climate && ["Air", `${fixed(state.climate.celsius, 1, " °C")}, ${fixed(state.climate.percent_rh, 0, " %RH")}`],
    state?.accel?.vibrating != null && ["Vibration", state.accel.vibrating ? "Yes" : "None"],
    state?.pid && measure.rest && ["PID", fixed(state.pid.ppm, state.pid.ppm < 1 ? 3 : 1, " ppm")],
  ].filter(Boolean);
  return card("service", "Service", html("dl", {}, facts.map(([label, value]) => html("div", {}, html("dt", {}, label), html("dd", {}, value)))));
}

export function details(view, measure) {
  const { node } = view;
  return html("div", { class: "details" },
    html("div", {}, node.next_steps.length > 0 && nextSteps(node), sensors(view, measure), service(node, measure)),
    html("div", {}, faults(node), events(view)));
}
