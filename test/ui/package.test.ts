import { execFileSync } from "node:child_process";
import { chmodSync, chownSync, cpSync, mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { ROOT, compile, run } from "../helpers/friday";

const NOBODY = 65534;

test("the packed files record and replay outside the checkout, for a user who is not root", async () => {
  const folder = mkdtempSync(join(tmpdir(), "friday-package-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  chmodSync(folder, 0o755);
  execFileSync("npm", ["pack", "--silent", "--pack-destination", folder], { cwd: ROOT });
  execFileSync("tar", ["xf", readdirSync(folder)[0]], { cwd: folder });
  // The dependencies that an install would fetch, and none of those for development.
  const { packages } = JSON.parse(readFileSync(join(ROOT, "package-lock.json"), "utf8"));
  for (const [path, { dev, optional }] of Object.entries(packages))
    if (path && !dev && !optional) cpSync(join(ROOT, path), join(folder, "package", path), { recursive: true });

  const home = join(folder, "home");
  mkdirSync(home);
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) chownSync(home, NOBODY, NOBODY);
  const options = { ...user, cwd: home, env: { HOME: home, XDG_CACHE_HOME: "/nonexistent" } };
  const { bin } = JSON.parse(readFileSync(join(folder, "package/package.json"), "utf8"));
  const installed = (...parameters) => run(join(folder, "package", bin.friday), parameters, options);
  expect(await run(join(folder, "package/bin/friday.js"), ["--version"], options)).toMatchObject({ status: 0 });

  expect(await installed("record", "-o", "logs", "--", compile("subjects/values.c", [], folder))).toMatchObject({
    status: 0,
    stdout: "10\n",
  });
  const { stdout, stderr } = await installed(
    "replay",
    "logs",
    "--batch",
    "-ex",
    "watch file_local",
    "-ex",
    "continue",
    "-ex",
    "bt",
    "-ex",
    "ts @(i)",
  );
  expect(stderr).toBe("");
  expect(stdout).toMatch(/New value = -6\n[^]*#0 +main .*\n0\n$/);
});
