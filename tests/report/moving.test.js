// The ways to move about in a function, and to reach all that it says.

import assert from "node:assert/strict";
import { test } from "node:test";
import { NARROW, WIDE, follow, goTo, hover, open, openFunction, settle, shoot, text, texts, written } from "./browser.js";

const selectedLine = async (page) => Number(await text(page, ".row.selected > :first-child"));
const range = (count) => Array.from({ length: count }, (_, at) => at + 1);

// Sixty checks that stay, on the lines 5, 9, 13 and so on.
function checks() {
  const check = (n) => `    v${n}0 = load.i64 v0+${8 * n}
    v${n}1 = icmp ult v${n}0, v1
    trapz v${n}1, heap_oob
    store v1, v${n}0
`;
  return written("checks.clif", `function %checks(i64, i64) {\nblock0(v0: i64, v1: i64):\n${range(60).map(check).join("")}    return\n}`);
}

async function clickWithShift(page, selector) {
  await page.keyboard.down("Shift");
  await page.click(selector);
  await page.keyboard.up("Shift");
}

test("the go-to box works again with the same text, and after a wrong one", async (t) => {
  const page = await openFunction(t, "go-to", checks());
  await goTo(page, "v500");
  assert.equal(await selectedLine(page), 199);
  await page.click("#fates .check.kept");
  assert.equal(await selectedLine(page), 201);
  await page.focus("#find");
  await page.keyboard.press("Enter");
  assert.equal(await selectedLine(page), 199);

  await page.keyboard.type("v9999");
  await page.keyboard.press("Enter");
  assert.match(await page.$eval("#find", (it) => it.validationMessage), /no such value/);
  await page.focus("#listing");
  await page.keyboard.type("/7");
  await page.keyboard.press("Enter");
  assert.equal(await selectedLine(page), 7);
  assert.equal(await page.$eval("#find", (it) => it.validationMessage), "");
});

test("stepping goes on from the selection", async (t) => {
  const page = await openFunction(t, "stepping", checks());
  const button = "#fates .check.kept";
  await goTo(page, "102");
  await page.click(button);
  assert.deepEqual([await selectedLine(page), await text(page, "#position")], [105, "26 of 60"]);
  await page.keyboard.press("ArrowDown");
  await page.click(button);
  assert.equal(await selectedLine(page), 109);
  await page.keyboard.press("ArrowUp");
  await clickWithShift(page, button);
  assert.equal(await selectedLine(page), 105);

  // To look something up is not to go back to it.
  await hover(page, '[data-row="103"] .value:last-of-type');
  await follow(page, "#tooltip a");
  assert.equal(await selectedLine(page), 2);
  await page.click(button);
  assert.equal(await selectedLine(page), 109);

  await goTo(page, "242");
  await page.click(button);
  assert.equal(await selectedLine(page), 5);
  await clickWithShift(page, button);
  assert.equal(await selectedLine(page), 241);
});

test("the arrow keys work after every kind of selection", async (t) => {
  const page = await open(t, "focus", "samples/sum.clif", "--preset", "jit");
  const assertKeysWork = async (how) => {
    assert.notEqual(await page.evaluate(() => document.activeElement.tagName), "BODY", how);
    const line = await selectedLine(page);
    await page.keyboard.press("ArrowDown");
    assert.equal(await selectedLine(page), line + 1, how);
  };
  await page.focus("#functions a");
  await page.keyboard.press("Enter");
  await page.waitForSelector("#function:not([hidden]) .row.selected");
  await assertKeysWork("opening");
  await page.click("#fates .check.removed");
  await follow(page, "#inspector a");
  await assertKeysWork("a reason's link");
  await page.click(".node:last-child");
  await assertKeysWork("a click on a node");
  await page.$eval(".node", (it) => it.focus());
  await page.keyboard.press("Enter");
  assert.equal(await page.evaluate(() => document.activeElement.querySelector(".name").textContent), "block0");
  await assertKeysWork("Enter on a node");
  await goTo(page, "v7");
  await assertKeysWork("the go-to box");
  await page.click("#fates .check.removed");
  await assertKeysWork("a step");

  await page.click("#function header a");
  await page.waitForSelector("#overview:not([hidden])");
  assert.equal(await page.evaluate(() => document.activeElement.textContent), "%sum");
});

test("the focus outlives the row that had it", async (t) => {
  const page = await openFunction(t, "scrolled", checks());
  await page.click(".row.selected .value");
  await page.$eval("#listing", (it) => it.scrollTo(0, it.scrollHeight));
  await page.waitForSelector(".row.selected", { hidden: true });
  await page.keyboard.press("ArrowDown");
  assert.equal(await selectedLine(page), 6);
});

