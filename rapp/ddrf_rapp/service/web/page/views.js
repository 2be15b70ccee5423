// One site's status as elements.

import { chart } from "./chart.js";
import { RESOURCES, age, bar, chip, element, figure, isLosing, keyed, link, lossText, lostPercent, moment, stateName } from "./parts.js";

const TITLES = { rb: "Resource blocks", cpu: "CPU, % of a core", ue: "UE slots" };
const TONES = { full: "good", capped: "warn", suspended: "bad", waiting: "", maintenance: "" };
const ALERTS = { silent: "silent", not_applied: "not applied", over_budget: "above budget", model_drift: "model drift", starved: "late", unheard: "never heard", two_senders: "two senders" };
const SHORT = { rb: "RBs", cpu: "CPU", ue: "UE slots" };

const RECOMMENDATIONS = { go_live: "good", not_yet: "warn", not_needed: "" };
const ACTIONS_SHOWN = 10;

// A budget has a figure for every resource, and only those that are limits at its site are shown.
const limitIn = (site, budget, r) => (site.limits.includes(r) ? budget?.[r] : null);
export const loadOf = (site, owner, r, budget = owner.budget) => ({ demand: owner.demand?.[r], budget: limitIn(site, budget, r), use: owner.use?.[r] });
// A site without RBs of its own has those of its cells. Nothing need limit its UEs.
export const wholeOf = (site, r) => site.capacity[r] ?? (r === "rb" ? site.carriers.reduce((sum, cell) => sum + cell.prbs, 0) : null);
export const isStale = (site, now) => site.decided_at != null && now - site.decided_at > 3 * site.period + 10;

export function siteChips(site, now) {
  return [
    isLosing(site) && chip(`losing ${lossText(site)}`, "bad"),
    site.congested.length > 0 && chip(`short of ${site.congested.map((r) => SHORT[r]).join(" and ")}`, "warn"),
    site.is_old && chip(site.report_age == null ? "no reports" : `no reports for ${age(site.report_age)}`, "bad"),
    !site.heard && chip("never heard from", "warn"),
    site.mode === "observing" && chip(site.limited ? "observing, with limits in force" : "observing only", site.limited ? "bad" : "warn"),
    site.frozen_since != null && chip(`frozen for ${age(now - site.frozen_since)}`, "warn"),
    isStale(site, now) && chip("no decisions", "bad"),
    ...Object.entries(site.alerts).map(([name, n]) => n > 0 && chip(`${n} ${ALERTS[name]}`, "bad")),
    ...["suspended", "capped", "waiting", "maintenance", "full"].map((s) => site.states[s] > 0 && !site.is_old && chip(`${site.states[s]} ${stateName(s)}`, TONES[s])),
  ];
}

export function siteTitle(site, report, isOneOfMany, now) {
  const decided = site.decided_at == null ? "no decision yet" : `decided ${age(now - site.decided_at)} ago`;
  return [
    isOneOfMany && link("soft", "", false, "← All sites"),
    element("div", "row", element("h2", "", site.id), siteChips(site, now),
      element("span", "soft push", `${site.policy} every ${site.period} s · ${decided}`)),
    site.heard && findings(report),
  ].filter(Boolean);
}

// The service's own sentences, which `ddrf report` and `ddrf status` print too. A recommendation is the last of them.
function findings({ findings: sentences, recommendation }) {
  return keyed("findings", element("div", "card findings", element("h3", "", recommendation ? "Should it go live?" : "The last seven days"),
    element("p", "", (recommendation ? sentences.slice(0, -1) : sentences).join(" ")),
    recommendation && element("p", `notice ${RECOMMENDATIONS[recommendation]}`, sentences.at(-1))));
}

export function siteDetail({ status: { summary: site, enbs, rejected }, points, history, enb: chosen }, now) {
  const enb = enbs.find((each) => each.id === chosen);
  const observing = site.mode === "observing";
  const nobody = `No eNB has reported for ${site.id} yet.${site.waiting_on ? ` Reports must come on ${site.waiting_on}` : ""}`;
  return [
    observing && element("p", "notice warn", "Nothing is published. The budgets that would be are in brackets.",
      site.limited > 0 && ` ${site.limited} eNB(s) still have a limit from before, until you run “ddrf withdraw”.`),
    ...rejected.map((each) => element("p", "notice warn",
      `Rejected ${each.count} message(s)${each.enb ? ` of ${each.enb}` : ""} as ${each.reason}, the last ${age(now - each.time)} ago: ${each.cause}`)),
    ...site.problems.map((problem) => element("p", "notice bad", `${site.id}: ${problem}`)),
    chosen && element("p", enb ? "" : "notice warn", enb ? `The figures and charts show ${enb.id}. ` : `${site.id} has no eNB “${chosen}” at present. `,
      link("", site.id, false, "Show the whole site")),
    keyed("resources", element("div", "resources", Object.keys(RESOURCES).map((r) => resourceCard(site, r, points, history.entries, enb, now)))),
    slicedCells(site),
    enbs.length ? enbList(site, enbs, chosen, observing, now) : element("p", "card empty", nobody),
    history.entries.length > 0 && actionList(site, history),
  ].filter(Boolean);
}

