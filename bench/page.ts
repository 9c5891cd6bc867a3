/** How smooth the diagram's page is with 100,000 events, beside the same page with 1,000. */
import { pathToFileURL } from "node:url";
import type { Browser } from "playwright-core";
import { launchBrowser } from "./browser.js";
import { FRIDAY, measureNode, scratchFile, timed, verdict, writeWorkload, type Benchmark } from "./harness.js";

const FRAMES = 120;
/** Two frames of a 60 Hz screen, and a little for the timer. */
const MAX_FRAME_MILLISECONDS = 35;

const SCROLL = `scroller.scrollTop = (scroller.scrollHeight * i) / ${FRAMES}`;
/** What is done to the page first, and then before each frame `i`. */
const MOTIONS: [name: string, first: string, each: string][] = [
  ["scrolling", "", SCROLL],
  ["scrolling with a selection", `location.hash = "500"`, SCROLL],
  ["following a thread", "", `document.dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowDown" }))`],
  [
    "zooming from all to one screen",
    "fit.click()",
    `canvas.dispatchEvent(new WheelEvent("wheel", { ctrlKey: true, deltaY: i < ${FRAMES / 2} ? -33 : 33 }))`,
  ],
];

const frameTimes = (each: string): string => `(async () => {
  const times = [];
  for (let i = 0, last = await new Promise(requestAnimationFrame); i < ${FRAMES}; i++) {
    ${each};
    const now = await new Promise(requestAnimationFrame);
    times.push(now - last);
    last = now;
  }
  return times.sort((a, b) => a - b);
})()`;

async function measure(browser: Browser, events: number): Promise<{ loading: number; frames: number[][] }> {
  const path = scratchFile(`${events}.html`);
  measureNode([FRIDAY, "diagram", writeWorkload({ events, skew: 0, locks: false }), "-o", path]);
  const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
  const [, loading] = await timed(() => page.goto(pathToFileURL(path).href));
  const frames: number[][] = [];
  for (const [, first, each] of MOTIONS) {
    await page.evaluate(`${first}; new Promise((done) => setTimeout(done, 500))`);
    frames.push(await page.evaluate<number[]>(frameTimes(each)));
  }
  await page.close();
  return { loading, frames };
}

export const page: Benchmark = {
  name: "page-100k",
  async run() {
    const browser = await launchBrowser();
    try {
      const small = await measure(browser, 1000);
      const large = await measure(browser, 100_000);
      console.log(`  opens in ${large.loading.toFixed(1)} s`);
      const mean = (times: number[]): number => times.reduce((sum, time) => sum + time) / times.length;
      return MOTIONS.map(([name], i) => {
        const times = large.frames[i]!;
        const ratio = mean(times) / mean(small.frames[i]!);
        const slow = times[Math.floor(0.95 * FRAMES)]!;
        return verdict(
          slow <= MAX_FRAME_MILLISECONDS,
          `${name}: frames of ${mean(times).toFixed(0)} ms, ${ratio.toFixed(1)} times those with 1,000 events; 95% within ${slow.toFixed(0)} ms (target: ${MAX_FRAME_MILLISECONDS})`,
        );
      }).every(Boolean);
    } finally {
      await browser.close();
    }
  },
};
