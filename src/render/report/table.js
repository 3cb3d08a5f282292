// The sortable table of functions.

const functions = JSON.parse(byId("index").textContent).map((entry, id) => ({ ...entry, id }));

const COLUMNS = [
  { title: "Function", of: (it) => it.name, show: (it) => html("a", { href: `#${it.id}` }, it.name) },
  { title: "File", of: (it) => it.file, show: (it) => it.file },
  { title: "Checks", of: (it) => it.checks },
  { title: "Checks kept", of: (it) => it.checks_kept },
  { title: "Kept in loops", of: (it) => it.kept_in_loops },
  { title: "Checks gone", of: (it) => it.checks - it.checks_kept, whole: (it) => it.checks },
  { title: "Loads", of: (it) => it.loads },
  { title: "Loads gone", of: (it) => it.loads - it.loads_kept, whole: (it) => it.loads },
  { title: "Instructions", of: (it) => it.before },
  { title: "After", of: (it) => it.after },
];

// Only with `--prove` has a function a proof, or the lack of one.
const standing = (entry) => (entry.proof.is_proved ? "proved" : "untouched");
const hasProofs = functions.some((it) => it.proof);
if (hasProofs) COLUMNS.push({ title: "Proof", of: standing, show: (it) => html("span", { class: standing(it) }, standing(it)) });

const PAGE = 500;
const table = { column: COLUMNS.find((it) => it.title === "Kept in loops"), descending: true, limit: PAGE };
const collator = new Intl.Collator("en", { numeric: true });

function cell(column, entry) {
  if (column.show) return column.show(entry);
  if (!column.whole) return number(column.of(entry));
  const share = (100 * column.of(entry)) / (column.whole(entry) || 1);
  return [number(column.of(entry)), html("span", { class: "bar removed", style: `--share: ${share}%` })];
}

function sortBy(column) {
  table.descending = table.column === column ? !table.descending : !column.show;
  table.column = column;
  drawTable();
}

function drawTable() {
  const { column, descending, limit } = table;
  const wanted = byId("filter").value.toLowerCase();
  const shown = functions.filter((it) => `${it.name} ${it.file}`.toLowerCase().includes(wanted));
  const compare = column.show ? collator.compare : (a, b) => a - b;
  shown.sort((a, b) => compare(column.of(a), column.of(b)) * (descending ? -1 : 1) || b.checks_kept - a.checks_kept);

  COLUMNS.forEach((it, at) => {
    const order = it !== column ? "none" : descending ? "descending" : "ascending";
    byId("columns").children[at].setAttribute("aria-sort", order);
  });
  const row = (entry) => html("tr", {}, COLUMNS.map((it) => html("td", {}, cell(it, entry))));
  byId("functions").replaceChildren(...shown.slice(0, limit).map(row));
  byId("more").hidden = shown.length <= limit;
  byId("more").textContent = `Show more of ${number(shown.length)}`;

  const total = (key) => shown.reduce((sum, it) => sum + it[key], 0);
  const gone = (noun) => `${number(total(`${noun}s`) - total(`${noun}s_kept`))} of ${counted(total(`${noun}s`), noun)}`;
  byId("totals").textContent =
    `${counted(shown.length, "function")}: ${gone("check")} and ${gone("load")} are gone, ` +
    `and ${counted(total("before"), "instruction")} became ${number(total("after"))}.`;
  if (hasProofs) {
    const proved = shown.filter((it) => it.proof.is_proved).length;
    byId("totals").append(` Proved: ${number(proved)}. Untouched, for want of a proof: ${number(shown.length - proved)}.`);
  }
}

byId("columns").append(
  ...COLUMNS.map((it) => html("th", { scope: "col" }, html("button", { click: () => sortBy(it) }, it.title))),
);
byId("filter").addEventListener("input", drawTable);
byId("more").addEventListener("click", () => {
  table.limit += PAGE;
  drawTable();
  byId("functions").children[table.limit - PAGE].querySelector("a").focus();
});

