// One function: its listing, of which only the visible rows exist, and the ways to move about in it.

const ROW_HEIGHT = 20;
const SPARE_ROWS = 12;
const LONGEST_TEXT = 300;
const [BEFORE, AFTER] = [1, 2];

let view = null;

async function unpack(id) {
  const bytes = Uint8Array.from(atob(byId(`details-${id}`).textContent), (c) => c.charCodeAt(0));
  const text = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(text).json();
}

const blockAt = (blocks, row) => Math.max(0, blocks.findLastIndex((it) => it.row <= row));

async function load(id) {
  const details = await unpack(id);
  const rowOfLine = new Map(details.rows.map((row, at) => [row[0], at]));
  const findingsAt = Map.groupBy(details.findings, (it) => it.line);
  const failuresAt = Map.groupBy(details.failures, (it) => it.line);
  for (const blocks of [details.before, details.after]) {
    blocks.forEach((block) => (block.previous = []));
    blocks.forEach((block, at) => {
      block.next.forEach((next) => blocks[next].previous.push(at));
      const rows = details.rows.slice(block.row, blocks[at + 1]?.row);
      const present = blocks === details.before ? rows : rows.filter((row) => row[AFTER]);
      block.checks = present.flatMap((row) => findingsAt.get(row[0]) ?? []).filter((it) => it.subject === "check");
    });
  }
  return { ...details, id, rowOfLine, findingsAt, failuresAt, values: {}, drawn: new Map(), selected: 0, graph: "before" };
}

function drawText(text, side) {
  const [, code, comment] = text.slice(0, LONGEST_TEXT).match(/^([^;]*)(.*)$/s);
  const word = (part, at) => {
    if (at % 2 === 0) return part;
    return html("span", part[0] === "v" ? { class: "value", tabindex: 0 } : { class: "block" }, part);
  };
  const words = code.split(/\b(v\d+|block\d+)\b/).map(word);
  return html("span", { "data-side": side }, words, comment ? html("span", { class: "comment" }, comment) : null);
}

function drawRow(at) {
  const [line, before, after] = view.rows[at];
  const finding = view.findingsAt.get(line)?.[0];
  const change = !line ? "added" : codeOf(before) && !after ? "gone" : "";
  const isQuiet = !finding || (finding.subject === "load" && finding.fate === "kept");
  const failure = view.failuresAt.has(line) ? "unproved" : "";
  const fate = isQuiet ? "" : `${finding.fate}${finding.proved ? " ✓" : ""}`;
  const attributes = {
    class: `row ${change} ${failure} ${finding ? `${finding.subject} ${finding.fate}` : ""}`,
    style: `top: ${at * ROW_HEIGHT}px`,
    "data-row": at,
  };
  const gutter = [html("span", {}, line), html("span", {}, failure || fate)];
  return html("div", attributes, gutter, drawText(before, BEFORE), drawText(after, AFTER));
}

// Rows that stay in sight are left alone, so that the focus stays too.
function drawRows() {
  const { scrollTop, clientHeight } = byId("listing");
  const first = Math.max(0, Math.floor(scrollTop / ROW_HEIGHT) - SPARE_ROWS);
  const end = Math.min(view.rows.length, Math.ceil((scrollTop + clientHeight) / ROW_HEIGHT) + SPARE_ROWS);
  const reasons = (view.findingsAt.get(view.rows[view.selected][0]) ?? []).flatMap((it) => it.reasons);
  for (const [at, row] of view.drawn) {
    if (at < first || at >= end) {
      row.remove();
      view.drawn.delete(at);
    }
  }
  for (let at = end - 1; at >= first; at--) {
    if (!view.drawn.has(at)) {
      view.drawn.set(at, byId("rows").insertBefore(drawRow(at), view.drawn.get(at + 1) ?? null));
    }
    const { classList } = view.drawn.get(at);
    classList.toggle("selected", at === view.selected);
    classList.toggle("cited", reasons.some((it) => it.line && it.line === view.rows[at][0]));
  }
}

function select(at) {
  const listing = byId("listing");
  view.selected = Math.max(0, Math.min(view.rows.length - 1, at));
  const offset = view.selected * ROW_HEIGHT - listing.scrollTop;
  if (offset < 0 || offset > listing.clientHeight - ROW_HEIGHT) listing.scrollTop += offset - listing.clientHeight / 2;
  drawRows();
  byId("inspector").replaceChildren(...describeRow(view, view.selected));
  for (const side of ["before", "after"]) byId(`graph-${side}`).setAttribute("aria-pressed", side === view.graph);
  const blocks = view[view.graph];
  drawGraph(blocks, blockAt(blocks, view.selected), (block) => select(block.row));
  const line = view.rows[view.selected][0];
  if (line) history.replaceState(null, "", `#${view.id}:${line}`);
}

