// The toolbar and its dialog. A change is first checked, which shows each eNB before and after. What is then confirmed
// is the very request that was checked. The token is never stored.

import { RESOURCES, element, figure, segment, stateName } from "./parts.js";

const dialog = document.getElementById("dialog");
const toolbar = document.getElementById("controls");
let token = "";
let current = null;

const pinnable = (enb) => enb.demand != null || enb.budget != null;
const pinned = (enb) => enb.pinned_until != null;
const silent = (enb) => enb.alerts.includes("silent");
const outForWork = (enb) => enb.maintenance_until != null;
const inHours = (hours) => new Date(Date.now() + hours * 3600e3).toISOString();
const ofEnb = (enb, what) => `enbs/${segment(enb)}/${what}`;

// For each button, its label and its form at a site, or nothing where it does not apply. A pair of opposites shares a
// button, which so keeps the focus.
const BUTTONS = {
  "what-if": (site, enbs) => enbs.some(pinnable) && ["What if…", whatIf],
  freeze: (site) => (site.frozen_since == null ? ["Freeze…", freeze] : ["Resume…", resume]),
  pin: (site, enbs) => enbs.some(pinnable) && ["Pin…", pin],
  unpin: (site, enbs) => enbs.some(pinned) && ["Unpin…", unpin],
  release: (site, enbs) => enbs.some(silent) && ["Release…", release],
  maintenance: (site, enbs) => enbs.length > 0 && ["Maintenance…", maintenance],
  "end-maintenance": (site, enbs) => enbs.some(outForWork) && ["End maintenance…", endMaintenance],
  observe: (site) => (site.mode === "observing" ? ["Go live…", goLive] : ["Observe…", observe]),
  withdraw: (site) => (site.mode !== "observing" || site.limited > 0) && ["Withdraw…", withdraw],
};

export function showControls(status, chosen) {
  current = status && [status.summary, status.enbs, chosen];
  toolbar.hidden = !status;
  for (const button of status ? toolbar.children : []) {
    const [label] = BUTTONS[button.dataset.action](...current) || [];
    if (!label && button === document.activeElement) toolbar.querySelector("[data-action=observe]").focus();
    button.hidden = !label;
    if (label && button.textContent !== label) button.textContent = label;
  }
}

toolbar.addEventListener("click", ({ target }) => {
  const [, build] = BUTTONS[target.dataset.action]?.(...current) || [];
  if (!build) return;
  dialog.replaceChildren(build(...current));
  dialog.showModal();
});
dialog.addEventListener("close", () => {
  const focused = document.activeElement;
  if (!toolbar.contains(focused) || focused.hidden) toolbar.querySelector("[data-action=observe]").focus();
});

function freeze(site) {
  return form(`Freeze ${site.id}?`, "Budgets will stay as they are, whatever the demand, until you resume.", "Freeze", [tokenField()],
    async (_, buttons) => done(await ask(site, { method: "POST", path: "freeze" }), buttons));
}

function resume(site) {
  return change(site, `Resume ${site.id}?`, "Budgets will follow demand again.", "Resume", [], () => ({ method: "POST", path: "resume" }));
}

function goLive(site) {
  return change(site, `Go live at ${site.id}?`, "Check shows the first budgets. They then follow the demand.", "Go live", [],
    () => ({ method: "PUT", path: "observe", body: { only: false } }));
}

function observe(site) {
  return change(site, `Only observe ${site.id}?`, "No further budget will be sent.", "Observe", [],
    () => ({ method: "PUT", path: "observe", body: { only: true } }));
}

function withdraw(site) {
  return change(site, `Withdraw from ${site.id}?`,
    "All our limits will be lifted, and any freeze or pin will end. Each eNB may then use all that it has, so the site may be overloaded.",
    "Withdraw", [], () => ({ method: "POST", path: "withdraw" }));
}

