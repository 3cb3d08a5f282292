// The HTML report, used in a browser as a person would use it. `.ci/report` runs this.

import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { test } from "node:test";
import { enter, goTo, hover, isChromium, open, outPath, shoot, text, texts, written } from "./browser.js";

const { CORPUS } = process.env;

// The end of a selector for the cells of the column with this title.
const column = async (page, title) => `:nth-child(${(await texts(page, "th")).indexOf(title) + 1})`;
const cells = async (page, title) => texts(page, `#functions td${await column(page, title)}`);
const sortBy = async (page, title) => page.click(`th${await column(page, title)} button`);

test("the table sorts and filters", async (t) => {
  const page = await open(t, "samples", "samples/sum.clif", "samples/copy.clif", "samples/header.clif");
  const names = () => texts(page, "#functions a");
  await page.click("th:first-child button");
  assert.deepEqual(await names(), ["%copy", "%header", "%sum"]);
  await page.click("th:first-child button");
  assert.deepEqual(await names(), ["%sum", "%header", "%copy"]);
  await sortBy(page, "Instructions");
  assert.deepEqual(await cells(page, "Instructions"), ["18", "17", "12"]);
  await page.type("#filter", "SUM");
  assert.deepEqual(await names(), ["%sum"]);
  assert.match(await text(page, "#totals"), /1 of 1 check and 2 of 4 loads are gone/);
});

test("the table finds the functions with the most checks left", async (t) => {
  // Each check has a flag of its own, of which nothing is known.
  const checks = (first, count) =>
    Array.from({ length: count }, (_, at) => `v${first + at} = load.i8 v0+${first + at}\ntrapz v${first + at}, user1\n`).join("");
  const source = (name, inFront, inLoop) => `function %${name}(i64) {
block0(v0: i64):
${checks(10, inFront)}jump block1
block1:
v1 = atomic_load.i8 v0
${checks(20, inLoop)}brif v1, block1, block2
block2:
return
}
`;
  const page = await open(t, "kept", written("kept.clif", source("few", 0, 1) + source("many", 5, 0) + source("hot", 1, 2)));
  const shown = async (title) => [await cells(page, "Function"), await cells(page, title)];
  await sortBy(page, "Checks kept");
  assert.deepEqual(await shown("Checks kept"), [["%many", "%hot", "%few"], ["5", "3", "1"]]);
  await sortBy(page, "Kept in loops");
  assert.deepEqual(await shown("Kept in loops"), [["%hot", "%few", "%many"], ["2", "1", "0"]]);
  await sortBy(page, "Kept in loops");
  assert.deepEqual(await texts(page, "#functions a"), ["%many", "%few", "%hot"]);
});

test("a function shows its fates, reasons, facts, uses and graph", async (t) => {
  // This preset adds no code, so each row is a line of the sample.
  const page = await open(t, "sum", "samples/sum.clif", "--preset", "jit");
  await enter(page, "#functions a");
  assert.deepEqual(await texts(page, ".row.selected.check.removed > span"), [
    "23",
    "removed",
    "  trapnz v7, heap_oob                     ; the bounds check",
    "",
  ]);
  assert.match(await text(page, "#inspector"), /line 18: v3 < v2 on the edge to block2/);
  assert.deepEqual(await texts(page, ".row.cited > :first-child"), ["18", "21"]);
  assert.deepEqual(await texts(page, ".node text"), ["block0", "block1", "block2", "block3"]);
  assert.equal((await page.$$(".edge")).length, 4);
  assert.equal((await page.$$(".edge.back")).length, 1);
  assert.equal((await page.$$(".node.selected .share.removed")).length, 1);

  assert.match(await hover(page, '[data-row="6"] .value'), /line 20: v3 < v2.*4 uses.*v15 = iadd v3, v14/);
  await shoot(page, "sum");
  await page.mouse.move(0, 0);
  await page.waitForSelector("#tooltip", { hidden: true });
  await page.focus("#listing");
  await page.keyboard.press("Tab");
  assert.match(await text(page, "#tooltip:not([hidden])"), /block0\(v0: i64\).*3 uses/);

  await page.keyboard.press("ArrowDown");
  assert.match(await text(page, "#inspector"), /Line 24: load kept/);
  await page.click(".node:last-child");
  assert.match(await text(page, ".row.selected"), /block3:/);
  await page.reload();
  await page.waitForSelector(".row.selected");
  assert.match(await text(page, ".row.selected"), /block3:/);
  await page.evaluate(() => history.back());
  await page.waitForSelector("#overview:not([hidden])");
});

test("a versioned loop has its cold copy in the graph after", async (t) => {
  const page = await open(t, "copy", "samples/copy.clif");
  await enter(page, "#functions a");
  assert.equal((await page.$$(".node.cold")).length, 0);
  await page.click("#graph-after");
  assert.notEqual((await page.$$(".node.cold")).length, 0);
  assert.match(await text(page, ".row.added"), /trapnz/);
  await page.click("#fates .check.versioned");
  assert.match(await text(page, "#inspector"), /check versioned/);
  await page.$eval("html", (it) => (it.style.colorScheme = "dark"));
  await shoot(page, "copy-dark");
  await page.setViewport({ width: 700, height: 860 });
  await shoot(page, "copy-narrow");
});

test("with no --prove, nothing is marked as proved", async (t) => {
  const page = await open(t, "unasked", "samples/sum.clif");
  assert.doesNotMatch(await text(page, "#overview"), /proof|proved/i);
  await enter(page, "#functions a");
  assert.equal(await page.$("#proof:not([hidden]), .proved"), null);
});

