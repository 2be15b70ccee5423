// Elements and bars. Text is only ever added as text nodes.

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
export const moment = (seconds) =>
  new Date(seconds * 1000).toLocaleString([], { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23", timeZoneName: "short" });
export const zone = () => new Intl.DateTimeFormat([], { timeZoneName: "short" }).formatToParts().find((part) => part.type === "timeZoneName").value;
// To a RAN engineer, "full" would mean saturated.
export const stateName = (state) => (state === "full" ? "served" : state);
export const isLosing = (owner) => owner.loss.lost >= 0.01;
export const lossText = ({ loss }) => `${loss.estimated ? "about " : ""}${Math.round(100 * loss.lost)}%`;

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

// Clients take `.` and `..` out of a path, so the API accepts any id after a tilde.
export const segment = (id) => (/^\.\.?$/.test(id) ? `~${id}` : id);
