// The two sides of a function, of which only the visible rows exist. Sideways they scroll together.

const ROW_HEIGHT = 20;
const SPARE_ROWS = 12;
// Further into a line, names are plain text.
const LONGEST_MARKUP = 2000;

const listing = byId("listing");

const focusListing = () => listing.focus({ preventScroll: true });

const sideOf = (word) => Number(word.closest("[data-side]").dataset.side);

function drawText(text, side) {
  const [, code, comment] = text.match(/^([^;]*)(.*)$/s);
  const word = (part, at) => {
    if (at % 2 === 0) return part;
    return html("span", part[0] === "v" ? { class: "value", tabindex: 0 } : { class: "block" }, part);
  };
  const gap = code.indexOf(" ", LONGEST_MARKUP);
  const end = gap < 0 ? code.length : gap;
  const words = code.slice(0, end).split(/\b(v\d+|block\d+)\b/).map(word);
  return html("span", { "data-side": side }, words, code.slice(end), comment ? html("span", { class: "comment" }, comment) : null);
}

function drawRow(at) {
  const [line, before, after] = view.rows[at];
  const finding = view.findingsAt.get(line)?.[0];
  const change = !line ? "added" : codeOf(before) && !after ? "gone" : "";
  const isQuiet = !finding || (finding.subject === "load" && finding.fate === "kept");
  const failure = view.failuresAt.has(line) ? "unproved" : "";
  const fate = isQuiet ? "" : `${finding.fate}${finding.proved ? " ✓" : ""}`;
  const [part] = after ? partsOfRow(view, at) : [];
  const startsPart = part && rowInRole(view, blockAt(view.after, at), part.role) === at;
  const attributes = {
    class: `row ${change} ${failure} ${finding ? `${finding.subject} ${finding.fate}` : ""} ${part ? `in-${part.role}` : ""}`,
    style: `top: ${at * ROW_HEIGHT}px`,
    "data-row": at,
  };
  const gutter = [html("span", {}, line), html("span", {}, failure || fate || (startsPart ? ROLES[part.role] : ""))];
  // An added row has nothing before, which leaves room to say what it is.
  const left = line ? drawText(before, BEFORE) : html("span", { class: "note" }, startsPart ? signpost(view, part) : describeSource(view, at));
  return html("div", attributes, gutter, left, drawText(after, AFTER));
}

// Rows that stay in sight are left alone, so that the focus stays too.
function drawRows() {
  const { scrollTop, clientHeight } = listing;
  const first = Math.max(0, Math.floor(scrollTop / ROW_HEIGHT) - SPARE_ROWS);
  const end = Math.min(view.rows.length, Math.ceil((scrollTop + clientHeight) / ROW_HEIGHT) + SPARE_ROWS);
  const reasons = (view.findingsAt.get(view.rows[view.selected][LINE]) ?? []).flatMap((it) => it.reasons);
  for (const [at, row] of view.drawn) {
    if (at >= first && at < end) continue;
    if (row.contains(document.activeElement)) focusListing();
    row.remove();
    view.drawn.delete(at);
  }
  for (let at = end - 1; at >= first; at--) {
    if (!view.drawn.has(at)) {
      view.drawn.set(at, byId("rows").insertBefore(drawRow(at), view.drawn.get(at + 1) ?? null));
    }
    const { classList } = view.drawn.get(at);
    classList.toggle("selected", at === view.selected);
    classList.toggle("cited", reasons.some((it) => it.line && it.line === view.rows[at][LINE]));
  }
  fitWidth(first, end);
}

// Lets the listing scroll as far as its longest drawn line needs, and shifts the text by as much as it has.
function fitWidth(first, end) {
  const longest = Math.max(...view.rows.slice(first, end).flatMap((row) => [widthOf(row[BEFORE]), widthOf(row[AFTER])]));
  const room = Math.max(...[...byId("rows").firstChild.children].slice(2).map((cell) => cell.clientWidth));
  listing.style.setProperty("--overhang", `max(${listing.scrollLeft}px, ${longest + 2}ch - ${room}px)`);
  listing.style.setProperty("--shift", `${listing.scrollLeft}px`);
}

// In characters. Those of other scripts are taken as wide.
const widthOf = (text) => text.length + (text.match(/[^ -~]/g)?.length ?? 0);

function resetListing() {
  byId("rows").replaceChildren();
  byId("rows").style.height = `${view.rows.length * ROW_HEIGHT}px`;
  listing.scrollTo(0, 0);
}

function revealRow(at) {
  const offset = at * ROW_HEIGHT - listing.scrollTop;
  if (offset < 0 || offset > listing.clientHeight - ROW_HEIGHT) {
    listing.scrollTo(0, listing.scrollTop + offset - listing.clientHeight / 2);
  }
  drawRows();
}

function revealValue(value) {
  const [own, cell] = [value, value.parentNode].map((it) => it.getBoundingClientRect());
  if (own.left < cell.left || own.right > cell.right) listing.scrollLeft += own.left - (cell.left + cell.right) / 2;
  listing.style.setProperty("--shift", `${listing.scrollLeft}px`);
}

function isInSight(value) {
  const [own, all] = [value, listing].map((it) => it.getBoundingClientRect());
  return own.bottom > all.top && own.top < all.bottom;
}

function redrawListing() {
  if (byId("function").hidden) return;
  drawRows();
  followTooltip();
}

listing.addEventListener("scroll", redrawListing);
addEventListener("scroll", redrawListing);
addEventListener("resize", redrawListing);

