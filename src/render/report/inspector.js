// What is said about a line, and about a value.

const MOST_LISTED = 8;
const VALUE = /\bv\d+\b/g;

const codeOf = (text) => text.split(";")[0].trim();

// Where each value is defined and used, on one side of the listing.
function indexValues(rows, side) {
  const [definitions, uses] = [new Map(), new Map()];
  rows.forEach((row, at) => {
    const code = codeOf(row[side]);
    const defining = code.startsWith("block") ? code : (code.match(/^[v\d, ]+(?==|->)/)?.[0] ?? "");
    for (const name of defining.match(VALUE) ?? []) definitions.set(name, at);
    for (const name of new Set(code.slice(defining.length).match(VALUE))) addTo(uses, name, at);
  });
  return { definitions, uses };
}

// The facts that mention each value, with their lines.
function indexFacts(facts) {
  const about = new Map();
  for (const [line, texts] of Object.entries(facts)) {
    for (const text of texts) {
      for (const name of new Set(text.match(VALUE))) addTo(about, name, { line, text });
    }
  }
  return about;
}

function shortList(items, show) {
  const rest = items.length > MOST_LISTED ? html("li", { class: "dim" }, `${number(items.length - MOST_LISTED)} more`) : null;
  return html("ul", {}, items.slice(0, MOST_LISTED).map((item) => html("li", {}, show(item))), rest);
}

function describeValue(view, name, side) {
  const { definitions, uses } = (view.values[side] ??= indexValues(view.rows, side));
  const facts = (view.factsAbout ??= indexFacts(view.facts)).get(name) ?? [];
  const lineNumber = (line) => html("span", { class: "dim" }, line ? `line ${line}: ` : "new: ");
  const quote = (at) => [lineNumber(view.rows[at][0]), html("code", {}, codeOf(view.rows[at][side]).slice(0, 80))];
  const users = uses.get(name) ?? [];
  return [
    html("div", {}, definitions.has(name) ? quote(definitions.get(name)) : name),
    html("h2", {}, facts.length ? "Facts" : "No facts"),
    shortList(facts, (fact) => [lineNumber(fact.line), html("code", {}, fact.text)]),
    html("h2", {}, counted(users.length, "use")),
    shortList(users, quote),
  ];
}

function describeFinding(view, finding) {
  const link = (line) => html("a", { href: `#${view.id}:${line}` }, `line ${line}`);
  const reason = (it) =>
    html("li", { class: it.obstacle ? "obstacle" : "" }, it.line ? [link(it.line), ": "] : [], prose(it.text));
  const depth = finding.loop_depth ? `, at loop depth ${finding.loop_depth}` : "";
  const offset = finding.offset === undefined ? "" : `, Wasm offset 0x${finding.offset.toString(16)}`;
  const verb = finding.subject === "check" ? "Needs " : "Reads ";
  return html(
    "div",
    { class: `${finding.subject} ${finding.fate}` },
    html("h2", {}, `Line ${finding.line}${offset}: ${finding.subject} ${finding.fate}${depth}`),
    finding.about && html("div", {}, verb, html("code", {}, finding.about)),
    html("ul", {}, finding.reasons.map(reason)),
    finding.proved ? html("span", { class: "proved" }, "✓ Proved by the solver") : null,
  );
}

function describeFailure(failure) {
  return html(
    "div",
    { class: "unproved" },
    html("h2", {}, `Line ${failure.line}: ${failure.subject} ${failure.verdict}`),
    html("div", {}, "The solver saw ", html("code", {}, failure.instruction), `: ${failure.cause}.`),
    shortList(failure.values, (it) => html("code", {}, `${it.name} = ${it.value}`)),
  );
}

function describeRow(view, at) {
  const [line, before, after] = view.rows[at];
  const facts = view.facts[line] ?? [];
  const parts = (view.findingsAt.get(line) ?? []).map((it) => describeFinding(view, it));
  parts.unshift(...(view.failuresAt.get(line) ?? []).map(describeFailure));
  if (!parts.length) {
    parts.push(html("h2", {}, line ? `Line ${line}` : "Added"), html("code", {}, (line ? before : after).trim().slice(0, 400)));
  }
  if (facts.length) {
    parts.push(html("h2", {}, "Known after this line"), html("ul", {}, facts.map((it) => html("li", {}, html("code", {}, it)))));
  }
  return parts;
}

