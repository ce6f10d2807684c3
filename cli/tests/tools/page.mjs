// node page.mjs PAGE NAME: uses the report on the sample trace, in which a thread and a line of source hold NAME.
import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { withPage } from "./browser.mjs";

const [file, name] = process.argv.slice(2);

await withPage(async (page) => {
  const address = pathToFileURL(file).href;
  const surprises = [];
  page.on("request", (request) => request.url() === address || surprises.push(request.url()));
  page.on("console", (message) => surprises.push(message.text()));
  page.on("pageerror", (error) => surprises.push(error.message));
  await page.goto(address);
  const texts = (selector) => page.locator(selector).allTextContents();
  const shown = () => page.locator(".finding:visible").count();

  const deadlock = '[data-rule="deadlock"]';
  const lanes = await texts(`${deadlock} th .thread`);
  assert.deepEqual(lanes, [`thread "${name}"`, 'virtual thread "#3"']);
  assert.deepEqual(await texts(`${deadlock} .cycle .lock text`), ["Account#1", "Ledger#2"]);
  assert.deepEqual(await texts(`${deadlock} .cycle .wanted text`), ["waits for", "waits for"]);
  assert.deepEqual(await texts(`${deadlock} td:first-child .chip`), ["holds Account#1", "holds Account#1"]);
  const steps = await page.locator(`${deadlock} .step`).all();
  const [one, two, three, four] = await Promise.all(steps.map((step) => step.boundingBox()));
  assert(one.x === three.x && two.x === four.x && one.x + one.width < two.x, "each thread keeps to its lane");
  assert(one.y < two.y && two.y < three.y && three.y < four.y, "time runs downwards");

  assert((await texts("pre")).some((source) => source.includes(name)));
  assert.equal(await page.locator("img, b").count(), 0);
  assert.equal(await page.locator("script").count(), 1);

  const stack = page.locator(`${deadlock} .step .stack`).first();
  assert(!(await stack.innerText()).includes("Bank.serve"));
  await stack.locator("summary").click();
  assert((await stack.innerText()).includes("com.acme.Bank.serve(Bank.java:20)"));

  assert.equal(await shown(), 5);
  await page.uncheck('[value="data-race"]');
  assert.equal(await shown(), 1);
  await page.check('[value="data-race"]');
  await page.fill("#search", "ACCOUNT.balance");
  assert.deepEqual([await shown(), await page.textContent("#shown")], [1, "1 of 5"]);
  await page.uncheck('[value="observed"]');
  assert(await page.isVisible("#nothing"));

  await page.reload();
  await page.setViewportSize({ width: 400, height: 800 });
  assert(await page.evaluate(() => document.documentElement.scrollWidth <= 400), "it fits a narrow window");
  assert.deepEqual(surprises, []);
});
