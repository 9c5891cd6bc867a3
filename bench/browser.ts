import { chromium, type Browser } from "playwright-core";

/** The system's Chromium, headless. */
export const launchBrowser = (): Promise<Browser> =>
  chromium.launch({ executablePath: process.env.FRIDAY_CHROMIUM ?? "/usr/bin/chromium" });