// A button for each subject and fate, which steps through them, innermost loops first.
function drawFates() {
  const groups = [...Map.groupBy(view.findings, (it) => `${it.subject} ${it.fate}`)].sort();
  if (view.failures.length) groups.unshift(["unproved", [...view.failuresAt.values()].map((it) => it[0])]);
  const button = ([kind, findings]) => {
    const step = (event) => {
      const current = findings.findIndex((it) => it.line === view.rows[view.selected][0]);
      const next = event.shiftKey ? Math.max(current, 0) - 1 : (current + 1) % findings.length;
      select(view.rowOfLine.get(findings.at(next).line));
    };
    const { subject, fate } = kind === "unproved" ? { subject: "line", fate: kind } : findings[0];
    const label = `${counted(findings.length, subject)} ${fate}`;
    return html("button", { class: kind, title: "The next, or with Shift the previous", click: step }, label);
  };
  byId("fates").replaceChildren(...groups.map(button));
}

function drawProof(entry) {
  byId("proof").hidden = !entry.proof;
  if (!entry.proof) return;
  const { is_proved, accesses, removals } = entry.proof;
  const proved = `Proved: ${number(accesses)} ${accesses === 1 ? "access" : "accesses"} and ${counted(removals, "removal")}`;
  byId("proof").className = standing(entry);
  byId("proof").textContent = is_proved ? proved : "Untouched, for want of a proof";
}

function showValue({ target }) {
  const name = target.classList.contains("value") ? target.textContent : null;
  for (const value of document.querySelectorAll(".value")) value.classList.toggle("marked", value.textContent === name);
  const tooltip = byId("tooltip");
  tooltip.hidden = !name;
  if (!name) return;
  tooltip.replaceChildren(...describeValue(view, name, Number(target.parentNode.dataset.side)));
  const box = target.getBoundingClientRect();
  tooltip.style.left = "0";
  const fitsBelow = box.bottom + tooltip.offsetHeight + 8 < innerHeight;
  tooltip.style.top = `${fitsBelow ? box.bottom + 4 : Math.max(0, box.top - tooltip.offsetHeight - 4)}px`;
  tooltip.style.left = `${Math.max(0, Math.min(box.left, innerWidth - tooltip.offsetWidth - 8))}px`;
}

// The row of a block, of a value's definition, or of a line.
function find(text, side) {
  const blocks = side === BEFORE ? view.before : view.after;
  const { definitions } = (view.values[side] ??= indexValues(view.rows, side));
  return blocks.find((it) => it.name === text)?.row ?? definitions.get(text) ?? view.rowOfLine.get(Number(text));
}

async function route() {
  const hash = location.hash;
  const [, id, line] = hash.match(/^#(\d+)(?::(\d+))?$/) ?? [];
  const entry = functions[id];
  const opened = entry && view?.id !== entry.id ? await load(entry.id) : null;
  if (hash !== location.hash) return;
  byId("overview").hidden = Boolean(entry);
  byId("function").hidden = !entry;
  document.title = entry ? `${entry.name} - clif-opt report` : "clif-opt report";
  if (!entry) return drawTable();
  if (opened) {
    view = opened;
    byId("name").textContent = entry.name;
    byId("file").textContent = entry.file;
    byId("rows").replaceChildren();
    byId("rows").style.height = `${view.rows.length * ROW_HEIGHT}px`;
    drawProof(entry);
    drawFates();
  }
  const checks = view.findings.filter((it) => it.subject === "check");
  const first = view.failures[0] ?? checks.find((it) => it.fate === "kept") ?? checks[0];
  select(view.rowOfLine.get(line ? Number(line) : first?.line) ?? 0);
}

const listing = byId("listing");
listing.addEventListener("scroll", () => view && drawRows());
listing.addEventListener("mouseover", showValue);
listing.addEventListener("focusin", showValue);
for (const leaving of ["mouseleave", "focusout"]) listing.addEventListener(leaving, () => showValue({ target: listing }));
listing.addEventListener("click", ({ target }) => {
  const row = target.closest(".row")?.dataset.row;
  const block = target.classList.contains("block") ? find(target.textContent, Number(target.parentNode.dataset.side)) : null;
  if (row) select(block ?? Number(row));
});
listing.addEventListener("keydown", (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.key === "Escape") listing.focus();
  if (!step) return;
  event.preventDefault();
  select(view.selected + step);
});
byId("find").addEventListener("change", ({ target }) => {
  const row = find(target.value.trim(), BEFORE) ?? find(target.value.trim(), AFTER);
  target.setCustomValidity(row == null && target.value ? "This function has no such value, block or line" : "");
  if (target.reportValidity() && row != null) select(row);
});
for (const side of ["before", "after"]) {
  byId(`graph-${side}`).addEventListener("click", () => {
    view.graph = side;
    select(view.selected);
  });
}
addEventListener("resize", () => view && drawRows());
addEventListener("hashchange", route);
route();
