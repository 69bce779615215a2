// From the form's own texts to changes of the policy. Nothing here touches the page.

const groupsOf = (start) => start.groups.map((parts) => parts.join(":"));

function startingForm(start) {
  return {
    method: start.method,
    budget: start.budget === null ? "" : String(Number((100 * start.budget).toPrecision(10))),
    window: String(start.window),
    turns: String(start.turns),
    targets: groupsOf(start).map(() => ""),
    protected: [...start.protected],
  };
}

/** Null for an empty text, and NaN for one that is no number. */
function readNumber(text) {
  const bare = text.trim().replace(/\s*%$/, "").replace(/,(?=\d{1,2}$)/, ".");
  if (!text.trim()) return null;
  return /^(\d+\.?\d*|\.\d+)$/.test(bare) ? Number(bare) : NaN;
}

const isPercentage = (number) => number >= 0 && number <= 100;
const isWhole = (number, least, most) => Number.isInteger(number) && number >= least && number <= most;
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** Each group's target in percent. Those left empty share what remains, as they did at the start. */
function readTargets(start, texts) {
  const typed = texts.map(readNumber);
  if (typed.some((number) => number !== null && !isPercentage(number))) {
    return { problem: "A target is a number from 0 to 100." };
  }
  const shares = [];
  for (const attribute of new Set(start.groups.map(([name]) => name))) {
    const own = [...typed.keys()].filter((at) => start.groups[at][0] === attribute);
    const empty = own.filter((at) => typed[at] === null);
    const given = Number(sum(own.map((at) => typed[at] ?? 0)).toFixed(6));
    if (given > 100 || (!empty.length && given < 99)) {
      return { problem: `The targets of ${attribute} add up to ${given}%, but must add up to 100%.` };
    }
    const usual = sum(empty.map((at) => start.shares[at]));
    const part = (at) => (usual ? start.shares[at] / usual : 1 / empty.length);
    for (const at of own) shares[at] = typed[at] ?? (100 - given) * part(at);
  }
  return { shares, isTyped: typed.some((number) => number !== null) };
}

function asFractions(start, shares) {
  const targets = Object.create(null);
  start.groups.forEach(([attribute, group], at) => {
    targets[attribute] ??= Object.create(null);
    targets[attribute][group] = Number((shares[at] / 100).toFixed(6));
  });
  return targets;
}

/** What is wrong with each field, and if nothing is, what differs from the starting policy. */
function readForm(start, form) {
  const [budget, window, turns] = [form.budget, form.window, form.turns].map(readNumber);
  const targets = readTargets(start, form.targets);
  const problems = {};
  if (budget !== null && !isPercentage(budget)) problems.budget = "The budget is a number from 0 to 100.";
  if (!isWhole(window, start.top_n, start.most_window)) {
    problems.window = `The window is a whole number from ${start.top_n} to ${start.most_window}.`;
  }
  if (!isWhole(turns, 1, start.most_turns)) problems.turns = `Turns are a whole number from 1 to ${start.most_turns}.`;
  if (targets.problem) problems.targets = targets.problem;
  if (Object.keys(problems).length) return { problems, shares: targets.shares, changes: null };

  const changes = { method: form.method, window, turns };
  const loss = Number(((budget ?? 100) / 100).toPrecision(10));
  if (loss !== (start.budget ?? 1)) changes.max_relevance_loss = loss;
  if (targets.isTyped) changes.targets = asFractions(start, targets.shares);
  const listed = (names) => JSON.stringify([...names].sort());
  if (listed(form.protected) !== listed(start.protected)) changes.protected = form.protected;
  return { problems, shares: targets.shares, changes };
}

/** In words, what the form `good` has in each field that differs in `other`. */
function differences(start, good, other) {
  const named = (form) => {
    const targets = groupsOf(start).flatMap((group, at) => (form.targets[at].trim() ? [`${group} ${form.targets[at]}`] : []));
    const budget = readNumber(form.budget);
    return [
      `the method ${form.method}`,
      budget === null ? "no budget" : `a budget of ${budget}%`,
      `a window of ${form.window}`,
      `turns of ${form.turns}`,
      targets.length ? `the targets ${targets.join(", ")}` : "the starting targets",
      `protecting ${form.protected.join(", ") || "no group"}`,
    ];
  };
  const others = named(other);
  return named(good).filter((words, at) => words !== others[at]).join(" and ");
}
