// What is said about a line, and about a value.

const FIRST_LISTED = 8;
const MORE_LISTED = 200;

// A list that starts short, with a button for more.
function shortList(items, show) {
  const list = html("ul");
  const extend = (count) => {
    const shown = list.children.length;
    list.append(...items.slice(shown, shown + count).map((item) => html("li", { tabindex: -1 }, show(item))));
    const left = items.length - list.children.length;
    if (!left) return;
    const more = ({ target }) => {
      const item = target.parentNode;
      const at = list.children.length - 1;
      item.remove();
      extend(MORE_LISTED);
      list.children[at].focus({ preventScroll: true });
    };
    list.append(html("li", {}, html("button", { click: more }, `${number(left)} more`)));
  };
  extend(FIRST_LISTED);
  return list;
}

function describeValue(view, name, side) {
  const { definitions, uses, resolve } = valuesOf(view, side);
  const quote = (at) => {
    const label = view.rows[at][LINE] ? `line ${view.rows[at][LINE]}` : "added";
    return [linkToRow(view, at, label), ": ", html("code", {}, codeOf(view.rows[at][side]))];
  };
  const target = resolve(name);
  const origin = inputValue(view, target);
  const facts = factsAbout(view, origin);
  const subject = origin === name ? "" : ` about ${origin}, of which it is ${origin === target ? "an alias" : "a copy"}`;
  const users = uses.get(target) ?? [];
  return [
    ...[...new Set([name, target])].map((it) => html("div", {}, definitions.has(it) ? quote(definitions.get(it)) : it)),
    html("h2", {}, origin ? `${facts.length ? "Facts" : "No facts"}${subject}` : "New, and facts are about the input"),
    shortList(facts, (fact) => [linkToLine(view, fact.line), ": ", html("code", {}, fact.text)]),
    html("h2", {}, counted(users.length, "use")),
    shortList(users, quote),
  ];
}

function describeFinding(view, finding) {
  const reason = (it) =>
    html("li", { class: it.obstacle ? "obstacle" : "" }, it.line ? [linkToLine(view, it.line), ": "] : [], prose(it.text));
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

// Where an added row comes from, if it is of the input.
function describeSource(view, at) {
  const line = sourceLine(view, at);
  return line ? [view.copied[at] ? "A copy of " : "Moved from ", linkToLine(view, line)] : [];
}

function describeCopies(view, line) {
  const link = (at) => {
    const block = view.after[blockAt(view.after, at)];
    return [view.copied[at] ? "Copied to " : "Moved to ", linkToRow(view, at, block.name), block.cold ? ", which is cold" : ""];
  };
  const rows = view.rowsFromLine.get(line);
  return rows && html("div", { class: "copies" }, shortList(rows, link));
}

// The row in full, which the listing may have no room for.
function quoteRow([, before, after]) {
  const side = (title, text) => (text.trim() ? [html("dt", {}, title), html("dd", {}, html("code", {}, text.trim()))] : []);
  return html("dl", {}, side("Before", before), side("After", after));
}

function describeRow(view, at) {
  const line = view.rows[at][LINE];
  const parts = (view.findingsAt.get(line) ?? []).map((it) => describeFinding(view, it));
  parts.unshift(...(view.failuresAt.get(line) ?? []).map(describeFailure));
  if (!parts.length) {
    const source = describeSource(view, at);
    parts.push(html("h2", {}, line ? `Line ${line}` : source.length ? source : "Added"));
  }
  parts.push(describeCopies(view, line), ...partsOfRow(view, at).map((it) => describeFork(view, it)));
  const facts = view.facts[line] ?? [];
  if (facts.length) {
    parts.push(html("h2", {}, "Known after this line"), html("ul", {}, facts.map((it) => html("li", {}, html("code", {}, it)))));
  }
  return [...parts.filter(Boolean), quoteRow(view.rows[at])];
}

