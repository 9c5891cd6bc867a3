/**
 * The one global scope that all scripts share, in a vm2 sandbox. That keeps them apart from friday's own state. It is
 * no defence against a hostile script, which can reach a shell through `gdb("shell ...")` anyway.
 */
import { createRequire } from "node:module";
import type * as Vm2 from "vm2";
import { memo } from "../../support/collections.js";
import type { Code } from "./compiler.js";
import { fingerprinter, type Fingerprint } from "./fingerprint.js";
import { mapMaker } from "./multimap.js";
import { READS_PER_NODE, install, type Guest, type Host, type PackedRead } from "./prelude.js";
import { RUNTIME } from "./scanner.js";

export class SharedScope implements Guest {
  readonly show: Guest["show"];
  readonly pack: Guest["pack"];
  readonly resetTicks: Guest["resetTicks"];
  readonly runCallback: Guest["runCallback"];
  private readonly vm: Vm2.VM;
  private readonly builtIn: Set<string>;
  private fingerprintOf: ReturnType<typeof fingerprinter> | undefined;
  private readonly bodies = new Map<Code, () => unknown>();

  constructor(host: Host) {
    const { VM } = createRequire(import.meta.url)("vm2") as typeof Vm2;
    this.vm = new VM({ allowAsync: false, eval: false, wasm: false });
    const constants = JSON.stringify({ runtime: RUNTIME, readsPerNode: READS_PER_NODE });
    const setUp = this.vm.run(
      `(host, read) => (${install.toString()})(globalThis, host, read, ${constants}, (${mapMaker.toString()})())`,
    ) as (host: Host, read: PackedRead) => Guest;
    const guest = setUp(host, (packed) => {
      const node = Math.floor(packed / READS_PER_NODE);
      return host.read(packed % READS_PER_NODE, node > 0, node || undefined);
    });
    this.show = guest.show;
    this.pack = guest.pack;
    this.resetTicks = guest.resetTicks;
    this.runCallback = guest.runCallback;
    // Make the runtime a lexical constant. V8 resolves that directly, while each use of a context's global is a call
    // into Node.
    this.vm.run(`const ${RUNTIME} = globalThis.${RUNTIME}; delete globalThis.${RUNTIME};`);
    this.builtIn = new Set([...this.names, RUNTIME, "arguments"]);
  }

  get names(): string[] {
    return Array.from(this.vm.run("Object.getOwnPropertyNames(globalThis)") as string[]);
  }

  /**
   * Runs top-level code. If it ends in a bare expression that has a value, returns that as text (`show`) or as JSON
   * (`pack`).
   */
  execute(code: Code, form: "show" | "pack" = "show"): string | undefined {
    const value: unknown = this.vm.run(code.javascript, code.filename);
    return code.prints && value !== undefined ? this[form](value) : undefined;
  }

  fingerprint(name: string): Fingerprint | "built in" | "unknown" {
    if (this.builtIn.has(name)) return "built in";
    this.fingerprintOf ??= this.vm.run(`(${fingerprinter.toString()})(globalThis)`) as ReturnType<typeof fingerprinter>;
    const json = this.fingerprintOf(name);
    return json === undefined ? "unknown" : (JSON.parse(json) as Fingerprint);
  }

  call(body: Code): unknown {
    return memo(this.bodies, body, () => this.vm.run(body.javascript, body.filename) as () => unknown)();
  }
}
