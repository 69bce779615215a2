// Pieces of the page. Everything from the server goes into them as text, never as markup.

const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;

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

function facts({ outcome, reason, coverage, certificate }) {
  const said = [`Outcome: ${outcome}${reason ? ` (${reason})` : ""}.`];
  if (coverage !== null) said.push(`${percent(coverage)} of the hits that were considered have group probabilities.`);
  if (certificate) said.push(certificate.statement, "Its bounds are the places that its target allows.");
  return said.join(" ");
}

function hitItem(hit, after, fields) {
  const rise = hit.was - hit.now;
  const other = after ? `was ${hit.was}` : `now ${hit.now}`;
  const move = rise ? `${rise > 0 ? "▲" : "▼"} ${Math.abs(rise)}, ${other}` : "same place";
  const texts = Object.entries(hit.fields).filter(([name]) => fields.includes(name));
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

function depthChart({ group, target, before, after, attention, top_n, next_page }) {
  const top = Math.min(Math.ceil(10 * Math.max(target, ...before, ...after) + 0.1) / 10, 1);
  // Depth is on a logarithmic scale, so that the first page is not a sliver of the window.
  const across = (depth, deepest) => 32 + (164 * Math.log(depth)) / Math.log(Math.max(deepest, 2));
  const point = (share, at, all) => [across(at + 1, all.length), 86 - (78 * share) / top];
  const line = (name, shares) => shape("polyline", { class: name, points: shares.map(point).join(" ") });
  const label = (x, y, text) => shape("text", { x, y, "text-anchor": "end" }, text);
  const later = next_page.length ? `, next page ${percent(next_page[0])} to ${percent(next_page[1])}` : "";
  const heads = `hits ${percent(before[top_n - 1])} to ${percent(after[top_n - 1])}${later}`;
  const said = `attention ${percent(attention[0])} to ${percent(attention[1])}, ${heads}, target ${percent(target)}`;
  const chart = shape(
    "svg",
    { viewBox: "0 0 200 102", role: "img", "aria-label": `${group}: ${said}` },
    shape("polyline", { class: "axes", points: "32,8 32,86 196,86" }),
    line("target", [target, target]), line("before", before), line("after", after),
    label(29, 12, percent(top)), label(29, 89, "0"), label(36, 99, "1"), label(199, 99, `k = ${after.length}`),
    ...(after.length >= 4 * top_n && top_n > 1 ? [label(across(top_n, after.length) + 5, 99, String(top_n))] : []),
  );
  const caption = element("figcaption", "", element("b", "", group), element("div", "quiet", said));
  return element("figure", "", caption, chart);
}

function scorecardParts({ lead, warnings, header, rows, key }) {
  const cell = (text, at) => {
    const made = element("td", "", text);
    made.dataset.label = header[at];
    return made;
  };
  const head = element("tr", "head", ...header.map((name) => element("th", "", name)));
  const table = element("table", "", head, ...rows.map((cells) => element("tr", "", ...cells.map(cell))));
  return [element("p", "", lead), ...warnings.map(warning), element("div", "wide", table), element("p", "quiet", key)];
}

function progressParts({ step, done, total }) {
  const bar = Object.assign(element("progress", ""), total ? { value: done, max: total } : {});
  return [element("label", "", total ? `${step}: ${done} of ${total} ` : "Starting ", bar)];
}