test("an alias has the facts and the uses of its target", async (t) => {
  const source = `function %aliases(i64) -> i64 {
block0(v0: i64):
    v1 = iconst.i64 255
    v2 = band v0, v1
    v3 -> v2
    v4 -> v3
    v5 = imul v4, v0
    return v5
}`;
  const page = await openFunction(t, "aliases", written("aliases.clif", source));
  await hover(page, '[data-row="3"] [data-side="1"] .value');
  const ofTarget = await texts(page, "#tooltip li");
  assert.match(ofTarget.join("\n"), /v2 in \[0, 255\].*v5 = imul v4, v0/s);
  await goTo(page, "7");
  assert.match(await hover(page, '.row.selected [data-side="1"] .value:nth-of-type(2)'), /v4 -> v3.*v2 = band.*Facts about v2, of which it is an alias/);
  assert.deepEqual(await texts(page, "#tooltip li"), ofTarget);
});

// Whether a click at each end of the element would hit it.
const isReachable = (page, selector) =>
  page.$eval(selector, (it) => {
    const { left, right, top, bottom } = it.getBoundingClientRect();
    return [[left + 4, top + 4], [right - 4, bottom - 4]].every(([x, y]) => it.contains(document.elementFromPoint(x, y)));
  });

for (const [size, viewport] of Object.entries({ wide: WIDE, narrow: NARROW })) {
  test(`the end of a long line can be reached on a ${size} screen`, async (t) => {
    const values = range(80).map((n) => `v${n}`);
    const source = `function %long(i64) -> ${values.map(() => "i64").join(", ")} {
block0(v0: i64):
${values.map((it, at) => `    ${it} = load.i64 v0+${8 * at}\n`).join("")}    return ${values.join(", ")}
}`;
    const page = await openFunction(t, `long-${size}`, written("long.clif", source));
    await page.setViewport(viewport);
    await goTo(page, "83");
    await settle(page);
    const last = '.row.selected [data-side="1"] .value:last-of-type';
    assert.equal(await text(page, last), "v80");
    assert.equal(await isReachable(page, last), false);
    assert.match(await text(page, "#inspector dd"), /return v1, .*, v80$/);
    assert.ok(await page.$eval("#inspector", (it) => it.scrollWidth <= it.clientWidth));

    await page.hover("#listing");
    await page.mouse.wheel({ deltaX: 200 });
    await page.waitForFunction(() => document.querySelector("#listing").scrollLeft > 0);
    await page.$eval("#listing", (it) => (it.scrollLeft = it.scrollWidth));
    await settle(page);
    assert.ok(await isReachable(page, last));
    assert.ok(await isReachable(page, ".row.selected > :first-child"));
    await shoot(page, `long-${size}`);

    // The keyboard brings a value into sight too.
    await page.$eval('.row.selected [data-side="1"] .value', (it) => it.focus());
    await page.keyboard.press("Tab");
    await settle(page);
    assert.ok(await isReachable(page, ".value:focus"));
    assert.match(await text(page, "#tooltip:not([hidden])"), /^line 4: v2 = load/);
    assert.ok(await page.$eval("html", (it) => it.scrollWidth <= it.clientWidth));
  });

  test(`all of a tooltip can be reached on a ${size} screen`, async (t) => {
    const page = await openFunction(t, `tooltip-${size}`, checks());
    await page.setViewport(viewport);
    await goTo(page, "102");
    await settle(page);
    assert.match(await hover(page, '.row.selected [data-side="1"] .value'), /120 uses/);
    assert.ok(await isReachable(page, "#tooltip"));
    await page.$eval("#tooltip", (it) => it.scrollTo(0, it.scrollHeight));
    await page.click("#tooltip ul:last-child button");
    assert.equal((await page.$$("#tooltip ul:last-child a")).length, 120);
    assert.ok(await isReachable(page, "#tooltip"));
    await shoot(page, `tooltip-${size}`);
    await follow(page, "#tooltip ul:last-child li:last-child a");
    assert.equal(await selectedLine(page), 242);

    await page.mouse.move(0, 0);
    await settle(page);
    await page.$eval('.row.selected [data-side="1"] .value', (it) => it.focus());
    await page.keyboard.press("Enter");
    await page.keyboard.press("Tab");
    assert.equal(await text(page, "#tooltip :focus"), "line 2");
    await page.keyboard.press("Escape");
    assert.notEqual(await page.$("#listing:focus"), null);
    assert.equal(await page.$("#tooltip:not([hidden])"), null);
  });
}
