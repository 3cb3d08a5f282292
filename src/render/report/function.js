// One function's page, and the ways to move about in it.

// Browsers refuse too many changes of the address in a row, as when a key is held. In milliseconds.
const ADDRESS_RETRY = 500;

let addressTimer = null;

function showAddress() {
  clearTimeout(addressTimer);
  const address = addressOf(view, view.selected);
  try {
    history.replaceState(null, "", address);
  } catch (error) {
    if (error.name !== "SecurityError") throw error;
  }
  if (location.hash !== address) addressTimer = setTimeout(showAddress, ADDRESS_RETRY);
}

// Selects a row, and leaves the stepping where it was, as a link does.
function visit(at) {
  view.selected = clamp(at, 0, view.rows.length - 1);
  // The input has no block for an added row.
  if (!view.rows[view.selected][LINE]) view.side = "after";
  byId("function").dataset.shown = view.side;
  for (const side of ["before", "after"]) byId(`graph-${side}`).setAttribute("aria-pressed", side === view.side);
  const wasInGraph = byId("graph").contains(document.activeElement);
  revealRow(view.selected);
  byId("position").textContent = "";
  byId("inspector").replaceChildren(...describeRow(view, view.selected));
  byId("inspector").scrollTop = 0;
  drawSelectedGraph();
  if (wasInGraph) byId("graph").querySelector(".selected")?.focus({ preventScroll: true });
  if (document.activeElement === document.body || !document.activeElement?.checkVisibility()) focusListing();
  showAddress();
}

function select(at) {
  visit(at);
  view.anchor = view.selected;
}

function drawSelectedGraph() {
  const blocks = view[view.side];
  const fork = view.side === "after" ? partsOfRow(view, view.selected)[0]?.fork : undefined;
  const choose = (place, role) => select(role ? rowInRole(view, place, role) : blocks[place].row);
  drawGraph(blocks, blockAt(blocks, view.selected), fork, choose);
}

// A button that goes to the next of some rows, or with Shift to the previous, and round at the ends.
function stepper(kind, label, rows) {
  const stops = [...new Set(rows)].sort((a, b) => a - b);
  const step = ({ shiftKey }) => {
    const previous = stops.findLastIndex((row) => row < view.anchor);
    const next = stops.findIndex((row) => row > view.anchor);
    const at = shiftKey ? (previous + stops.length) % stops.length : Math.max(next, 0);
    select(stops[at]);
    byId("position").textContent = `${number(at + 1)} of ${number(stops.length)}`;
  };
  return html("button", { class: kind, title: "The next, or with Shift the previous", click: step }, label);
}

function drawSteppers() {
  const rowsOf = (items) => items.map((it) => view.rowOfLine.get(it.line));
  const buttons = [];
  if (view.failures.length) {
    buttons.push(stepper("unproved", `${counted(view.failuresAt.size, "line")} unproved`, rowsOf(view.failures)));
  }
  for (const [kind, findings] of [...Map.groupBy(view.findings, (it) => `${it.subject} ${it.fate}`)].sort()) {
    buttons.push(stepper(kind, `${counted(findings.length, findings[0].subject)} ${findings[0].fate}`, rowsOf(findings)));
    const inLoops = findings.filter((it) => kind === "check kept" && it.loop_depth);
    if (inLoops.length) buttons.push(stepper("kept in-loops", `${number(inLoops.length)} kept in loops`, rowsOf(inLoops)));
  }
  if (view.forks.length) {
    const label = `${number(view.forks.length)} cold ${view.forks.length === 1 ? "copy" : "copies"}`;
    buttons.push(stepper("forks", label, view.forks.map((fork) => startOfFork(view, fork))));
  }
  byId("fates").replaceChildren(...buttons);
}

function drawProof(entry) {
  byId("proof").hidden = !entry.proof;
  if (!entry.proof) return;
  const { is_proved, accesses, removals } = entry.proof;
  const proved = `Proved: ${number(accesses)} ${accesses === 1 ? "access" : "accesses"} and ${counted(removals, "removal")}`;
  byId("proof").className = standing(entry);
  byId("proof").textContent = is_proved ? proved : "Untouched, for want of a proof";
}

// The row of a block, of a value's definition, or of a line.
function find(text, side) {
  const blocks = side === BEFORE ? view.before : view.after;
  return blocks.find((it) => it.name === text)?.row ?? valuesOf(view, side).definitions.get(text) ?? rowAt(view, text);
}

function goToTyped() {
  const box = byId("find");
  const wanted = box.value.trim();
  const row = find(wanted, BEFORE) ?? find(wanted, AFTER);
  box.setCustomValidity(row === undefined && wanted ? "This function has no such value, block or line" : "");
  if (!box.reportValidity() || row === undefined) return;
  select(row);
  box.select();
}

function openFunction(entry, loaded) {
  view = loaded;
  byId("name").textContent = entry.name;
  byId("file").textContent = entry.file;
  resetListing();
  drawProof(entry);
  drawSteppers();
}

// What a function opens on. The findings come with the innermost loops first.
function firstOfInterest() {
  const checks = view.findings.filter((it) => it.subject === "check");
  const first = view.failures[0] ?? checks.find((it) => it.fate === "kept") ?? checks[0];
  return first ? view.rowOfLine.get(first.line) : 0;
}

async function route() {
  clearTimeout(addressTimer);
  hideTooltip();
  const hash = location.hash;
  const [, id, place = ""] = hash.match(/^#(\d+)(?::(.*))?$/) ?? [];
  const entry = functions[id];
  const loaded = entry && view?.id !== entry.id ? await load(entry.id) : null;
  if (hash !== location.hash) return;
  const isArriving = loaded || byId("function").hidden;
  byId("overview").hidden = Boolean(entry);
  byId("function").hidden = !entry;
  document.title = entry ? `${entry.name} - clif-opt report` : "clif-opt report";
  if (!entry) {
    drawTable();
    return byId("functions").querySelector(`a[href="#${view?.id}"]`)?.focus();
  }
  if (loaded) openFunction(entry, loaded);
  const row = rowAt(view, place) ?? firstOfInterest();
  if (isArriving) select(row);
  else visit(row);
  focusListing();
}

listing.addEventListener("click", ({ target }) => {
  const row = target.closest(".row")?.dataset.row;
  if (!row || target.matches("a")) return;
  const block = target.matches(".block") ? find(target.textContent, sideOf(target)) : undefined;
  select(block ?? Number(row));
});
byId("function").addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (event.ctrlKey || event.altKey || event.metaKey) return;
  const step = { ArrowDown: 1, ArrowUp: -1 }[key];
  if (key === "Escape") {
    hideTooltip();
    focusListing();
  } else if (key === "Enter" && target === byId("find")) {
    goToTyped();
  } else if (key === "/" && target !== byId("find")) {
    byId("find").focus();
    byId("find").select();
  } else if (step && !target.closest("#tooltip, #inspector")) {
    if (listing.contains(target)) focusListing();
    select(view.selected + step);
  } else {
    return;
  }
  event.preventDefault();
});
byId("find").addEventListener("input", ({ target }) => target.setCustomValidity(""));
for (const side of ["before", "after"]) {
  byId(`graph-${side}`).addEventListener("click", () => {
    view.side = side;
    // The input has only the line that an added row comes from, or the one above it.
    const line = sourceLine(view, view.selected) ?? parseInt(placeOf(view, view.selected));
    visit(side === "before" ? view.rowOfLine.get(line) : view.selected);
  });
}
addEventListener("hashchange", route);
route();
