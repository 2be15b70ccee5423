// Elements, bars and charts. Text is only ever added as text nodes.

export const RESOURCES = { rb: "RB", cpu: "CPU", ue: "UE" };

export function element(tag, classes, ...children) {
  const node = document.createElement(tag);
  node.className = classes;
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

export function link(classes, hash, current, ...children) {
  const node = element("a", classes, ...children);
  node.href = `#${hash}`;
  if (current) node.setAttribute("aria-current", "true");
  return node;
}

export const chip = (text, tone = "") => element("span", `chip ${tone}`, text);
export const figure = (value) => (value == null ? "–" : String(Math.round(value)));
export const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString();

export function age(seconds) {
  if (seconds < 90) return `${Math.max(Math.round(seconds), 0)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

// Budget and use as bars, and demand as a mark, out of `whole`.
export function bar({ demand, budget, use }, whole) {
  const part = (value) => `${Math.min(value / (whole || 1), 1) * 100}%`;
  const node = element("div", "bar");
  for (const [name, value] of Object.entries({ budget, use, demand })) {
    if (value == null) continue;
    const piece = element("i", name);
    piece.style[name === "demand" ? "left" : "width"] = part(value);
    node.append(piece);
  }
  return node;
}

// `points` have a time, demand, budget and use, and for a whole site a capacity.
export function chart(points, label) {
  if (points.length < 2) return [element("p", "empty soft", "No history yet")];
  const [first, last] = [points[0].time, points.at(-1).time];
  const top = Math.max(1, ...points.flatMap((p) => [p.demand, p.budget, p.use ?? 0, p.capacity ?? 0]));
  const trace = (name) =>
    points
      .filter((p) => p[name] != null)
      .map((p) => `${((p.time - first) / (last - first || 1)) * 100},${100 - (p[name] / top) * 96}`)
      .join(" ");
  const drawing = shape("svg", { class: "chart", viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img" });
  drawing.setAttribute("aria-label", label);
  drawing.append(
    shape("polygon", { class: "budget", points: `0,100 ${trace("budget")} 100,100` }),
    ...["capacity", "demand", "use"].map((name) => shape("polyline", { class: name, fill: "none", points: trace(name) })),
  );
  const scale = element("span", "push", `0 to ${figure(top)}`);
  return [drawing, element("div", "row soft", `${clock(first)} to ${clock(last)}`, scale)];
}

function shape(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}
