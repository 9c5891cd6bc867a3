/** Has the TypeScript compiler compile a script, and keeps V8's code for that (support/code-cache.ts). */
import { Compiler, typescriptModule } from "../src/session/script/compiler.js";

const text = "const seen = new Map<number, string>(); for (const n of __ALL__) if (@n(a) !== 1) print(`${n}`, seen) }";
const compiler = new Compiler();
compiler.compile(compiler.scan({ name: "", text }, 0, "body"), "body");
typescriptModule().saveCache();
