// The API's answers as elements.

import { chart } from "./chart.js";
import { RESOURCES, age, bar, chip, clock, element, figure, link } from "./parts.js";

const TITLES = { rb: "Resource blocks", cpu: "CPU, % of a core", ue: "UE slots" };
const TONES = { full: "good", capped: "warn", suspended: "bad", waiting: "" };
const ALERTS = { silent: "silent", not_applied: "not applied", over_budget: "above budget", model_drift: "model drift", starved: "starved", unheard: "never heard" };
const MOST_CARDS = 12;

const count = (table) => Object.values(table).reduce((sum, each) => sum + each, 0);
const loadOf = (owner, r, budget = owner.budget) => ({ demand: owner.demand?.[r], budget: budget?.[r], use: owner.use?.[r] });
// A site without RBs of its own has those of its cells. Nothing need limit its UEs.
const wholeOf = (site, r) => site.capacity[r] ?? (r === "rb" ? site.carriers.reduce((sum, cell) => sum + cell.prbs, 0) : null);
const isStale = (site, now) => site.decided_at != null && now - site.decided_at > 3 * site.period + 10;
const trouble = (site, now) => 1000 * (isStale(site, now) + site.problems.length) + count(site.alerts) + site.states.suspended;

function siteChips(site, now) {
  return [
    site.mode === "observing" && chip(site.limited ? "observing, with limits in force" : "observing only", site.limited ? "bad" : "warn"),
    site.frozen_since != null && chip(`frozen for ${age(now - site.frozen_since)}`, "warn"),
    isStale(site, now) && chip("no decisions", "bad"),
    ...Object.entries(site.alerts).map(([name, n]) => n > 0 && chip(`${n} ${ALERTS[name]}`, "bad")),
    ...["suspended", "capped", "waiting", "full"].map((s) => site.states[s] > 0 && chip(`${site.states[s]} ${s}`, TONES[s])),
    count(site.states) === 0 && chip("no eNBs"),
  ];
}

export function siteCards(sites, chosen, filter, now) {
  if (sites.length < 2) return [];
  const found = sites.filter((site) => site.id.toLowerCase().includes(filter.toLowerCase()));
  if (sites.length > MOST_CARDS) found.sort((a, b) => trouble(b, now) - trouble(a, now));
  const cards = found.slice(0, MOST_CARDS).map((site) =>
    link("card", site.id, site.id === chosen,
      element("h3", "", site.id),
      Object.entries(RESOURCES).map(([r, name]) => element("div", "mini soft", name, bar(loadOf(site, r), wholeOf(site, r) ?? site.demand[r]))),
      element("div", "row", siteChips(site, now))));
  if (found.length > MOST_CARDS) cards.push(element("p", "soft", `${found.length - MOST_CARDS} more; those in trouble come first.`));
  return found.length ? cards : [element("p", "soft", "No site matches.")];
}

export function siteDetail({ summary: site, enbs, rejected }, decisions, actions, chosen, now) {
  const decided = site.decided_at == null ? "no decision yet" : `decided ${age(now - site.decided_at)} ago`;
  const enb = enbs.find((each) => each.id === chosen);
  const observing = site.mode === "observing";
  return [
    element("div", "row", element("h2", "", site.id), siteChips(site, now),
      element("span", "soft push", `${site.policy} every ${site.period} s · ${decided}`)),
    observing && element("p", "notice warn", "Nothing is published. The budgets that would be are in brackets.",
      site.limited > 0 && ` ${site.limited} eNB(s) still have a limit from before, until you run “ddrf withdraw”.`),
    ...rejected.map((each) => element("p", "notice warn",
      `Rejected ${each.count} message(s)${each.enb ? ` of ${each.enb}` : ""} as ${each.reason}, the last ${age(now - each.time)} ago: ${each.cause}`)),
    ...site.problems.map((problem) => element("p", "notice bad", `${site.id}: ${problem}`)),
    enb && element("p", "soft", `The charts show ${enb.id}. `, link("", site.id, false, "Show the whole site")),
    element("div", "resources", Object.keys(RESOURCES).map((r) => resourceCard(site, r, decisions, enb?.id))),
    slicedCells(site),
    enbs.length ? enbList(site, enbs, chosen, observing, now) : element("p", "card empty", `No eNB has reported for ${site.id} yet.`),
    actions.length > 0 && element("div", "card", element("h3", "", "Recent actions"),
      actions.map((each) => element("p", "soft", `${new Date(each.time * 1000).toLocaleDateString()} ${clock(each.time)} · ${each.detail}`, each.by && ` By ${each.by}.`))),
  ].filter(Boolean);
}

