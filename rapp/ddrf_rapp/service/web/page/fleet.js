// The overview: the fleet's totals, and every site, the worst first.

import { RESOURCES, bar, element, figure, isLosing, keyed, link, lostPercent } from "./parts.js";
import { isStale, loadOf, siteChips, wholeOf } from "./views.js";

const sum = (values) => values.reduce((total, each) => total + (each ?? 0), 0);
const isAlarmed = (site, now) => site.is_old || isStale(site, now) || site.problems.length > 0 || site.states.suspended > 0 || sum(Object.values(site.alerts)) > 0;

function rank(site, now) {
  return [lostPercent(site), site.is_old || !site.heard, isAlarmed(site, now), site.frozen_since != null].map(Number);
}

function worstFirst(sites, now) {
  const ranked = sites.map((site) => ({ site, ranks: rank(site, now) }));
  ranked.sort((a, b) => b.ranks.map((each, index) => each - a.ranks[index]).find(Boolean) ?? 0);
  return ranked.map(({ site }) => site);
}

export function fleet(sites, filter, now) {
  if (!sites.length) return [element("p", "card empty", "This replica owns no site.")];
  const found = worstFirst(sites.filter((site) => site.id.toLowerCase().includes(filter.toLowerCase())), now);
  const head = element("div", "site head soft", ["Site", ...Object.values(RESOURCES).map((name) => `${name} demand`), ""].map((name) => element("span", "", name)));
  return [totals(sites, now), found.length ? element("nav", "card list", head, found.map((site) => row(site, now))) : element("p", "soft", "No site matches.")];
}

function totals(sites, now) {
  const wanted = sum(sites.map((site) => site.demand.rb));
  const lost = sum(sites.map((site) => site.demand.rb * (site.loss.lost + site.loss.late)));
  const tile = (value, label, tone) => element("div", `card tile ${value && tone ? tone : ""}`, element("b", "", value), element("span", "", label));
  const count = (test) => sites.filter(test).length;
  return element("div", "tiles",
    tile(count(isLosing), `of ${sites.length} sites losing traffic`, "bad"),
    wanted ? tile(`${(100 - (100 * lost) / wanted).toFixed(1)}%`, `of ${figure(wanted)} RBs on time`) : tile("–", "no load is known"),
    tile(count((site) => site.is_old || !site.heard), "not reporting", "warn"),
    tile(count((site) => isAlarmed(site, now)), "with alerts", "warn"),
    tile(count((site) => site.frozen_since != null), "frozen", "warn"),
    tile(sum(sites.flatMap((site) => Object.values(site.states))), "eNBs"));
}

function row(site, now) {
  const loads = Object.entries(RESOURCES).map(([r, name]) => {
    const whole = wholeOf(site, r);
    return element("div", `load ${site.congested.includes(r) ? "short" : ""}`, element("b", "", name),
      `${figure(site.demand[r])}${whole ? ` of ${figure(whole)}` : ""}`, bar(loadOf(site, site, r, site.in_force), whole));
  });
  return keyed(`site/${site.id}`, link(site.is_old ? "site silent" : "site", site.id, false, element("h3", "", site.id), loads, element("div", "row", siteChips(site, now))));
}