function actionList(site, { entries, next }) {
  const lines = entries.map((each) => keyed(`action/${each.id}`, element("p", "soft", `${moment(each.time)} · ${each.detail}`, each.by && ` By ${each.by}.`)));
  const earlier = lines.slice(ACTIONS_SHOWN);
  return keyed("actions", element("div", "card", element("h3", "", "Actions in this range"), lines.slice(0, ACTIONS_SHOWN),
    earlier.length > 0 && element("details", "", element("summary", "soft", `${earlier.length} earlier action(s)`), earlier),
    next != null && element("p", "soft", `There are more, which “ddrf history ${site.id} --actions” lists.`)));
}

function resourceCard(site, r, series, actions, enb, now) {
  const load = enb ? loadOf(site, enb, r) : loadOf(site, site, r, site.in_force);
  const isOld = enb ? enb.demand_is_old : site.old_demands > 0 && !site.is_old;
  const would = limitIn(site, enb ? enb.target : site.budget, r);
  const note = { demand: isOld && "*", budget: site.mode === "observing" && would != null && ` (${figure(would)})` };
  const points = series.map((point) =>
    ({ time: point.time, ...loadOf(site, point, r), capacity: point.capacity?.[r], unsent: !point.published, afterGap: point.after_gap }));
  return element("div", "card",
    element("div", "row", element("h3", "", TITLES[r]), site.congested.includes(r) && chip("congested", "warn"),
      element("span", "soft push", capacityText(site, r))),
    bar(load, wholeOf(site, r)),
    element("div", "row soft", Object.entries(load).map(([name, value]) => element("span", `key ${name}`, `${name} ${figure(value)}`, note[name]))),
    chart(points, `${TITLES[r]} over time`, actions, now));
}

function capacityText(site, r) {
  if (site.capacity[r] == null) return r === "rb" ? `of ${wholeOf(site, r)} in ${site.carriers.length} cell(s)` : "not limited";
  const usable = r === "cpu" && site.usable_cpu != null ? `, shared; ${figure(site.usable_cpu)} is usable` : "";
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
  const widest = (r) => wholeOf(site, r) && Math.min(wholeOf(site, r), Math.max(...enbs.flatMap((e) => Object.values(loadOf(site, e, r)).map((v) => v ?? 0))));
  const scales = Object.fromEntries(Object.keys(RESOURCES).map((r) => [r, widest(r)]));
  const rows = enbs.toSorted((a, b) => lostPercent(b) - lostPercent(a)).map((enb) =>
    keyed(`enb/${enb.id}`, link(`enb ${enb.demand_is_old ? "silent" : ""}`, enb.id === chosen ? site.id : `${site.id}/${enb.id}`, enb.id === chosen,
      element("div", "row", element("h3", "", enb.id), chip(stateName(enb.state), enb.demand_is_old ? "" : TONES[enb.state]), isLosing(enb) && chip(`lost ${lossText(enb)}`, "bad"),
        enb.pinned_until && chip(`pinned for ${age(now - enb.pinned_since)}`, "warn"),
        enb.maintenance_until && chip(`out for ${age(enb.maintenance_until - now)} more`, "warn"),
        enb.alerts.map((name) => chip(name === "silent" ? `silent for ${age(enb.report_age)}` : ALERTS[name], "bad"))),
      Object.entries(RESOURCES).map(([r, name]) => {
        const load = loadOf(site, enb, r);
        const [old, would] = [enb.demand_is_old ? "*" : "", observing && site.limits.includes(r) ? ` (${figure(enb.target?.[r])})` : ""];
        const text = `${figure(load.demand)}${old} / ${figure(load.budget)}${would} / ${figure(load.use)}`;
        return element("div", "load", element("b", "", name), text, bar(load, scales[r]));
      }),
      element("p", "soft", enb.reason, enb.breach && ` Its limit does not hold: ${enb.breach}.`))));
  const head = element("div", "enb head soft", ["eNB", ...Object.values(RESOURCES), "Why"].map((name) => element("span", "", name)));
  return keyed("enbs", element("div", "", element("p", "soft", "Each eNB's demand / budget in force / use, and the part of its RB demand that was not carried on time in the last minutes.",
    site.old_demands > 0 && " A * marks old demand, from before an eNB went quiet."), element("div", "card list", head, rows)));
}
