/**
 * The one scope that all scripts share, in vm2. That keeps them apart from the console's own state. It is no defence
 * against a hostile script, which can reach a shell through `gdb("shell ...")` anyway.
 */
import { createRequire } from "node:module";
import type * as Vm2 from "vm2";
import { memo } from "../support/collections.js";
import type { Code } from "./compiler.js";
import { fingerprinter, type Fingerprint } from "./fingerprint.js";
import { install, type Guest, type Host } from "./prelude.js";
import { RUNTIME } from "./scanner.js";

export class SharedScope implements Guest {
  readonly show: Guest["show"];
  readonly pack: Guest["pack"];
  readonly begin: Guest["begin"];
  readonly callBack: Guest["callBack"];
  private readonly vm: Vm2.VM;
  private readonly builtIn: Set<string>;
  private fingerprintOf: ReturnType<typeof fingerprinter> | undefined;
  private readonly bodies = new Map<Code, () => unknown>();

  constructor(host: Host) {
    const { VM } = createRequire(import.meta.url)("vm2") as typeof Vm2;
    this.vm = new VM({ allowAsync: false, eval: false, wasm: false });
    const setUp = this.vm.run(`(host) => (${install.toString()})(globalThis, host, "${RUNTIME}")`) as (
      host: Host,
    ) => Guest;
    ({ show: this.show, pack: this.pack, begin: this.begin, callBack: this.callBack } = setUp(host));
    this.builtIn = new Set([...this.names, RUNTIME, "arguments"]);
  }

  get names(): string[] {
    const all = this.vm.run("Object.getOwnPropertyNames(globalThis)") as string[];
    return Array.from(all).filter((name) => name !== RUNTIME);
  }

  /** Gives its value in the `form` asked for, if it is a bare expression that has one. */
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
