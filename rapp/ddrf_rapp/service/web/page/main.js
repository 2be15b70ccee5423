// Polls the API, and shows what the address names: the fleet, #site or #site/enb. A fleet of one is shown as its site.

import { showControls } from "./controls.js";
import { fleet } from "./fleet.js";
import { element, link, moment, segment, zone } from "./parts.js";
import { siteDetail, siteTitle } from "./views.js";

const POLL_MS = 1500;

const part = (id) => document.getElementById(id);
const range = part("range").querySelector("select");
let series = { query: null, points: [], due: 0 };
let shown = null;
let timer = null;
let turn = 0;

async function get(path) {
  const response = await fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(`status ${response.status}`);
  return response.json();
}

// A long range changes slowly, and is dear to read.
async function pointsOf(site, enb) {
  const query = `sites/${segment(site)}/series?seconds=${range.value}${enb ? `&enb=${encodeURIComponent(enb)}` : ""}`;
  if (series.query !== query || series.points.length < 2 || Date.now() >= series.due) {
    series = { query, points: await get(query), due: Date.now() + Math.min(range.value * 2, 60000) };
  }
  return series.points;
}

async function load() {
  const overview = await get("sites");
  const [wanted, enb] = location.hash.slice(1).split("/");
  const site = wanted || (overview.sites.length === 1 ? overview.sites[0].id : null);
  if (!overview.sites.some((each) => each.id === site)) return { overview, unknown: site };
  const since = encodeURIComponent(new Date((overview.time - range.value) * 1000).toISOString());
  const [status, points, actions] = await Promise.all([
    get(`sites/${segment(site)}`), pointsOf(site, enb), get(`sites/${segment(site)}/history?kind=action&limit=100&since=${since}`)]);
  return { overview, enb, status, points, actions: actions.entries };
}

function render() {
  const { overview, unknown, enb, status, points, actions } = shown;
  const focused = document.activeElement.dataset.key ?? document.activeElement.getAttribute("href");
  const isFleet = !status && !unknown;
  showControls(status, enb);
  part("filter").hidden = !isFleet || overview.sites.length < 7;
  part("range").hidden = !status;
  part("fleet").replaceChildren(...(isFleet ? fleet(overview.sites, part("filter").value, overview.time) : []));
  part("title").replaceChildren(...(status ? siteTitle(status.summary, overview.sites.length > 1, overview.time) : []));
  part("site").replaceChildren(...(status ? siteDetail(status, points, actions, enb, overview.time) : []));
  if (unknown) part("site").append(element("p", "card empty", `This process has no site “${unknown}”. `, link("", "", false, "Show all sites")));
  if (focused) [...document.links].find((each) => (each.dataset.key ?? each.getAttribute("href")) === focused)?.focus({ preventScroll: true });
}

// On a phone, what a tap has changed may lie far above the finger.
async function follow() {
  await poll();
  const top = shown?.enb ? part("range") : document.querySelector("header");
  if (top.getBoundingClientRect().top < 0) top.scrollIntoView();
}

function announce(text, tone, notices) {
  document.body.classList.toggle("disconnected", text === "Disconnected");
  if (part("link").textContent === text && part("notices").textContent === notices.join("")) return;
  Object.assign(part("link"), { textContent: text, className: `chip ${tone}` });
  part("notices").replaceChildren(...notices.map((notice) => element("p", "notice bad", notice)));
}

async function poll() {
  const mine = ++turn;
  clearTimeout(timer);
  const loaded = await load().catch(() => null);
  if (mine !== turn) return;
  timer = setTimeout(poll, POLL_MS);
  if (!loaded) {
    const since = shown ? ` This is how things stood at ${moment(shown.overview.time)}.` : "";
    return announce("Disconnected", "bad", [`The rApp does not answer. Its last budgets stay in force.${since}`]);
  }
  shown = loaded;
  const { problems, refused_reload: refusal } = shown.overview;
  const notices = problems.map((each) => `Not ready: ${each}`);
  if (refusal) notices.push(`The last reload was refused, and the old settings stay: ${refusal}`);
  announce(...(problems.length ? ["Not ready", "bad"] : ["Live", "good"]), notices);
  if (getSelection().isCollapsed) render(); // not while somebody is copying a reason
}

part("zone").textContent = `in ${zone()}. Upright lines mark actions.`;
range.addEventListener("change", poll);
addEventListener("hashchange", follow);
addEventListener("changed", poll);
part("filter").addEventListener("input", () => shown && render());
poll();
