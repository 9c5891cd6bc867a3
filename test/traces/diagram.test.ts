import { readFileSync, renameSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { launchBrowser } from "../../dist/bench/browser.js";
import { generate } from "../../dist/bench/workload.js";
import { FRIDAY, batch, compile, expectRefusal, friday, record, run, scratch, write } from "../helpers/friday";
import { recordTokenRing } from "../helpers/systems";
import { ordered, tazFile } from "../helpers/traces";

const MARKUP = `</script><img src=x onerror="document.title='run'"><!-- & ]]>`;
const log = (thread, message) => ({ thread, type: "LOG", message });
const EVENTS = [
  log("1@alpha", "starting"),
  log("1@alpha", "reading the settings"),
  log("1@alpha", `needle ${MARKUP}\n\tat Second.line\x07`),
  { thread: "1@alpha", type: "SND", message: "m", payload: "GET /needle" },
  log("2@alpha", "unrelated"),
  { thread: "<b>@beta", type: "RCV", message: "m", payload_hex: "00ff41" },
  log("<b>@beta", "done"),
];
const PAST = "cfe3ff";
const FUTURE = "d0f0d6";
const SELECTED = "ffe08a";
const MESSAGE = "1d6fd6";

let browser;
beforeAll(async () => {
  browser = await launchBrowser();
});
afterAll(() => browser.close());

async function draw(inputs, name = "diagram.html") {
  const path = join(scratch(), name);
  const result = await friday(["diagram", ...inputs, "-o", path]);
  expect(result.status, result.stderr).toBe(0);
  return path;
}

/** The test fails if the page has an error, or asks for anything but its own file. */
async function open(path, hash = "") {
  const page = await browser.newPage({ viewport: { width: 1300, height: 700 }, offline: true });
  const url = pathToFileURL(path).href;
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url + hash);
  return page;
}

/** Where the canvas has this colour, from the top down. */
const pixels = (page, colour) =>
  page.evaluate(
    async (wanted) => {
      for (let i = 0; i < 2; i++) await new Promise(globalThis.requestAnimationFrame);
      const canvas = globalThis.document.querySelector("canvas");
      const copy = new globalThis.OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
      copy.drawImage(canvas, 0, 0);
      const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
      const found = [];
      for (let i = 0; i < data.length; i += 4)
        if (((data[i] << 16) | (data[i + 1] << 8) | data[i + 2]) === wanted)
          found.push({ x: (i / 4) % canvas.width, y: Math.floor(i / 4 / canvas.width) });
      return found;
    },
    parseInt(colour, 16),
  );

async function find(page, text) {
  await page.fill("#search", text);
  await page.press("#search", "Enter");
}
const cone = async (page) =>
  (await page.textContent("#cone")).match(/[\d,]+/g).map((count) => Number(count.replaceAll(",", "")));

