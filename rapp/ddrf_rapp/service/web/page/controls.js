// The toolbar and its dialog. Nothing changes until the operator has confirmed, and the token is never stored.

import { RESOURCES, element, figure, segment, stateName } from "./parts.js";

const dialog = document.getElementById("dialog");
const toolbar = document.getElementById("controls");
let token = "";
let current = null;

const APPLIES = {
  "what-if": ({ enbs }) => enbs.length > 0,
  freeze: ({ summary }) => summary.frozen_since == null,
  resume: ({ summary }) => summary.frozen_since != null,
  pin: ({ enbs }) => enbs.some(pinnable),
  unpin: ({ enbs }) => enbs.some(pinned),
  release: ({ enbs }) => enbs.some(silent),
  observe: ({ summary }) => summary.mode !== "observing",
  live: ({ summary }) => summary.mode === "observing",
  withdraw: ({ summary }) => summary.mode !== "observing" || summary.limited > 0,
};
const pinnable = (enb) => enb.demand != null || enb.budget != null;
const pinned = (enb) => enb.pinned_until != null;
const silent = (enb) => enb.alerts.includes("silent");

const FORMS = {
  "what-if": whatIf,
  freeze: (site) => confirmation(`Freeze ${site.id}?`, "Budgets will stay as they are, whatever the demand, until you resume.",
    "Freeze", [], () => ask("POST", site, "freeze")),
  resume: (site) => confirmation(`Resume ${site.id}?`, "Budgets will follow demand again.", "Resume", [], () => ask("POST", site, "resume")),
  observe: (site) => confirmation(`Only observe ${site.id}?`, "No further budget will be sent. The limits that are in force stay, until you withdraw them.",
    "Observe", [], () => ask("PUT", site, "observe", { only: true })),
  live: (site) => confirmation(`Go live at ${site.id}?`, "The budgets that are shown in brackets will be sent to the eNBs.",
    "Go live", [], () => ask("PUT", site, "observe", { only: false })),
  withdraw: (site) => confirmation(`Withdraw from ${site.id}?`,
    "All our limits will be lifted, and any freeze or pin will end. Each eNB may then use all that it has, so the site may be overloaded.",
    "Withdraw", [], () => ask("POST", site, "withdraw")),
  pin,
  unpin: (site, enbs, chosen) => confirmation("End a pin?", "The eNB's budget will follow its demand again.", "Unpin",
    [choice(enbs.filter(pinned), chosen)], ({ enb }) => ask("DELETE", site, `enbs/${segment(enb)}/pin`)),
  release: (site, enbs, chosen) => confirmation("Release a silent eNB?",
    "What it holds will go to the others. If it is still running, the site will be overbooked, so be sure that it has stopped.",
    "Release", [choice(enbs.filter(silent), chosen)], ({ enb }) => ask("POST", site, `enbs/${segment(enb)}/release`)),
};

export function showControls(status, chosen) {
  current = status && { status, chosen };
  toolbar.hidden = !status;
  for (const button of status ? toolbar.children : []) button.hidden = !APPLIES[button.dataset.action](status);
}

toolbar.addEventListener("click", ({ target }) => {
  if (!target.dataset.action) return;
  dialog.replaceChildren(FORMS[target.dataset.action](current.status.summary, current.status.enbs, current.chosen));
  dialog.showModal();
});

async function ask(method, site, path, body) {
  const headers = { "Content-Type": "application/json", "X-Ddrf-Actor": "the page" };
  if (token) headers.Authorization = `Bearer ${token}`;
  const response = await fetch(`api/v1/sites/${segment(site.id)}/${path}`, { method, headers, body: body && JSON.stringify(body) });
  const answer = await response.json();
  if (response.ok) return answer;
  const fault = answer.detail[0];
  throw new Error(Array.isArray(answer.detail) ? `${fault.loc.at(-1)}: ${fault.msg}` : answer.detail);
}

