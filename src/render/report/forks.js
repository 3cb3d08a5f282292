// Code that the optimizer has made two of: a test, a fast copy and a cold copy, and the links among them.

const ROLES = { test: "test", fast: "fast copy", cold: "cold copy" };

// Gives each block of the output its parts in forks, those in the smallest first.
function indexForks(view) {
  view.forks.sort((a, b) => a.fast.length - b.fast.length);
  for (const fork of view.forks) {
    fork.test.sort((a, b) => a - b);
    for (const role of Object.keys(ROLES)) {
      fork[role].forEach((place) => view.after[place].parts.push({ fork, role }));
    }
  }
  // A test is a block's branch, and the new lines just above, which compute its flag.
  for (const block of view.after) {
    const isNew = (at) => !view.rows[at][AFTER] || !sourceLine(view, at) || at === block.lastRow;
    block.testRow = block.lastRow + 1;
    while (block.testRow > block.row && isNew(block.testRow - 1)) block.testRow--;
  }
}

// The parts that a row's line of the output is in. A line that is gone belongs with its copies.
function partsOfRow(view, at) {
  const blockOf = (row) => view.after[blockAt(view.after, row)];
  if (!view.rows[at][AFTER]) {
    const copies = view.rowsFromLine.get(view.rows[at][LINE]) ?? [];
    const cold = copies.flatMap((row) => blockOf(row).parts).filter((it) => it.role === "cold");
    return [...new Set(cold.map((it) => it.fork))].map((fork) => ({ fork, role: "fast" }));
  }
  const block = blockOf(at);
  if (!block || at < block.row || at > block.lastRow) return [];
  const tests = block.parts.filter((it) => it.role === "test" && at >= block.testRow);
  return [...tests, ...block.parts.filter((it) => it.role !== "test")];
}

// The row that stands for a block in a role.
const rowInRole = (view, place, role) => view.after[place][role === "test" ? "lastRow" : "row"];

const startOfFork = (view, fork) => (fork.test.length ? rowInRole(view, fork.test[0], "test") : rowInRole(view, fork.fast[0], "fast"));

function linkToPart(view, place, role, text) {
  const at = rowInRole(view, place, role);
  const click = () => {
    view.side = "after";
    // A link to the address that the page has already would do nothing.
    if (at === view.selected) visit(at);
  };
  return linkToRow(view, at, text, { class: `to-${role}`, click });
}

// One line, which leads from a part to the two others.
function signpost(view, { fork, role }) {
  const others = Object.keys(ROLES).filter((it) => it !== role && fork[it].length);
  return [`${fork.title}: see `, others.flatMap((it, at) => [at ? ", " : "", linkToPart(view, fork[it][0], it, ROLES[it])])].flat();
}

function describeFork(view, { fork, role: own }) {
  const item = (role) => {
    const [first, ...rest] = fork[role];
    const link = (place) => linkToPart(view, place, role, view.after[place].name);
    const checks = fork[role].reduce((sum, place) => sum + view.after[place].checks.length, 0);
    const size = rest.length ? ` and ${counted(rest.length, "more block")}` : "";
    const details = role === "test" ? rest.flatMap((place) => [", ", link(place)]) : `${size}, with ${counted(checks, "check")}`;
    return html("li", { class: `in-${role}`, "aria-current": role === own }, `${ROLES[role]}: `, link(first), details);
  };
  const roles = Object.keys(ROLES).filter((role) => fork[role].length);
  return html("div", { class: "fork" }, html("h2", {}, fork.title), html("ul", {}, roles.map(item)));
}