test("a click on an event shows its payload, and lights up its past above and its future below", async () => {
  const page = await open(await draw([tazFile(EVENTS)]));
  expect(await pixels(page, PAST)).toEqual([]);
  await page.click("canvas", { position: (await pixels(page, MESSAGE))[0] });
  expect(await page.textContent("#payload")).toBe("GET /needle");
  expect(await cone(page)).toEqual([3, 2, 1]);
  const [past, selected, future] = await Promise.all([PAST, SELECTED, FUTURE].map((colour) => pixels(page, colour)));
  expect(past.at(-1).y).toBeLessThan(selected[0].y);
  expect(future[0].y).toBeGreaterThan(selected[0].y);

  await page.keyboard.press("ArrowRight");
  expect(await page.textContent("#payload")).toMatch(/^0000 {2}00 ff 41 +\.\.A$/);
  expect(page.url()).toMatch(/#5$/);
  await page.click("#details >> text=message: 1@alpha");
  expect(page.url()).toMatch(/#3$/);
  await page.keyboard.press("Escape");
  expect(await pixels(page, PAST)).toEqual([]);
});

test("search goes through text and payloads, and text from logs stays text", async () => {
  const page = await open(await draw([tazFile(EVENTS, "<i>.json")]));
  await find(page, "NEEDLE");
  expect(await page.textContent("#matches")).toBe("1 of 2");
  expect(await page.textContent("#text")).toBe(EVENTS[2].message);
  await page.click("#next");
  expect(await page.textContent("#details h2")).toBe("SND");
  await find(page, 'onerror="d');
  expect(await page.textContent("#matches")).toBe("1 of 1");
  await find(page, ".*");
  expect(await page.textContent("#matches")).toBe("0 found");
  expect(await page.locator("img, b, i").count()).toBe(0);
  expect(await page.title()).toBe("<i>.json - friday");
});

test("lanes hide and local events fold, and a search brings an event back out", async () => {
  const page = await open(await draw([tazFile(EVENTS)]));
  const status = () => page.textContent("#status");
  const arrow = (await pixels(page, MESSAGE)).length;
  await page.check("#fold");
  expect(await status()).toBe("4 of 7 events, 3 lanes");
  await find(page, "settings");
  expect(await status()).toBe("7 events, 3 lanes");
  await page.uncheck("#fold");
  await page.click("#lanes summary");
  await page.getByLabel("beta").uncheck();
  expect(await status()).toBe("5 of 7 events, 2 of 3 lanes");
  expect((await pixels(page, MESSAGE)).length).toBeLessThan(arrow);
  await page.click("text=None");
  expect(await pixels(page, MESSAGE)).toEqual([]);
  await find(page, "done");
  expect(await status()).toBe("2 of 7 events, 1 of 3 lanes");
});

test("with 100,000 events the page draws only what is in view, at any zoom", async () => {
  const input = write(scratch(), "large.json", [...generate({ events: 100_000, skew: 0, locks: false })].join(""));
  const page = await open(await draw([input]), "#99990");
  await page.evaluate(() => {
    const { prototype } = globalThis.CanvasRenderingContext2D;
    for (const name of ["fill", "fillRect", "fillText", "stroke"])
      prototype[name] = new Proxy(prototype[name], {
        apply: (...call) => {
          globalThis.drawn++;
          return Reflect.apply(...call);
        },
      });
  });
  async function after(button) {
    await pixels(page, SELECTED);
    await page.evaluate(() => (globalThis.drawn = 0));
    await page.click(button);
    const painted = await pixels(page, SELECTED);
    const [drawn, height] = await page.evaluate(() => [
      globalThis.drawn,
      globalThis.document.querySelector("main").scrollHeight,
    ]);
    expect(painted.length).toBeGreaterThan(100);
    expect(await pixels(page, MESSAGE)).not.toEqual([]);
    expect(drawn).toBeGreaterThan(20);
    expect(drawn).toBeLessThan(30_000);
    return height;
  }
  expect(await page.textContent("#status")).toBe("100,000 events, 20 lanes");
  expect(await pixels(page, SELECTED)).not.toEqual([]);
  expect((await cone(page))[0]).toBeGreaterThan(95_000);
  const nearer = await after("#zoom-in");
  const farther = await after("#zoom-out");
  const whole = await after("#fit");
  expect(nearer / farther).toBeCloseTo(1.5, 2);
  expect(whole).toBeLessThan(700);
});

test("an SVG has a dot for each event and an arrow for each message, and its text stays text", async () => {
  const page = await open(await draw([tazFile(EVENTS)], "diagram.svg"));
  const count = (selector) => page.locator(selector).count();
  expect(await Promise.all(["circle", "line", "parsererror, script, img"].map(count))).toEqual([7, 1, 0]);
  expect(await page.locator("circle title").allTextContents()).toContainEqual(
    expect.stringContaining(`${MARKUP}\n\tat Second.line\\x07`),
  );
  const folded = readFileSync(await draw([tazFile(EVENTS), "--fold", "--lanes", "1@alpha"], "folded.svg"), "utf8");
  expect(folded).toContain(">4 events<");
  expect(folded).not.toContain("beta");
});

test("the page opens at the violation that is first in time, although a later one has a lower clock", async () => {
  const violation = (thread, message) => ({ ...log(thread, message), mark: "violation" });
  const events = [log("a", "1"), log("a", "2"), log("a", "3"), violation("a", "first"), violation("b", "second")];
  const page = await open(await draw([tazFile(events.map((event, i) => ({ ...event, timestamp: i + 1 })))]));
  expect(await page.textContent("#text")).toBe("first");
});

test("a recording's diagram opens at the violation, whose command opens the console there", async () => {
  const { logs: recorded } = await recordTokenRing({ count: 3, rounds: 2, env: { TWO_TOKENS: "1" } });
  const logs = join(dirname(recorded), "it's $(here)");
  renameSync(recorded, logs);
  const script = write(
    scratch(),
    "token.friday",
    `invariant "one token" watch has_token { return __ALL__.filter(n => @n(has_token)).length <= 1 }`,
  );
  const path = await draw([logs, "-x", script]);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  const page = await open(path);
  expect(await page.textContent("#text")).toBe('Invariant "one token" violated');
  expect(await page.locator("#findings summary").allTextContents()).toEqual([
    expect.stringMatching(/violation/),
    "12 hits",
  ]);

  const ask = async (expression) => {
    const command = `friday() { node "$FRIDAY" "$@"; }; ${await page.textContent("#command")} --batch -ex 'ts ${expression}'`;
    return (await run("sh", ["-c", command], { env: { FRIDAY } })).lines.at(-1);
  };
  expect(await ask("__ALL__.filter(n => @n(has_token)).length")).toBe("2");
  await page.keyboard.press("ArrowUp");
  expect(await page.textContent("#text")).toBe('has_token = 1 (invariant "one token")\nOld value = 0');
  await page.keyboard.press("ArrowUp");
  expect(await page.textContent("#details h2")).toBe("RCV");
  expect(await ask("`${__NODE__} ${@(has_token)} ${@(rounds_done)}`")).toMatch(/2 0 0/);
  await find(page, "total");
  expect(await page.textContent("#text")).toMatch(/^total \d+ token \d+$/);

  const broken = write(scratch(), "broken.friday", "watch no_such_name");
  expectRefusal(await friday(["diagram", logs, "-x", broken, "-o", path]), 2, /no_such_name/);
});

test("the console draws the time around now, with the hits so far and what is printed later", async () => {
  const { logs } = await recordTokenRing({ count: 2, rounds: 2 });
  const whole = join(scratch(), "a b.html");
  const near = join(scratch(), "near.svg");
  const commands = [
    "watch rounds_done",
    "continue",
    "continue",
    "reverse-continue",
    "continue",
    `diagram ${whole} all`,
    `diagram ${near} 1us`,
    "diagram soon",
  ];
  const { stderr } = await batch(logs, commands);
  expect(stderr).toMatch(/^"soon" is neither an .html or .svg file nor a duration[^\n]*\n$/);
  const page = await open(whole);
  expect(await page.textContent("#text")).toMatch(/^now, at [\d.]+s$/);
  expect(await page.locator("#findings summary").allTextContents()).toEqual(["2 hits"]);
  await find(page, "total");
  expect(await page.textContent("#matches")).toBe("1 of 2");
  expect(readFileSync(near, "utf8")).toContain("now, at");
  expect(readFileSync(near, "utf8")).not.toContain("total");
});

test("a recorded thread's past includes what other threads did in memory before it", async () => {
  const { logs } = await record([compile("subjects/racy-counter.c", ["-pthread"])]);
  const { report, events } = await ordered(logs);
  expect(report.edges.turn).toBeGreaterThan(0);
  const page = await open(await draw([logs]), `#${events.findLast(({ type }) => type === "START").id}`);
  expect((await cone(page))[2]).toBe(0);
});
