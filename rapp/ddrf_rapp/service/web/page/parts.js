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
// What was not carried on time, in the whole percents that are shown, so that rows which look equal keep their places.
export const lostPercent = ({ loss }) => Math.round(100 * (loss.lost + loss.late));
export const isLosing = (owner) => lostPercent(owner) >= 1;
export const lossText = (owner) => `${owner.loss.estimated && owner.loss.lost > 0 ? "about " : ""}${lostPercent(owner)}%`;

// A node that an update finds again by its key, wherever it has moved.
export function keyed(key, node) {
  node.dataset.key = key;
  return node;
}

export function age(seconds) {
  if (seconds < 90) return `${Math.max(Math.round(seconds), 0)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

// Budget and use as bars, and demand as a mark, out of `whole`. Without that there is no limit, and so no bar.
export function bar({ demand, budget, use }, whole) {
  const part = (value) => `${Math.min(value / (whole || 1), 1) * 100}%`;
  const node = element("div", whole == null ? "bar unlimited" : "bar");
  if (whole == null) return node;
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
