// The page has one state. Events change it and call `changed`, and `draw` shows it.

const $ = (id) => document.getElementById(id);
const TYPED = ["method", "budget", "window", "turns"];
const STORED_AS = `noisyrank ${location.search}`;
const TAB = crypto.randomUUID();

const state = {
  start: null,
  /** What the user has chosen. It outlasts a reload, for as long as the tab is open. */
  chosen: { form: null, lastGoodForm: null, query: "", turn: 0, queries: "", fields: null },
  /** The reading of `lastGoodForm`. The regions below are about this policy. */
  changes: {},
  /** Each has the question that it last asked, and then the `answer` or an `error`. */
  regions: { toml: {}, search: {}, scorecard: {} },
  copying: "",
};

async function ask(route, body = {}) {
  const request = { method: "POST", body: JSON.stringify({ ...body, tab: TAB }) };
  const response = await fetch(`/${route}${location.search}`, request).catch(() => {
    throw new Error("The console did not answer. Is `noisyrank console` still running?");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Puts a new question to the server. An answer counts only while its region is the current one. */
async function refresh(name, question, delay) {
  const asked = JSON.stringify(question);
  if (state.regions[name].asked === asked) return;
  // A page stays, dimmed, until the next one comes. A scorecard would be misread.
  const answer = name === "scorecard" ? null : state.regions[name].answer;
  const region = (state.regions[name] = { asked, answer, busy: true, progress: {} });
  await pause(delay);
  if (state.regions[name] !== region) return;
  if (name === "scorecard") followProgress(region);
  try {
    region.answer = await ask(name, question);
  } catch (error) {
    Object.assign(region, { answer: null, error: error.message });
  }
  region.busy = false;
  draw();
}

async function followProgress(region) {
  await pause(300);
  while (region.busy && state.regions.scorecard === region) {
    region.progress = await ask("progress").catch(() => ({}));
    drawScorecard();
    await pause(300);
  }
}

function askForScorecard(delay) {
  refresh("scorecard", { queries: state.chosen.queries.split("\n"), changes: state.changes }, delay);
}

/** `delay` lets the user finish typing. */
function changed(delay = 0) {
  const { form, query, turn } = state.chosen;
  const before = JSON.stringify(state.changes);
  if (readForm(state.start, form).changes) state.chosen.lastGoodForm = structuredClone(form);
  const changes = (state.changes = readForm(state.start, state.chosen.lastGoodForm).changes);
  state.copying = "";
  refresh("toml", { changes }, delay);
  if (query) refresh("search", { query, turn, changes }, delay);
  else state.regions.search = {};
  if (JSON.stringify(changes) !== before) {
    if (state.regions.scorecard.busy) askForScorecard(delay);
    else state.regions.scorecard = {};
  }
  sessionStorage.setItem(STORED_AS, JSON.stringify(state.chosen));
  draw();
}

function draw() {
  drawForm();
  drawResults();
  drawScorecard();
}

const inputsOf = (id) => [...$(id).querySelectorAll("input")];

/** Setting a field to the text that it has would move the caret. */
function fill(input, text) {
  if (input.value !== text) input.value = text;
}

function drawForm() {
  const { form } = state.chosen;
  const { problems, shares, changes } = readForm(state.start, form);
  const { answer, error, busy } = state.regions.toml;
  for (const name of TYPED) fill($(name), form[name]);
  inputsOf("targets").forEach((input, at) => {
    fill(input, form.targets[at]);
    input.placeholder = shares ? shares[at].toFixed(1) : "";
  });
  for (const box of inputsOf("protected")) box.checked = form.protected.includes(box.value);
  for (const name of ["budget", "window", "turns", "targets"]) {
    $(name).setAttribute("aria-invalid", name in problems);
    $(`${name}-problem`).textContent = problems[name] ?? "";
  }
  $("origin").textContent = state.changes.targets ? "Empty targets share what is left." : state.start.targets_from;
  $("notes").replaceChildren(...(error ? [error] : (answer?.notes ?? [])).map(warning));
  fill($("toml"), changes && answer ? answer.toml : "");
  $("toml").setAttribute("aria-busy", Boolean(busy));
  $("note").textContent = state.copying;
  $("held").hidden = Boolean(changes);
  const kept = differences(state.start, state.chosen.lastGoodForm, form);
  $("held").textContent = changes ? "" : `A field of the policy is wrong, so this is the page for ${kept}.`;
}

function drawResults() {
  const { answer: result, error, busy } = state.regions.search;
  $("results").setAttribute("aria-busy", Boolean(busy));
  Object.assign($("error"), { textContent: error ?? "", hidden: !error });
  $("pages").hidden = !result;
  $("by-depth").hidden = !result?.depths.length;
  $("facts").textContent = result ? facts(result) : "";
  $("transfers").replaceChildren(...(result?.transfers ?? []).map(warning));
  $("stepping").hidden = (result?.turn ?? null) === null;
  $("outcome").className = result?.reason ? "warning" : "";
  $("outcome").textContent = error ? "" : outcomeWords(result);
  if (!result) return;
  $("turn").textContent = `Turn ${result.turn}, of 0 to ${result.turns - 1}. Each is served to an equal share of users.`;
  $("depths").replaceChildren(...result.depths.map(depthChart));
  const fields = state.chosen.fields ?? result.fields.slice(0, 2);
  drawFieldChoices(result.fields, fields);
  for (const side of ["before", "after"]) {
    $(side).replaceChildren(...result[side].map((hit) => hitItem(hit, side === "after", fields)));
  }
}

function outcomeWords(result) {
  if (!result) return "Search, and both pages appear here.";
  const isEmpty = !result.before.length && result.reason === "few_hits";
  const words = isEmpty ? "Nothing matches." : result.words;
  return result.ndcg === null ? words : `${words} It keeps ${percent(result.ndcg, 1)} of the relevance.`;
}

function checkbox(name) {
  return Object.assign(element("input", ""), { type: "checkbox", value: name });
}

const ticked = (id) => inputsOf(id).filter((box) => box.checked).map((box) => box.value);

/** The boxes are kept while their names are, so that the keyboard's focus stays. */
function drawFieldChoices(names, shown) {
  $("fields").hidden = !names.length;
  if (JSON.stringify(inputsOf("fields").map((box) => box.value)) !== JSON.stringify(names)) {
    const labels = names.map((name) => element("label", "", checkbox(name), ` ${name}`));
    $("fields").replaceChildren($("fields").firstChild, ...labels);
  }
  for (const box of inputsOf("fields")) box.checked = shown.includes(box.value);
}

function drawScorecard() {
  const { answer, error, busy, progress } = state.regions.scorecard;
  $("scorecard").setAttribute("aria-busy", Boolean(busy));
  if (busy) $("scorecard").replaceChildren(...progressParts(progress));
  else if (error) $("scorecard").replaceChildren(warning(error));
  else $("scorecard").replaceChildren(...(answer ? scorecardParts(answer) : []));
}

async function copyPolicy() {
  while (state.regions.toml.busy) await pause(20);
  if ($("toml").value) {
    $("toml").select();
    const isCopied = await navigator.clipboard.writeText($("toml").value).then(() => true, () => false);
    state.copying = isCopied ? "Copied." : "Selected: copy it with the keyboard.";
  } else if (readForm(state.start, state.chosen.form).changes) {
    state.copying = `Not copied. ${state.regions.toml.error}`;
  } else {
    state.copying = "Not copied. Mend the field that is marked first.";
  }
  drawForm();
}

function editPolicy() {
  const { form } = state.chosen;
  for (const name of TYPED) form[name] = $(name).value;
  form.targets = inputsOf("targets").map((input) => input.value);
  form.protected = ticked("protected");
  changed(200);
}

function submitQuery(event) {
  event?.preventDefault();
  state.chosen.query = $("suggestions").value = $("query").value.trim();
  state.regions.search.asked = null; // The servers may have changed.
  changed();
}

function step(by) {
  const { turns } = state.regions.search.answer;
  state.chosen.turn = (state.chosen.turn + by + turns) % turns;
  changed();
}

function buildControls(start) {
  $("source").textContent = `on ${start.title}`;
  $("method").append(...start.methods.map((name) => new Option(name)));
  for (const name of groupsOf(start)) {
    const input = Object.assign(element("input", ""), { inputMode: "decimal" });
    $("targets").append(element("label", "", name, input));
  }
  for (const name of new Set([...groupsOf(start), ...start.protected])) {
    $("protected").append(element("label", "", name, checkbox(name)));
  }
  $("suggestions").append(...start.suggestions.map((text) => new Option(text, text)));
  $("suggestions").hidden = !start.suggestions.length;
  if (start.suggestions.length) $("queries").placeholder = "Leave it empty for every query of the table";
}

function listen() {
  $("policy").oninput = editPolicy;
  $("policy").onsubmit = (event) => event.preventDefault();
  $("searching").onsubmit = submitQuery;
  $("query").onkeydown = (event) => {
    if (event.key === "Enter" && !event.shiftKey && !event.isComposing) submitQuery(event);
  };
  $("suggestions").onchange = () => {
    $("query").value = $("suggestions").value;
    submitQuery();
  };
  $("fields").onchange = () => {
    state.chosen.fields = ticked("fields");
    changed();
  };
  $("queries").oninput = () => {
    state.chosen.queries = $("queries").value;
    state.regions.scorecard = {};
    changed();
  };
  $("scoring").onsubmit = (event) => {
    event.preventDefault();
    state.regions.scorecard = {};
    if (readForm(state.start, state.chosen.form).changes) askForScorecard(0);
    else state.regions.scorecard = { error: "Mend the policy's marked field first." };
    drawScorecard();
  };
  $("earlier").onclick = () => step(-1);
  $("later").onclick = () => step(1);
  $("reset").onclick = () => {
    state.chosen.form = startingForm(state.start);
    changed();
  };
  $("copy").onclick = copyPolicy;
}

function begin(start) {
  state.start = start;
  const fresh = { form: startingForm(start), lastGoodForm: startingForm(start), query: start.suggestions[0] ?? "" };
  Object.assign(state.chosen, fresh, JSON.parse(sessionStorage.getItem(STORED_AS)));
  buildControls(start);
  $("query").value = $("suggestions").value = state.chosen.query;
  $("queries").value = state.chosen.queries;
  listen();
  changed();
}

ask("start").then(begin, (error) => {
  state.regions.search = { error: error.message };
  drawResults();
});