function resourceCard(site, r, decisions, enb) {
  const load = loadOf(site, r, site.in_force);
  const note = { demand: site.old_demands > 0 && "*", budget: site.mode === "observing" && ` (${figure(site.budget[r])})` };
  const points = decisions.map((decision) => {
    const rows = decision.enbs.filter((row) => !enb || row.id === enb);
    const total = (name) => rows.reduce((sum, row) => sum + (row[name]?.[r] ?? 0), 0);
    const use = rows.some((row) => row.use?.[r] != null) ? total("use") : null;
    return { time: decision.time, demand: total("demand"), budget: total("budget"), use, capacity: enb ? null : decision.capacity[r], unsent: !decision.published };
  });
  return element("div", "card",
    element("div", "row", element("h3", "", TITLES[r]), site.congested.includes(r) && chip("congested", "warn"),
      element("span", "soft push", capacityText(site, r))),
    bar(load, wholeOf(site, r) ?? load.demand),
    element("div", "row soft", Object.entries(load).map(([name, value]) => element("span", `key ${name}`, `${name} ${figure(value)}`, note[name]))),
    chart(points, `${TITLES[r]} over time`));
}

function capacityText(site, r) {
  if (site.capacity[r] == null) return r === "rb" ? `of ${wholeOf(site, r)} in ${site.carriers.length} cell(s)` : "not limited";
  const usable = r === "cpu" && site.usable_cpu != null ? `, shared; ${figure(site.usable_cpu)} is safe` : "";
  return `of ${figure(site.capacity[r])}${usable}`;
}

function slicedCells(site) {
  const cells = site.carriers.filter((cell) => cell.enbs.length > 1);
  return cells.length > 0 && element("div", "card", element("h3", "", "Cells with slices"),
    cells.map((cell) => element("div", "",
      element("div", "row soft", `${cell.enbs.join(", ")}: demand ${figure(cell.demand)} and budget ${figure(cell.budget)} of ${cell.prbs} PRBs`,
        cell.congested && chip("congested", "warn")),
      bar(cell, cell.prbs))));
}

function enbList(site, enbs, chosen, observing, now) {
  const widest = (r) => Math.min(wholeOf(site, r) ?? Infinity, Math.max(...enbs.flatMap((e) => Object.values(loadOf(e, r)).map((v) => v ?? 0))));
  const scales = Object.fromEntries(Object.keys(RESOURCES).map((r) => [r, widest(r)]));
  const rows = enbs.map((enb) =>
    link(`enb ${enb.demand_is_old ? "silent" : ""}`, enb.id === chosen ? site.id : `${site.id}/${enb.id}`, enb.id === chosen,
      element("div", "row", element("h3", "", enb.id), chip(enb.state, TONES[enb.state]), enb.pinned_until && chip(`pinned for ${age(now - enb.pinned_since)}`, "warn"),
        enb.alerts.map((name) => chip(name === "silent" ? `silent for ${age(enb.report_age)}` : ALERTS[name], "bad"))),
      Object.entries(RESOURCES).map(([r, name]) => {
        const load = loadOf(enb, r);
        const [old, would] = [enb.demand_is_old ? "*" : "", observing ? ` (${figure(enb.target?.[r])})` : ""];
        const text = `${figure(load.demand)}${old} / ${figure(load.budget)}${would} / ${figure(load.use)}`;
        return element("div", "load", element("b", "", name), text, bar(load, scales[r]));
      }),
      element("p", "soft", enb.reason, enb.breach && ` Its limit does not hold: ${enb.breach}.`)));
  const head = element("div", "enb head soft", ["eNB", ...Object.values(RESOURCES), "Why"].map((name) => element("span", "", name)));
  return element("div", "", element("p", "soft", "Each eNB's demand / budget in force / use.",
    site.old_demands > 0 && " A * marks old demand, from before an eNB went quiet."), element("div", "card list", head, rows));
}