function pin(site, enbs, chosen) {
  const limitsUes = site.limits.includes("ue");
  const fields = [choice(enbs.filter(pinnable), chosen), number("rb", "RB", null, true), limitsUes && number("ue", "UE", null, true), number("hours", "For hours", 2, true)];
  const node = change(site, `Pin an eNB of ${site.id}`, "It gets this budget, with the CPU that it costs. The others divide the rest.", "Pin", fields,
    ({ enb, rb, ue, hours }) => ({ method: "PUT", path: ofEnb(enb, "pin"), body: { rb: +rb, ue: limitsUes ? +ue : undefined, until: inHours(hours) } }));
  const startFromItsBudget = () => {
    const { budget, target } = enbs.find((each) => each.id === node.elements.enb.value);
    for (const r of limitsUes ? ["rb", "ue"] : ["rb"]) node.elements[r].value = (budget ?? target)?.[r] ?? "";
  };
  node.elements.enb.addEventListener("change", startFromItsBudget);
  startFromItsBudget();
  return node;
}

function unpin(site, enbs, chosen) {
  return change(site, `End a pin at ${site.id}?`, "The eNB's budget will follow its demand again.", "Unpin", [choice(enbs.filter(pinned), chosen)],
    ({ enb }) => ({ method: "DELETE", path: ofEnb(enb, "pin") }));
}

function release(site, enbs, chosen) {
  return change(site, `Release a silent eNB of ${site.id}?`,
    "What it holds will go to the others. If it is still running, the site will be overbooked, so be sure that it has stopped.",
    "Release", [choice(enbs.filter(silent), chosen)], ({ enb }) => ({ method: "POST", path: ofEnb(enb, "release") }));
}

function maintenance(site, enbs, chosen) {
  return change(site, `Take an eNB of ${site.id} out for maintenance?`, "It is not told to stop. Check shows the budgets once it is silent.",
    "Take out", [choice(enbs, chosen), number("hours", "For hours", 2, true)],
    ({ enb, hours }) => ({ method: "PUT", path: ofEnb(enb, "maintenance"), body: { until: inHours(hours) } }));
}

function endMaintenance(site, enbs, chosen) {
  return change(site, `End a maintenance at ${site.id}?`, "If the eNB is still silent, it raises an alert.", "End it", [choice(enbs.filter(outForWork), chosen)],
    ({ enb }) => ({ method: "DELETE", path: ofEnb(enb, "maintenance") }));
}

function whatIf(site, enbs, chosen) {
  const limited = Object.entries(RESOURCES).filter(([r]) => site.capacity[r] != null);
  const fields = [...limited.map(([r, name]) => number(r, `The site's ${name}`, site.capacity[r])),
    choice(enbs.filter(pinnable), chosen), number("demand", "Its RB demand"), number("weight", "Its weight"),
    field("Policy", Object.assign(element("input", ""), { name: "policy", value: site.policy, required: true }))];
  const text = "See the policy's answer now → with your changes, before headroom. An empty field stays as it is, and nothing changes.";
  return form(`What if, at ${site.id}?`, text, "Work it out", fields, async ({ enb, demand, weight, policy, ...given }, { close }) => {
    const capacity = Object.fromEntries(Object.keys(RESOURCES).map((r) => [r, given[r] ? +given[r] : site.capacity[r]]));
    const changed = demand || weight ? { [enb]: { rb: demand ? +demand : undefined, weight: weight ? +weight : undefined } } : {};
    const now = await ask(site, { method: "POST", path: "what-if", body: {} });
    const then = await ask(site, { method: "POST", path: "what-if", body: { policy, capacity, enbs: changed } });
    close.textContent = "Close";
    const inForce = (id) => figure(current?.[1].find((each) => each.id === id)?.budget?.rb);
    const amounts = (was, is) => Object.keys(RESOURCES).map((r) => arrow(figure(was?.[r]), figure(is[r])));
    return table(["eNB", "State", "RB in force", ...Object.values(RESOURCES), "Reason"], [
      ...then.budgets.map((each) => [each.id, stateName(each.state), inForce(each.id), ...amounts(now.budgets.find(({ id }) => id === each.id), each), each.reason]),
      ...Object.entries(then.reserved).map(([id, held]) => [id, "", inForce(id), ...amounts(held, held), "It is pinned or silent."]),
    ], "reasons");
  });
}

