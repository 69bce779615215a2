"use strict";
// Everything from the server goes into the page as text, never as markup.

const $ = (id) => document.getElementById(id);
const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;
const state = { start: null, changes: {}, query: "", turn: 0, result: null, fields: null, targets: {} };

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const warning = (text) => element("p", "warning", text);

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

async function ask(route, body = {}) {
  const request = { method: "POST", body: JSON.stringify({ ...body, changes: state.changes }) };
  const response = await fetch(`/${route}${location.search}`, request).catch(() => {
    throw new Error("The console did not answer. Is `noisyrank console` still running?");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/** Runs `work` for a region. An answer that a later request has overtaken is dropped. */
async function update(region, work, show, fail) {
  const turn = (region.turn = Symbol());
  region.setAttribute("aria-busy", "true");
  const finish = await work().then((answer) => () => show(answer), (error) => () => fail(error));
  if (region.turn !== turn) return;
  finish();
  region.setAttribute("aria-busy", "false");
}

function search() {
  const work = async () => {
    const policy = await ask("toml");
    [$("toml").value, $("note").textContent] = [policy.toml, policy.note];
    return state.query ? ask("search", { query: state.query, turn: state.turn }) : null;
  };
  return update($("results"), work, showResult, (error) => showResult(null, error.message));
}

function showResult(result, problem = "") {
  state.result = result;
  Object.assign($("error"), { textContent: problem, hidden: !problem });
  $("pages").hidden = !result;
  $("by-depth").hidden = !result?.depths.length;
  $("facts").textContent = result ? facts(result) : "";
  $("transfers").replaceChildren(...(result?.transfers ?? []).map(warning));
  $("stepping").hidden = (result?.turn ?? null) === null;
  if (problem) $("outcome").textContent = "";
  if (!result) return;
  const words = result.before.length || result.reason ? result.words : "Nothing matches.";
  const kept = result.ndcg === null ? "" : ` It keeps ${percent(result.ndcg, 1)} of the relevance.`;
  $("outcome").textContent = words + kept;
  $("outcome").className = result.reason ? "warning" : "";
  $("turn").textContent = `Turn ${result.turn}, of 0 to ${result.turns - 1}. Each is served to an equal share of users.`;
  state.fields ??= result.fields.length ? new Set(result.fields.slice(0, 2)) : null;
  $("fields").hidden = !result.fields.length;
  $("fields").replaceChildren($("fields").firstChild, ...result.fields.map(fieldChoice));
  $("depths").replaceChildren(...result.depths.map(depthChart));
  for (const { group, target } of result.depths) {
    state.targets[group].placeholder = (100 * target).toFixed(1);
  }
  showPages();
}

function step(by) {
  const { turn, turns } = state.result;
  state.turn = (turn + by + turns) % turns;
  return search();
}

function facts({ outcome, reason, coverage, certificate }) {
  const said = [`Outcome: ${outcome}${reason ? ` (${reason})` : ""}.`];
  if (coverage !== null) said.push(`${percent(coverage)} of the hits that were considered have group probabilities.`);
  if (certificate) said.push(certificate.statement, "Its bounds are the places that its target allows.");
  return said.join(" ");
}

function fieldChoice(name) {
  const box = Object.assign(element("input", ""), { type: "checkbox", checked: state.fields.has(name) });
  box.onchange = () => {
    state.fields[box.checked ? "add" : "delete"](name);
    showPages();
  };
  return element("label", "", box, ` ${name}`);
}

function showPages() {
  for (const side of ["before", "after"]) {
    $(side).replaceChildren(...state.result[side].map((hit) => hitItem(hit, side === "after")));
  }
}

function hitItem(hit, after) {
  const rise = hit.was - hit.now;
  const other = after ? `was ${hit.was}` : `now ${hit.now}`;
  const move = rise ? `${rise > 0 ? "▲" : "▼"} ${Math.abs(rise)}, ${other}` : "same place";
  const texts = Object.entries(hit.fields).filter(([name]) => state.fields?.has(name));
  const details = [likeliest(hit.groups), hit.score === null ? "" : `score ${hit.score.toPrecision(4)}`];
  return element(
    "li",
    rise > 0 ? "up" : rise < 0 ? "down" : "",
    element("span", "rank", after ? hit.now : hit.was),
    element("span", "", element("span", "id", hit.id ?? ""), texts.map(([, text]) => text).join(" · ")),
    element("span", "move", move),
    element("span", "quiet", details.filter(Boolean).join(" · ")),
  );
}

function likeliest(groups) {
  if (!groups) return "";
  const likely = Object.entries(groups).filter(([, p]) => p >= 0.1).sort((a, b) => b[1] - a[1]);
  return likely.map(([name, p]) => `${name} ${percent(p)}`).join(", ") || "group unknown";
}

function depthChart({ group, target, before, after }) {
  const top = Math.min(Math.ceil(10 * Math.max(target, ...before, ...after) + 0.1) / 10, 1);
  const point = (share, at, all) => [32 + (164 * at) / Math.max(all.length - 1, 1), 86 - (78 * share) / top];
  const line = (name, shares) => shape("polyline", { class: name, points: shares.map(point).join(" ") });
  const label = (x, y, text) => shape("text", { x, y, "text-anchor": "end" }, text);
  const said = `${percent(before.at(-1))} to ${percent(after.at(-1))}, target ${percent(target)}`;
  const chart = shape(
    "svg",
    { viewBox: "0 0 200 102", role: "img", "aria-label": `${group}: ${said}` },
    shape("polyline", { class: "axes", points: "32,8 32,86 196,86" }),
    line("target", [target, target]), line("before", before), line("after", after),
    label(29, 12, percent(top)), label(29, 89, "0"), label(36, 99, "1"), label(199, 99, `k = ${after.length}`),
  );
  const caption = element("figcaption", "", element("b", "", group), element("div", "quiet", said));
  return element("figure", "", caption, chart);
}

function score() {
  const queries = $("queries").value.split("\n");
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  const show = ({ lead, warnings, header, rows, key }) => {
    const table = element("table", "", row("th", header), ...rows.map((cells) => row("td", cells)));
    const parts = [element("p", "", lead), ...warnings.map(warning), element("div", "wide", table)];
    $("scorecard").replaceChildren(...parts, element("p", "quiet", key));
  };
  const fail = (error) => $("scorecard").replaceChildren(warning(error.message));
  return update($("scorecard"), () => ask("scorecard", { queries }), show, fail);
}

/** Groups whose target is left empty share what remains, in the proportions that they had. */
function readTargets() {
  const targets = Object.create(null);
  for (const [attribute] of state.start.groups) {
    const groups = state.start.groups.filter(([name]) => name === attribute).map(([, group]) => group);
    const inputs = groups.map((group) => state.targets[`${attribute}:${group}`]);
    const had = (input) => (input.value ? 0 : Number(input.placeholder) || 1);
    const sum = (part) => inputs.reduce((total, input) => total + part(input), 0);
    const left = Math.max(100 - sum((input) => Number(input.value)), 0);
    const share = (input) => (input.value ? Number(input.value) : (left * had(input)) / sum(had));
    const shares = inputs.map((input) => Number((share(input) / 100).toFixed(6)));
    targets[attribute] = Object.fromEntries(groups.map((group, at) => [group, shares[at]]));
  }
  return targets;
}

const protectedBoxes = () => [...$("protected").querySelectorAll("input")];

/** Only what differs from the start is sent. */
function readPolicy() {
  const { method, budget } = state.start;
  const changes = $("method").value === method ? {} : { method: $("method").value };
  const loss = Number((Number($("budget").value || 100) / 100).toPrecision(10));
  if (changes.method || loss !== (budget ?? 1)) changes.max_relevance_loss = loss;
  if ($("window").value) changes.window = Number($("window").value);
  if (Object.values(state.targets).some((input) => input.value)) changes.targets = readTargets();
  if ($("turns").value) changes.turns = Number($("turns").value);
  const ticked = protectedBoxes().filter((box) => box.checked).map((box) => box.value);
  const same = ticked.length === state.start.protected.length && ticked.every((name) => state.start.protected.includes(name));
  if (!same) changes.protected = ticked;
  state.changes = changes;
  $("scorecard").replaceChildren();
  return search();
}

function resetPolicy() {
  const { method, budget, window } = state.start;
  $("method").value = method;
  $("budget").value = budget === null ? "" : Number((100 * budget).toPrecision(10));
  $("window").value = window;
  $("turns").value = state.start.turns;
  for (const box of protectedBoxes()) box.checked = state.start.protected.includes(box.value);
  for (const input of Object.values(state.targets)) input.value = "";
  return readPolicy();
}

async function copyPolicy() {
  $("toml").select();
  const copied = await navigator.clipboard.writeText($("toml").value).then(() => true, () => false);
  $("note").textContent = copied ? "Copied." : "Selected: copy it with the keyboard.";
}

function submitQuery(event) {
  event?.preventDefault();
  state.query = $("suggestions").value = $("query").value.trim();
  return search();
}

function begin(start) {
  state.start = start;
  $("source").textContent = `on ${start.title}`;
  $("method").append(...start.methods.map((name) => new Option(name)));
  for (const name of start.groups.map((parts) => parts.join(":"))) {
    state.targets[name] = Object.assign(element("input", ""), { type: "number", min: 0, step: "any" });
    $("targets").append(element("label", "", name, state.targets[name]));
  }
  for (const name of new Set([...Object.keys(state.targets), ...start.protected])) {
    const box = Object.assign(element("input", ""), { type: "checkbox", value: name });
    $("protected").append(element("label", "", name, box));
  }
  if (start.suggestions.length) {
    $("suggestions").append(...start.suggestions.map((text) => new Option(text, text)));
    $("suggestions").hidden = false;
    $("queries").placeholder = "Leave it empty for every query of the table";
    state.query = $("query").value = start.suggestions[0];
  }
  let typing;
  $("policy").oninput = () => {
    $("results").setAttribute("aria-busy", "true");
    clearTimeout(typing);
    typing = setTimeout(readPolicy, 200);
  };
  $("policy").onsubmit = (event) => event.preventDefault();
  $("searching").onsubmit = submitQuery;
  $("query").onkeydown = (event) => {
    if (event.key === "Enter" && !event.shiftKey && !event.isComposing) submitQuery(event);
  };
  $("suggestions").onchange = () => {
    $("query").value = $("suggestions").value;
    submitQuery();
  };
  $("scoring").onsubmit = (event) => {
    event.preventDefault();
    score();
  };
  $("earlier").onclick = () => step(-1);
  $("later").onclick = () => step(1);
  $("reset").onclick = resetPolicy;
  $("copy").onclick = copyPolicy;
  resetPolicy();
}

ask("start").then(begin, (error) => showResult(null, error.message));
