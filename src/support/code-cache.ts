/** Loads a very large CommonJS module with the code that V8 compiled for it when friday was built. */
import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { Script } from "node:vm";
import { isOn } from "./fast-paths.js";

const cacheOf = (name: string): URL => new URL(`${name}.cache`, import.meta.url);

/**
 * The module's version, with which its cache begins. V8 rejects code from another version of V8 by itself, but checks
 * only the length of the source.
 */
function stampOf(name: string): Buffer {
  const { version } = createRequire(import.meta.url)(`${name}/package.json`) as { version: string };
  return Buffer.from(`${version}\0`);
}

function cachedCode(name: string): Buffer | undefined {
  try {
    const bytes = readFileSync(cacheOf(name));
    const stamp = stampOf(name);
    return stamp.equals(bytes.subarray(0, stamp.length)) ? bytes.subarray(stamp.length) : undefined;
  } catch {
    return undefined;
  }
}

export class CachedModule<Exports> {
  readonly exports: Exports;
  private readonly script: Script;

  constructor(private readonly name: string) {
    const filename = createRequire(import.meta.url).resolve(name);
    const source = `(function (module, exports, require, __filename, __dirname) {${readFileSync(filename, "utf8")}\n})`;
    this.script = new Script(source, { filename, cachedData: isOn("CACHE") ? cachedCode(name) : undefined });
    const module = { exports: {} };
    const load = this.script.runInThisContext() as (...parts: unknown[]) => void;
    load(module, module.exports, createRequire(filename), filename, dirname(filename));
    this.exports = module.exports as Exports;
  }

  /** Saves the compiled code of all functions that have run so far. */
  saveCache(): void {
    writeFileSync(cacheOf(this.name), Buffer.concat([stampOf(this.name), this.script.createCachedData()]));
  }
}
