// One resource over time, with axes, and with its values under the pointer.

import { element, figure, moment } from "./parts.js";
import { patch } from "./patch.js";

const SERIES = ["demand", "budget", "use", "capacity"];
const TIME_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400];

// Charts are drawn anew at each poll, and the values must stay where the pointer is.
let pointer = null;

// `points` have a time, demand, budget and use, and for a whole site a capacity. An `unsent` budget was not published.
// No line crosses the gap before a point that is `afterGap`, and the time axis goes on until `now`. Each of the `actions` is marked.
export function chart(points, label, actions, now) {
  if (points.length < 2) return element("p", "empty soft", "No history in this range yet");
  const [first, span] = [points[0].time, Math.max(now, points.at(-1).time) - points[0].time || 1];
  const highest = Math.max(1, ...points.flatMap((p) => SERIES.map((name) => p[name] ?? 0)));
  const step = valueStep(highest);
  const top = Math.ceil(highest / step) * step;
  const x = (time) => ((time - first) / span) * 100;
  const y = (value) => 100 - (value / top) * 100;
  const trace = (name, among) => among.filter((p) => p[name] != null).map((p) => `${x(p.time)},${y(p[name])}`).join(" ");
  const area = (run) => shape("polygon", {
    class: run[0].unsent ? "budget unsent" : "budget",
    points: `${x(run[0].time)},100 ${trace("budget", run)} ${x(run.at(-1).time)},100`,
  });

  const stretches = [];
  for (const point of points) {
    if (point.afterGap || !stretches.length) stretches.push([]);
    stretches.at(-1).push(point);
  }

  const values = multiples(0, top, step);
  const timeStep = TIME_STEPS.find((each) => span / each <= 3) ?? Math.ceil(span / 3 / 86400) * 86400;
  const offset = new Date().getTimezoneOffset() * 60; // so that a day's tick is at the reader's midnight
  const times = multiples(first - offset, first + span - offset, timeStep).map((time) => time + offset);
  const marked = actions.filter((each) => each.time >= first).map((each) => ({ ...each, at: Math.min(x(each.time), 100) }));
  const drawing = shape("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": label });
  drawing.append(
    ...stretches.flatMap(runs).map(area),
    ...values.map((value) => shape("line", { class: "grid", x1: 0, x2: 100, y1: y(value), y2: y(value) })),
    ...times.map((time) => shape("line", { class: "grid", x1: x(time), x2: x(time), y1: 0, y2: 104 })),
    ...["capacity", "demand", "use"].flatMap((name) => stretches.map((among) => shape("polyline", { class: name, points: trace(name, [among[0], ...among]) }))),
    ...marked.map(({ at }) => shape("line", { class: "action", x1: at, x2: at, y1: -4, y2: 100 })),
  );
  const plot = element("div", "plot", drawing,
    values.map((value) => placed(element("span", "tick y", figure(value)), "top", y(value))),
    times.map((time) => placed(element("span", "tick x", timeLabel(time, timeStep)), "left", x(time))));
  watchPointer(plot, label, points, x, marked);
  return element("div", "chart", plot);
}

function watchPointer(plot, label, points, x, actions) {
  const overlay = () => (pointer?.label === label ? valuesAt(pointer.at, points, x, actions) : []);
  const redraw = (event) => patch(event.currentTarget.querySelector(".overlay"), overlay());
  plot.onpointermove = plot.onpointerdown = (event) => {
    const box = event.currentTarget.getBoundingClientRect();
    pointer = { label, at: ((event.clientX - box.left) / box.width) * 100 };
    redraw(event);
  };
  plot.onpointerleave = (event) => {
    if (event.pointerType === "mouse") pointer = null;
    redraw(event);
  };
  plot.append(element("div", "overlay", overlay()));
}

// The cursor and the tooltip for the point that is nearest to a place on the time axis.
function valuesAt(place, points, x, actions) {
  const distance = (point) => Math.abs(x(point.time) - place);
  const point = points.reduce((best, each) => (distance(each) < distance(best) ? each : best));
  const named = (name) => (name === "budget" && point.unsent ? "would be" : name);
  const tip = element("div", x(point.time) > 50 ? "tip left" : "tip", element("b", "", moment(point.time)),
    actions.filter(({ at }) => Math.abs(at - place) < 3).slice(0, 3).map((each) => element("b", "", `${each.action} ${each.enb ?? ""}`)),
    SERIES.filter((name) => point[name] != null).map((name) => element("span", "", `${named(name)} ${figure(point[name])}`)));
  tip.setAttribute("role", "tooltip");
  return [placed(element("i", "cursor"), "left", x(point.time)), tip];
}

// Stretches in which the budgets were all published, or all not. Each reaches to the start of the next.
function runs(points) {
  const found = [[points[0]]];
  for (const point of points.slice(1)) {
    found.at(-1).push(point);
    if (point.unsent !== found.at(-1)[0].unsent) found.push([point]);
  }
  return found;
}

function valueStep(highest) {
  const power = 10 ** Math.floor(Math.log10(Math.max(highest / 4, 1)));
  return [1, 2, 5, 10].map((each) => each * power).find((each) => highest / each <= 4);
}

function multiples(from, to, step) {
  const start = Math.ceil(from / step);
  return Array.from({ length: Math.floor(to / step) - start + 1 }, (_, index) => (start + index) * step);
}

function timeLabel(seconds, step) {
  const date = new Date(seconds * 1000);
  if (step >= 86400 || (step >= 3600 && date.getHours() === 0)) return date.toLocaleDateString([], { month: "short", day: "numeric" });
  return date.toLocaleTimeString([], { hourCycle: "h23", hour: "2-digit", minute: "2-digit", second: step < 60 ? "2-digit" : undefined });
}

function placed(node, side, percent) {
  node.style[side] = `${percent}%`;
  return node;
}

function shape(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}