async function ask(site, { method, path, body }, isDryRun = false) {
  const headers = { "Content-Type": "application/json", "X-Ddrf-Actor": "the page" };
  if (token) headers.Authorization = `Bearer ${token}`;
  const address = `api/v1/sites/${segment(site.id)}/${path}${isDryRun ? "?dry_run=true" : ""}`;
  const response = await fetch(address, { method, headers, body: body && JSON.stringify(body), signal: AbortSignal.timeout(30000) })
    .catch(() => Promise.reject(new Error("The rApp has not answered. The history shows whether anything has changed.")));
  const answer = await response.json();
  if (response.ok) return answer;
  const fault = answer.detail[0];
  throw new Error(Array.isArray(answer.detail) ? `${fault.loc.at(-1)}: ${fault.msg}` : answer.detail);
}

// `submit` gets the fields' values, and returns what to show. Meanwhile nothing can be edited or cancelled.
function form(title, text, verb, fields, submit) {
  const heading = Object.assign(element("h2", "", title), { id: "dialog-title" });
  const [result, go, close] = [element("div", "result"), element("button", "primary", verb), element("button", "", "Cancel")];
  const controls = element("fieldset", "", element("div", "fields", fields), result, element("div", "row end", close, go));
  result.setAttribute("aria-live", "polite");
  close.type = "button";
  close.addEventListener("click", () => dialog.close());
  const node = element("form", "", heading, element("p", "soft", text), controls);
  node.addEventListener("submit", async (event) => {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(node));
    token = values.token ?? token;
    controls.disabled = true;
    dialog.setAttribute("closedby", "none");
    try {
      result.replaceChildren(await submit(values, { go, close }));
    } catch (error) {
      result.replaceChildren(notice("bad", error.message));
    }
    controls.disabled = false;
    dialog.removeAttribute("closedby");
    if (!dialog.open) dialog.showModal(); // a browser may close it all the same, and the answer must be seen
    (go.isConnected ? go : close).focus({ preventScroll: true });
    result.scrollIntoView({ block: "nearest" });
  });
  return node;
}

// A form whose first press is a dry run of the request that `requestFor` makes of its values.
function change(site, title, text, verb, fields, requestFor) {
  let checked = null;
  const node = form(title, text, "Check", [...fields, tokenField()], async (values, buttons) => {
    if (checked) return done(await ask(site, checked), buttons);
    const request = requestFor(values);
    const answer = await ask(site, request, true);
    checked = request;
    buttons.go.textContent = verb;
    return element("div", "", notice(answer.harmed.length ? "warn" : "", answer.detail), answer.changes.length > 0 && limitsTable(site, answer.changes));
  });
  node.addEventListener("input", () => {
    if (!checked || !node.querySelector(".primary")) return;
    checked = null;
    node.querySelector(".primary").textContent = "Check";
    node.querySelector(".result").replaceChildren();
  });
  return node;
}

function done(answer, { go, close }) {
  go.remove();
  close.textContent = "Close";
  dispatchEvent(new Event("changed"));
  return notice(answer.harmed.length ? "warn" : "good", answer.detail);
}

function limitsTable(site, changes) {
  const limit = (amounts, r) => (amounts ? figure(amounts[r]) : "none");
  return table(["eNB", ...site.limits.map((r) => `${RESOURCES[r]} limit`)],
    changes.map(({ id, before, after }) => [id, ...site.limits.map((r) => arrow(limit(before, r), limit(after, r)))]));
}

function table(header, rows, classes = "") {
  const row = (tag, cells) => element("tr", "", cells.map((each) => element(tag, "", each)));
  return element("table", classes, row("th", header), rows.map((cells) => row("td", cells)));
}

const arrow = (was, is) => (was === is ? is : `${was} → ${is}`);
const notice = (tone, text) => element("p", `notice ${tone}`, text);
const field = (label, input) => element("label", "soft", label, input);

function number(name, label, value, required = false) {
  return field(label, Object.assign(element("input", ""), { type: "number", name, min: 0, step: "any", value: value ?? "", required }));
}

function choice(enbs, chosen) {
  const options = enbs.map(({ id }) => new Option(id, id, false, id === chosen));
  return field("eNB", Object.assign(element("select", "", options), { name: "enb", required: true }));
}

function tokenField() {
  const input = Object.assign(element("input", ""), { type: "password", name: "token", value: token, autocomplete: "off", required: true });
  return element("div", "token", field("Token", input),
    element("p", "soft", "It is in the file that the settings name as http.token_file. The demo prints its own."));
}
