// Polls the API, and shows the site that the address names: #site or #site/enb.

import { showControls } from "./controls.js";
import { clock, element, segment } from "./parts.js";
import { siteCards, siteDetail } from "./views.js";

const POLL_MS = 1500;
const DECISIONS = 100;

const part = (id) => document.getElementById(id);
let history = { site: null, decisions: [] };
let shown = null;
let timer = null;
let turn = 0;

async function get(path) {
  const response = await fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(10000) });
  if (!response.ok) throw new Error(`status ${response.status}`);
  return response.json();
}

// Usually only the last few decisions are new.
async function decisionsOf(site) {
  const known = history.site === site ? history.decisions : [];
  const page = async (limit) => (await get(`sites/${segment(site)}/history?kind=decision&limit=${limit}`)).entries.reverse();
  const fresh = await page(20);
  const joins = fresh.length && known.some((each) => each.id === fresh[0].id);
  return joins ? [...known.filter((each) => each.id < fresh[0].id), ...fresh].slice(-DECISIONS) : page(DECISIONS);
}

async function load() {
  const overview = await get("sites");
  const [wanted, enb] = location.hash.slice(1).split("/");
  const site = (overview.sites.find((each) => each.id === wanted) ?? overview.sites[0])?.id;
  if (!site) return { overview };
  const [status, decisions, actions] = await Promise.all([
    get(`sites/${segment(site)}`), decisionsOf(site), get(`sites/${segment(site)}/history?kind=action&limit=5`)]);
  history = { site, decisions };
  return { overview, site, enb, status, decisions, actions: actions.entries };
}

function render() {
  const { overview, site, enb, status, decisions, actions } = shown;
  const focused = document.activeElement.getAttribute("href");
  showControls(status, enb);
  part("filter").hidden = overview.sites.length < 7;
  part("sites").replaceChildren(...siteCards(overview.sites, site, part("filter").value, overview.time));
  part("site").replaceChildren(...(site
    ? siteDetail(status, decisions, actions, enb, overview.time)
    : [element("p", "card empty", "This replica owns no site.")]));
  [...document.links].find((each) => each.getAttribute("href") === focused)?.focus({ preventScroll: true });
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
    const since = shown ? ` This is how things stood at ${clock(shown.overview.time)}.` : "";
    return announce("Disconnected", "bad", [`The rApp does not answer. Its last budgets stay in force.${since}`]);
  }
  shown = loaded;
  const { problems, refused_reload: refusal } = shown.overview;
  const notices = problems.map((each) => `Not ready: ${each}`);
  if (refusal) notices.push(`The last reload was refused, and the old settings stay: ${refusal}`);
  announce(...(problems.length ? ["Not ready", "bad"] : ["Live", "good"]), notices);
  if (getSelection().isCollapsed) render(); // not while somebody is copying a reason
}

addEventListener("hashchange", poll);
addEventListener("changed", poll);
part("filter").addEventListener("input", () => shown && render());
poll();
