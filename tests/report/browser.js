// Starts the browser that `.ci/report` names, and opens reports in it.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before } from "node:test";
import { pathToFileURL } from "node:url";
import puppeteer from "puppeteer-core";

const { CLIF_OPT, BROWSER, BROWSER_PATH, OUT } = process.env;

// In both, no name resolves and no proxy is used, so nothing goes out.
const LAUNCH = {
  chromium: {
    browser: "chrome",
    pipe: true,
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      "--no-proxy-server",
      "--host-resolver-rules=MAP * ~NOTFOUND",
      // Its sandbox cannot start for root.
      ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
    ],
  },
  firefox: {
    browser: "firefox",
    extraPrefsFirefox: {
      "network.dns.disabled": true,
      "network.proxy.type": 0,
      "network.captive-portal-service.enabled": false,
      "network.connectivity-service.enabled": false,
      "general.smoothScroll": false,
    },
  },
};

export const isChromium = BROWSER === "chromium";
export const [WIDE, NARROW] = [{ width: 1440, height: 860 }, { width: 420, height: 760 }];

let browser;

before(async () => {
  mkdirSync(OUT, { recursive: true });
  const patience = { timeout: 180_000, protocolTimeout: 300_000 };
  browser = await puppeteer.launch({ ...LAUNCH[BROWSER], ...patience, executablePath: BROWSER_PATH, defaultViewport: WIDE });
});

after(() => browser?.close());

export const outPath = (name) => join(OUT, name);

// Makes a report and opens it. The test fails if the page has an error or loads anything.
export async function open(t, name, ...inputs) {
  const path = outPath(`${name}.html`);
  execFileSync(CLIF_OPT, [...inputs, "--report", path], { stdio: ["ignore", "ignore", "inherit"] });
  const [page, url, faults] = [await browser.newPage(), pathToFileURL(path).href, []];
  page.setDefaultTimeout(120_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => faults.push(message.text()));
  // Firefox's own style sheet holds a font for the bullets of lists.
  const isOwn = (address) => address.startsWith(url) || address.startsWith("data:font/");
  page.on("request", (request) => isOwn(request.url()) || faults.push(request.url()));
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url);
  await page.waitForSelector("#functions tr");
  return page;
}

// The same, and opens its first function.
export async function openFunction(t, name, ...inputs) {
  const page = await open(t, name, ...inputs);
  await enter(page, "#functions a");
  return page;
}

export function written(name, text) {
  writeFileSync(outPath(name), text);
  return outPath(name);
}

export const texts = (page, selector) => page.$$eval(selector, (all) => all.map((it) => it.textContent));
export const text = async (page, selector) => (await texts(page, selector)).join("\n");
export const shoot = (page, name) => page.screenshot({ path: outPath(`${name}.png`) });

export async function enter(page, selector) {
  await page.click(selector);
  await page.waitForSelector("#function:not([hidden]) .row.selected");
}

export async function goTo(page, place) {
  await page.click("#find", { count: 3 });
  await page.keyboard.type(place);
  await page.keyboard.press("Enter");
}

// Clicks a link to a row, and waits until that is selected.
export async function follow(page, selector) {
  const row = await page.$eval(".row.selected", (it) => it.dataset.row);
  await page.click(selector);
  await page.waitForSelector(`.row.selected:not([data-row="${row}"])`);
}

// Hovers over a value, and gives the text of its tooltip.
export async function hover(page, selector) {
  await page.mouse.move(0, 0);
  await page.waitForSelector("#tooltip", { hidden: true });
  await page.hover(selector);
  await page.waitForSelector("#tooltip", { visible: true });
  return text(page, "#tooltip");
}

// Waits for what the page does on a scroll or a change of size.
export const settle = (page) =>
  page.evaluate(() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done))));
