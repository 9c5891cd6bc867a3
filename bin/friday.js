#!/usr/bin/env node
import { existsSync } from "node:fs";

const main = new URL("../dist/src/ui/cli/main.js", import.meta.url);

function hasWorkingFolder() {
  try {
    return Boolean(process.cwd());
  } catch {
    return false;
  }
}

if (existsSync(main) && hasWorkingFolder()) {
  await import(main.href);
} else {
  console.error(
    `friday: ${existsSync(main) ? "the current folder no longer exists." : "not built yet. Run `npm run build` in the checkout."}`,
  );
  process.exitCode = 2;
}