test("with --prove, a function is proved or untouched", async (t) => {
  // The check of the first could go, but nothing keeps its second load inside the memory.
  const source = `function %open(i64 vmctx, i64) -> i32 {
    region0 = 0 "VMMemoryDefinition+0x0"
    region1 = 1 "PublicMemory"
block0(v0: i64, v1: i64):
    v2 = icmp ult v1, v1
    trapnz v2, heap_oob
    v3 = load.i64 notrap aligned region0 v0+56
    v4 = iadd v3, v1
    v5 = load.i32 little region1 v4
    return v5
}
function %safe(i64) {
block0(v0: i64):
    v1 = icmp ult v0, v0
    trapnz v1, heap_oob
    return
}`;
  const page = await open(t, "proofs", written("proofs.clif", source), "--prove", "--embedder", "wasmtime");
  await page.click("th:last-child button");
  assert.deepEqual(await texts(page, "#functions td:last-child"), ["proved", "untouched"]);
  assert.match(await text(page, "#totals"), /1 of 2 checks.*Proved: 1\. Untouched, for want of a proof: 1\./);
  await shoot(page, "proofs-table");

  await enter(page, "#functions tr:first-child a");
  assert.equal(await text(page, "#proof.proved"), "Proved: 0 accesses and 1 removal");
  assert.equal(await text(page, ".row.selected > :nth-child(2)"), "removed ✓");
  assert.match(await text(page, "#inspector"), /Proved by the solver/);
  await shoot(page, "proved");

  await page.click("#function header a");
  await page.waitForSelector("#overview:not([hidden])");
  await enter(page, "#functions tr:last-child a");
  assert.match(await text(page, "#proof.untouched"), /Untouched/);
  assert.equal(await page.$("#function :is(.gone, .added, .removed, .proved)"), null);
  assert.match(await text(page, ".row.selected.unproved"), /v5 = load/);
  assert.match(await text(page, "#inspector"), /Line 9: access refuted.*it can leave the sandbox.*length = 0x/);
  await shoot(page, "untouched");
  await page.click("#fates .check.kept");
  assert.match(await text(page, "#inspector"), /it would be removed, but the function is not proved/);
  await page.click("#fates .unproved");
  assert.match(await text(page, ".row.selected"), /v5 = load/);
});

test("names and comments from the input stay text", async (t) => {
  const markup = "</script><img src=x onerror=document.title=1><!--";
  const source = `function %f(i64) {
    region0 = 0 "${markup}"
block0(v0: i64):
    v1 = load.i64 region0 v0 ; ${markup} \`<b>\`
    return
}`;
  const page = await open(t, "markup", written("<img src=x>&amp;<!--<script>.clif", source));
  assert.match(await text(page, "#functions"), /<img src=x>&amp;<!--<script>\.clif/);
  await enter(page, "#functions a");
  await goTo(page, "v1");
  assert.ok((await text(page, ".row.selected .comment")).includes(markup));
  assert.ok((await text(page, '[data-row="1"]')).includes(markup));
  assert.equal(await page.$("img, b"), null);
});

// Whatever the size of the function, the page has few elements, and its end can be reached.
async function assertUsable(page, name) {
  await sortBy(page, "Instructions");
  await shoot(page, `${name}-table`);
  await enter(page, "#functions a");
  await page.click("#fates .check.kept");
  await hover(page, ".row.selected .value");
  await shoot(page, name);
  assert.match(await text(page, "#graph-note"), /^\d+ of [\d,]+ blocks$/);
  assert.ok((await page.$$eval("#function *", (all) => all.length)) < 3000);
  await page.$eval("#listing", (it) => it.scrollTo(0, it.scrollHeight));
  await page.waitForFunction(() => document.querySelector("#rows").lastChild.textContent.endsWith("}}"));
}

test("a large function stays usable", async (t) => {
  const block = (n) => `block${n}:
    v${2 * n} = load.i64 v0+${8 * n}
    v${2 * n + 1} = icmp ult v${2 * n}, v1
    trapz v${2 * n + 1}, heap_oob
    brif v${2 * n}, block${n + 1}, block${n + 2}
`;
  const blocks = Array.from({ length: 3000 }, (_, at) => block(at + 1)).join("");
  const source = `function %large(i64, i64) {
block0(v0: i64, v1: i64):
    jump block1
${blocks}block3001:
    return
block3002:
    return
}`;
  const page = await open(t, "large", written("large.clif", source));
  await assertUsable(page, "large");
  await goTo(page, "block2500");
  assert.equal(await text(page, ".node.selected .name"), "block2500");
});

test("a whole corpus stays usable", { skip: !CORPUS }, async (t) => {
  const page = await open(t, "corpus", CORPUS, "--embedder", "wasmtime", "--heap-min", "128KiB");
  await assertUsable(page, "corpus");
  // Only Chromium tells what the page has cost.
  if (!isChromium) return;
  const { TaskDuration, JSHeapUsedSize } = await page.metrics();
  const megabytes = (bytes) => `${(bytes / 1e6).toFixed(0)} MB`;
  const size = megabytes(statSync(outPath("corpus.html")).size);
  t.diagnostic(`a page of ${size}; ${TaskDuration.toFixed(1)} s of work and ${megabytes(JSHeapUsedSize)} of heap`);
});