// `submit` gets the fields' values, and returns what to show.
function form(title, text, verb, fields, submit) {
  const heading = Object.assign(element("h2", "", title), { id: "dialog-title" });
  const [result, go, close] = [element("div", "result"), element("button", "primary", verb), element("button", "", "Cancel")];
  result.setAttribute("aria-live", "polite");
  close.type = "button";
  close.addEventListener("click", () => dialog.close());
  const node = element("form", "", heading, element("p", "soft", text), element("div", "fields", fields), result, element("div", "row end", close, go));
  node.addEventListener("submit", async (event) => {
    event.preventDefault();
    go.disabled = true;
    const values = Object.fromEntries(new FormData(node));
    token = values.token ?? token;
    try {
      result.replaceChildren(await submit(values, { go, close }));
    } catch (error) {
      result.replaceChildren(notice("bad", error.message));
    }
    go.disabled = false;
    (go.isConnected ? go : close).focus({ preventScroll: true });
    result.scrollIntoView({ block: "nearest" });
  });
  return node;
}

function confirmation(title, text, verb, fields, act) {
  return form(title, text, verb, [...fields, tokenField()], async (values, buttons) => done(await act(values), buttons));
}

function done(answer, { go, close }) {
  go.remove();
  close.textContent = "Close";
  dispatchEvent(new Event("changed"));
  return notice(answer.harmed.length ? "warn" : "good", answer.detail);
}

// The first press only shows what the pin would do to the others.
function pin(site, enbs, chosen) {
  const limit = (enbs.find((each) => each.id === chosen) ?? {}).budget ?? {};
  const fields = [choice(enbs.filter(pinnable), chosen), number("rb", "RB", limit.rb, true), number("ue", "UE", limit.ue, true),
    number("hours", "For hours", 2, true), tokenField()];
  let checked = null;
  const node = form("Pin an eNB", "It gets these RBs and UEs, with the CPU that they cost. The others divide the rest.", "Check", fields,
    async ({ enb, rb, ue, hours }, buttons) => {
      const until = new Date(Date.now() + hours * 3600e3).toISOString();
      const answer = await ask("PUT", site, `enbs/${segment(enb)}/pin`, { rb: +rb, ue: +ue, until, dry_run: !checked });
      if (checked) return done(answer, buttons);
      checked = buttons.go;
      checked.textContent = "Pin";
      return notice(answer.harmed.length ? "warn" : "", answer.detail);
    });
  node.addEventListener("input", () => {
    if (checked) checked.textContent = "Check";
    checked = null;
  });
  return node;
}

function whatIf(site, enbs, chosen) {
  const fields = [...Object.entries(RESOURCES).map(([r, name]) => number(r, `The site's ${name}`, site.capacity[r], r === "cpu")),
    choice(enbs.filter(pinnable), chosen), number("demand", "Its RB demand"), number("weight", "Its weight"),
    field("Policy", Object.assign(element("input", ""), { name: "policy", value: site.policy, required: true }))];
  const text = "See the policy's answer for other figures, before headroom. Nothing changes.";
  return form("What if?", text, "Work it out", fields, async ({ rb, cpu, ue, enb, demand, weight, policy }, { close }) => {
    const change = { rb: demand ? +demand : undefined, weight: weight ? +weight : undefined };
    const now = await ask("POST", site, "what-if", {});
    const then = await ask("POST", site, "what-if", { policy, capacity: { rb: rb ? +rb : null, cpu: +cpu, ue: ue ? +ue : null }, enbs: demand || weight ? { [enb]: change } : {} });
    close.textContent = "Close";
    const cell = (budget, r) => {
      const [was, is] = [figure(now.budgets.find((each) => each.id === budget.id)?.[r]), figure(budget[r])];
      return was === is ? is : `${was} → ${is}`;
    };
    const row = (tag, cells) => element("tr", "", cells.map((each) => element(tag, "", each)));
    return element("table", "", row("th", ["eNB", "State", ...Object.values(RESOURCES)]),
      then.budgets.map((budget) => row("td", [budget.id, stateName(budget.state), ...Object.keys(RESOURCES).map((r) => cell(budget, r))])));
  });
}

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
  return field("Token", Object.assign(element("input", ""), { type: "password", name: "token", value: token, autocomplete: "off", required: true }));
}
