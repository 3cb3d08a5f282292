// The links between a test, its fast copy and its cold copy.

import assert from "node:assert/strict";
import { test } from "node:test";
import { follow, goTo, hover, openFunction, shoot, text, texts, written } from "./browser.js";

const selected = (page) => text(page, ".row.selected > :last-child");
const linked = (page, role) => texts(page, `.node.linked.in-${role} .name`);

test("a versioned loop's parts lead to each other in the listing", async (t) => {
  const page = await openFunction(t, "versioned", "samples/copy.clif");
  assert.match(await text(page, "#inspector"), /check versioned/);
  await follow(page, "#inspector .to-test");
  assert.match(await selected(page), /brif v17, block5, block9/);
  assert.deepEqual(await texts(page, ".fork li"), [
    "test: block0, block5",
    "fast copy: block1 and 2 more blocks, with 0 checks",
    "cold copy: block6 and 3 more blocks, with 2 checks",
  ]);
  await follow(page, ".row.selected .to-cold");
  assert.match(await selected(page), /^block6\(.*cold:/);
  assert.equal(await text(page, ".row.selected > :nth-child(2)"), "cold copy");
  await shoot(page, "versioned");
  await follow(page, ".row.selected .to-fast");
  assert.match(await selected(page), /^block1\(/);
  assert.equal(await text(page, ".row.selected > :nth-child(2)"), "fast copy");
  assert.doesNotMatch(await text(page, ".row:is(.in-test, .in-fast, .in-cold)"), /return|v5 = iconst/);
});

test("a check and its copy lead to each other", async (t) => {
  const page = await openFunction(t, "twins", "samples/copy.clif");
  await goTo(page, "28");
  await follow(page, "#inspector .copies a");
  assert.deepEqual((await texts(page, ".row.selected > span")).slice(2), ["A copy of line 28", "  trapnz v25, heap_oob"]);
  assert.match(await hover(page, ".row.selected + .row .value"), /about v14, of which it is a copy/);
  await follow(page, ".row.selected .note a");
  assert.match(await text(page, ".row.selected"), /^28versioned  trapnz v13/);
});

test("the graph marks the parts, and counts the checks of a cold copy", async (t) => {
  const page = await openFunction(t, "graph", "samples/copy.clif");
  await page.click("#fates .forks");
  assert.deepEqual(await linked(page, "test"), ["block0", "block5"]);
  assert.deepEqual(await linked(page, "fast"), ["block1", "block2", "block3"]);
  assert.deepEqual(await texts(page, ".node.in-cold title"), [
    "block6, cold copy: no checks",
    "block7, cold copy: 1 check",
    "block8, cold copy: 1 check",
    "block9, cold copy: no checks",
  ]);
  await page.click(".node.in-cold");
  assert.match(await selected(page), /^block6\(/);
  await page.click(".node.in-test");
  assert.match(await selected(page), /brif v17/);
});

test("the address is that of the selected line, also of an added one", async (t) => {
  const page = await openFunction(t, "address", "samples/copy.clif");
  const address = () => page.evaluate(() => location.hash);
  await goTo(page, "12");
  assert.equal(await address(), "#0:12");
  await goTo(page, "v18");
  assert.equal(await address(), "#0:12+2");
  for (const place of ["v18", "block7"]) {
    await goTo(page, place);
    const line = await selected(page);
    assert.ok(line.includes(place));
    await page.reload();
    await page.waitForSelector(".row.selected");
    assert.equal(await selected(page), line);
  }
  assert.equal(await text(page, ".node.selected .name"), "block7");
});

test("merged checks have their parts", async (t) => {
  const field = (n) => `    v${n}0 = iconst.i64 ${8 * n}
    v${n}1 = iadd v3, v${n}0
    v${n}2 = icmp ugt v${n}1, v1
    trapnz v${n}2, heap_oob
    store notrap v1, v4+${8 * n - 8}
`;
  const source = `function %fields(i64, i64, i32) {
block0(v0: i64, v1: i64, v2: i32):
    v3 = uextend.i64 v2
    v4 = iadd v0, v3
${[1, 2, 3, 4, 5, 6].map(field).join("")}    return
}`;
  const page = await openFunction(t, "merged", written("merged.clif", source));
  await page.click("#fates .forks");
  assert.match(await text(page, ".fork"), /^Merged checkstest: block0fast copy: block\d+, with 0 checkscold copy: block\d+, with 5 checks$/);
  assert.equal((await text(page, ".row.in-fast > :last-child")).match(/store/g).length, 6);
  await follow(page, "#inspector .to-cold");
  assert.match(await selected(page), /cold:/);
});

test("a specialized loop that is then versioned has one cold copy for all its tests", async (t) => {
  // The store may hit the header that the length and the base are read from.
  const source = `function %fill(i64, i64) {
block0(v0: i64, v1: i64):
    v2 = iconst.i64 0
    jump block1(v2)
block1(v3: i64):
    v4 = load.i64 notrap aligned v0+8
    v5 = icmp ult v3, v4
    trapz v5, heap_oob
    v6 = load.i64 notrap aligned v0
    v7 = iadd v6, v3
    istore8 notrap v3, v7
    v8 = iconst.i64 1
    v9 = iadd v3, v8
    v10 = icmp ult v9, v1
    brif v10, block1(v9), block2
block2:
    return
}`;
  const page = await openFunction(t, "specialized", written("specialized.clif", source));
  assert.equal(await text(page, "#fates .forks"), "1 cold copy");
  await page.click("#fates .forks");
  assert.match(await text(page, ".fork"), /^Specialized loop.*fast copy: block1, with 0 checkscold copy: .*, with 1 check$/);
  const branches = (await texts(page, ".row.added:not(.in-cold) > :last-child")).filter((it) => it.includes("brif"));
  assert.ok(branches.length > 1);
  assert.equal((await linked(page, "test")).length, branches.length);
  assert.deepEqual(await linked(page, "cold"), await texts(page, ".node.cold .name"));
});
