// One function's details, unpacked and indexed. A row is a line of the input, of the output, or both.

const [LINE, BEFORE, AFTER] = [0, 1, 2];
const VALUE = /\bv\d+\b/g;

// The function that is open, and what is selected in it.
let view = null;

const codeOf = (text) => text.split(";")[0].trim();

const blockAt = (blocks, row) => Math.max(0, blocks.findLastIndex((it) => it.row <= row));

// The line of the input that a row is, or is a copy of.
const sourceLine = (view, at) => view.rows[at][LINE] ?? view.copied[at] ?? view.moved[at];

async function unpack(id) {
  const bytes = Uint8Array.from(atob(byId(`details-${id}`).textContent), (c) => c.charCodeAt(0));
  const text = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(text).json();
}

async function load(id) {
  const view = { ...(await unpack(id)), id, values: {}, drawn: new Map(), selected: 0, anchor: 0, side: "before" };
  view.rowOfLine = new Map(view.rows.map((row, at) => [row[LINE], at]));
  view.findingsAt = Map.groupBy(view.findings, (it) => it.line);
  view.failuresAt = Map.groupBy(view.failures, (it) => it.line);
  const relocated = Object.keys({ ...view.copied, ...view.moved }).map(Number);
  view.rowsFromLine = Map.groupBy(relocated, (at) => sourceLine(view, at));
  indexBlocks(view, view.before, BEFORE);
  indexBlocks(view, view.after, AFTER);
  indexForks(view);
  return view;
}

function indexBlocks(view, blocks, side) {
  blocks.forEach((block) => Object.assign(block, { previous: [], checks: [], parts: [] }));
  blocks.forEach((block, place) => {
    block.next.forEach((next) => blocks[next].previous.push(place));
    for (let at = block.row; at < (blocks[place + 1]?.row ?? view.rows.length); at++) {
      const code = codeOf(view.rows[at][side]);
      if (!code || code === "}") continue;
      const findings = view.findingsAt.get(sourceLine(view, at)) ?? [];
      block.checks.push(...findings.filter((it) => it.subject === "check"));
      block.lastRow = at;
    }
  });
}

// The values that a line defines, as text.
const defining = (code) => (code.startsWith("block") ? code : (code.match(/^[v\d, ]+(?==|->)/)?.[0] ?? ""));

// Where each value is defined and used, on one side of the listing. An alias's uses are its target's.
function valuesOf(view, side) {
  if (view.values[side]) return view.values[side];
  const [definitions, uses, aliases] = [new Map(), new Map(), new Map()];
  const codes = view.rows.map((row) => codeOf(row[side]));
  for (const code of codes) {
    const [, alias, target] = code.match(/^(v\d+)\s*->\s*(v\d+)$/) ?? [];
    if (alias) aliases.set(alias, target);
  }
  const resolve = (name) => {
    const path = new Set();
    for (; aliases.has(name) && !path.has(name); name = aliases.get(name)) path.add(name);
    path.forEach((alias) => aliases.set(alias, name));
    return name;
  };
  codes.forEach((code, at) => {
    const defined = defining(code).match(VALUE) ?? [];
    defined.forEach((name) => definitions.set(name, at));
    if (aliases.has(defined[0])) return;
    const used = code.slice(defining(code).length).match(VALUE) ?? [];
    new Set(used.map(resolve)).forEach((name) => addTo(uses, name, at));
  });
  return (view.values[side] = { definitions, uses, resolve });
}

// The value of the input that `name` is, or is a copy of.
function inputValue(view, name) {
  const { definitions, resolve } = valuesOf(view, BEFORE);
  return definitions.has(name) ? resolve(name) : view.originals[name];
}

// The facts that mention a value of the input, with their lines.
function factsAbout(view, name) {
  if (!view.factsByValue) {
    const { resolve } = valuesOf(view, BEFORE);
    view.factsByValue = new Map();
    for (const [line, texts] of Object.entries(view.facts)) {
      for (const text of texts) {
        new Set(text.match(VALUE)?.map(resolve)).forEach((it) => addTo(view.factsByValue, it, { line: Number(line), text }));
      }
    }
  }
  return view.factsByValue.get(name) ?? [];
}

// A row's place is its line, as in `12`. An added row counts from the line above it, as in `12+3`.
function placeOf(view, at) {
  let above = at;
  while (above > 0 && !view.rows[above][LINE]) above--;
  return `${view.rows[above][LINE]}${above < at ? `+${at - above}` : ""}`;
}

function rowAt(view, place) {
  const [, line, added = 0] = place.match(/^(\d+)(?:\+(\d+))?$/) ?? [];
  const at = view.rowOfLine.get(Number(line)) + Number(added);
  return at < view.rows.length ? at : undefined;
}

const addressOf = (view, at) => `#${view.id}:${placeOf(view, at)}`;

const linkToRow = (view, at, text, attributes = {}) => html("a", { href: addressOf(view, at), ...attributes }, text);

const linkToLine = (view, line) => html("a", { href: `#${view.id}:${line}` }, `line ${line}`);

