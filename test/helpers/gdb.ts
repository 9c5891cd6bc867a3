/** The GDBs that the tests run under. */
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { UNPACKED } from "./servers";

const NEWEST = join(UNPACKED, "gdb/bin/gdb");

/** scripts/test-packages.sh installs the newest if it can. Without it, its tests fail only in the systems tier. */
export const GDBS = [
  { title: "the system's GDB", program: "gdb", skip: false },
  { title: "the newest GDB", program: NEWEST, skip: !existsSync(NEWEST) && !process.env.FRIDAY_TEST_LONG },
];

export const readsXml = (program) =>
  !execFileSync(program, ["--configuration"], { encoding: "utf8" }).includes("--without-expat");
