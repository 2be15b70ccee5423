// Polls the API, and shows what the address names: the fleet, #site or #site/enb. A fleet of one is shown as its site.

import { showControls } from "./controls.js";
import { fleet } from "./fleet.js";
import { element, link, moment, segment, zone } from "./parts.js";
import { patch } from "./patch.js";
import { siteDetail, siteTitle } from "./views.js";

const POLL_MS = 1500;
const REPORT_MS = 5000;
const REPORT_SECONDS = 7 * 86400;
const MOST_ACTIONS = 100;

const part = (id) => document.getElementById(id);
const range = part("range").querySelector("select");
const cache = new Map();
let shown = null;
let timer = null;
let turn = 0;

async function get(path) {
  const response = await fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(`status ${response.status}`);
  return response.json();
}

// For answers that change slowly, and are dear to read. `subject` says what the kept one is of.
async function cached(kind, subject, path, lifetime) {
  const kept = cache.get(kind);
  if (kept?.subject !== subject || Date.now() >= kept.due) {
    const answer = await get(path);
    cache.set(kind, { subject, answer, due: Date.now() + lifetime(answer) });
  }
  return cache.get(kind).answer;
}

async function load() {
  const overview = await get("sites");
  const [wanted, enb] = location.hash.slice(1).split("/");
  const site = wanted || (overview.sites.length === 1 ? overview.sites[0].id : null);
  const summary = overview.sites.find((each) => each.id === site);
  if (!summary) return { overview, unknown: site };
  const ago = (seconds) => encodeURIComponent(new Date((overview.time - seconds) * 1000).toISOString());
  const route = `sites/${segment(site)}`;
  const series = `${route}/series?seconds=${range.value}${enb ? `&enb=${encodeURIComponent(enb)}` : ""}`;
  const [status, points, report, history] = await Promise.all([
    get(route),
    cached("series", series, series, (found) => (found.length < 2 ? 0 : Math.min(2 * (overview.time - found[0].time), 60000))),
    cached("report", `${site}/${summary.mode}`, `report?site=${encodeURIComponent(site)}&since=${ago(REPORT_SECONDS)}`, () => REPORT_MS),
    get(`${route}/history?kind=action&limit=${MOST_ACTIONS}&since=${ago(range.value)}`),
  ]);
  return { overview, enb, status, points, report: report.sites[0], history };
}

function render() {
  const { overview, unknown, status } = shown;
  const isFleet = !status && !unknown;
  showControls(status, shown.enb);
  part("filter").hidden = !isFleet || overview.sites.length < 7;
  part("range").hidden = !status;
  patch(part("fleet"), isFleet ? fleet(overview.sites, part("filter").value, overview.time) : []);
  patch(part("title"), status ? siteTitle(status.summary, shown.report, overview.sites.length > 1, overview.time) : []);
  const notFound = element("p", "card empty", `This process has no site “${unknown}”. `, link("", "", false, "Show all sites"));
  patch(part("site"), status ? siteDetail(shown, overview.time) : unknown ? [notFound] : []);
}

function announce(text, tone, notices) {
  document.body.classList.toggle("disconnected", text === "Disconnected");
  part("link").className = `chip ${tone}`;
  patch(part("link"), [new Text(text)]);
  patch(part("notices"), notices.map((notice) => element("p", "notice bad", notice)));
}

async function poll() {
  const mine = ++turn;
  clearTimeout(timer);
  const loaded = await load().catch(() => null);
  if (mine !== turn) return;
  timer = setTimeout(poll, POLL_MS);
  if (!loaded) {
    const since = shown ? ` This is how things stood at ${moment(shown.overview.time)}.` : "";
    return announce("Disconnected", "bad", [`The rApp does not answer. Its last budgets stay in force, and caps on shared cores run out.${since}`]);
  }
  shown = loaded;
  render();
  const { problems, refused_reload: refusal } = shown.overview;
  const notices = problems.map((each) => `Not ready: ${each}`);
  if (refusal) notices.push(`The last reload was refused, and the old settings stay: ${refusal}`);
  announce(...(problems.length ? ["Not ready", "bad"] : ["Live", "good"]), notices);
}

// The page is drawn after the browser would restore its place, so each entry of the history keeps that itself.
let isArriving = true;
async function arrive() {
  isArriving = true;
  const place = history.state?.place;
  range.value = new URLSearchParams(location.search).get("range") ?? "";
  if (!range.value) range.selectedIndex = 0;
  await poll();
  const top = shown?.enb ? part("range") : document.querySelector("header");
  if (place !== undefined) scrollTo(0, place);
  else if (top.getBoundingClientRect().top < 0) top.scrollIntoView(); // on a phone, what a tap has changed may lie far above it
  isArriving = false;
}

const keepPlace = () => isArriving || history.replaceState({ place: scrollY }, "");
history.scrollRestoration = "manual";
addEventListener("scrollend", keepPlace);
addEventListener("click", keepPlace, true);
range.addEventListener("change", () => {
  history.replaceState(history.state, "", `?range=${range.value}${location.hash}`);
  poll();
});
addEventListener("hashchange", arrive);
addEventListener("changed", poll);
part("filter").addEventListener("input", () => shown && render());
part("zone").textContent = `in ${zone()}. Upright lines mark actions.`;
arrive();
