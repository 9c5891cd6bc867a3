/**
 * The built-in log formats. To add one, write a `Driver` (../events/driver.ts) in this folder and list it here. The
 * first driver that recognises an input reads it, so the least particular one comes last.
 */
import type { Driver } from "../events/driver.js";
import { capture } from "./capture.js";
import { recording } from "./recording/index.js";
import { shiviz } from "./shiviz/index.js";
import { strace } from "./strace/index.js";
import { taz } from "./taz/index.js";
import { textLog } from "./text-log/index.js";

export const DRIVERS: Driver[] = [recording, capture, taz, shiviz, strace, textLog];
