/**
 * The part of the script runtime that lives inside the sandbox. It defines the globals that scripts use (`print`,
 * `assert`, `__NODE__` and so on) in terms of calls to the host, which is friday outside the sandbox.
 *
 * `install` is sent there as source text, so it can use nothing else from this module. Because it runs inside, it gives
 * scripts real arrays, maps and errors rather than vm2's proxies.
 */

/** The calls from the sandbox to friday. */
export interface Host {
  /** Evaluates the `@` with this index in `Compiler.reads`. `values` are those of the `${}`s and `@`s nested in it. */
  read(index: number, hasNode: boolean, node: unknown, ...values: unknown[]): unknown;
  /** The value of a metavariable, which is one of friday's own variables such as `__NODE__`. */
  variable(name: string): unknown;
  /** The running nodes, or those that have a symbol. JSON crosses into the sandbox many times faster than an array. */
  listNodes(symbol: string | undefined): string;
  gdb(command: string, node: unknown): string;
  /** `nodes` is a list in JSON, or undefined. Returns the new probe's id. */
  addProbe(kind: "watch" | "break", text: string, nodes: string | undefined, hasCallback: boolean): number;
  manageProbe(id: number, action: "enable" | "disable" | "delete", nodes: string | undefined): void;
  print(line: string): void;
  /** Formats a SerializedValue, given as JSON, for printing. */
  format(serialized: string): string;
  /** Reports a failed `assert`, and throws. */
  fail(message: string): void;
  stop(): void;
  checkInterrupt(): void;
}

/** A value in a form that survives JSON, so that the host can show it without touching the sandbox's objects. */
export type SerializedValue =
  | { kind: "atom"; text: string; type?: string }
  | { kind: "string"; text: string }
  | { kind: "array" | "set" | "bytes"; items: SerializedValue[] }
  | { kind: "map"; entries: [SerializedValue, SerializedValue][] }
  | { kind: "object"; entries: [string, SerializedValue][] };

/** The calls from friday into the sandbox. */
export interface Guest {
  show(value: unknown): string;
  /** Returns its SerializedValue, as JSON. */
  pack(value: unknown): string;
  /**
   * Restarts the count to the next check for Ctrl-C. The checks are host calls, so they must come at the same places
   * when journaled code is run again.
   */
  resetTicks(): void;
  /** Runs the function that was given to `watchpoint()` or `breakpoint()`. */
  runCallback(probe: number): unknown;
}

/**
 * A read whose node and index are packed into one number, as `node * READS_PER_NODE + index`, with node 0 for none.
 * Each argument that crosses into the host costs as much as a small read, so the commonest reads have just this one.
 */
export type PackedRead = (packed: number) => unknown;
export const READS_PER_NODE = 2 ** 24;

export function install(
  global: Record<string, unknown>,
  host: Host,
  readPacked: PackedRead,
  { runtime, readsPerNode }: { runtime: string; readsPerNode: number },
  toMap: (entries: [unknown, unknown][]) => Map<unknown, unknown>,
): Guest {
  const TICKS_PER_CHECK = 1024;
  const MAX_DEPTH = 32;
  /** By the getter that throws it. */
  const reasons = new WeakMap<object, string>();
  const textOf = (value: unknown): string => (Object.is(value, -0) ? "-0" : String(value));
  const tagOf = (value: unknown): string => Object.prototype.toString.call(value);

  /** Rebuilds from the sandbox's own types a value that `encodeForSandbox` in transport.ts has encoded. */
  function decode(value: unknown): unknown {
    if (typeof value !== "object" || value === null) return value;
    if (Array.isArray(value)) return Array.from(value, decode);
    const encoded = value as { bytes?: string; map?: unknown[][]; record?: unknown[][]; errors?: [string, string][] };
    if (encoded.bytes !== undefined) return Uint8Array.from(encoded.bytes, (character) => character.charCodeAt(0));
    if (encoded.map) return toMap(decode(encoded.map) as [unknown, unknown][]);
    const record = Object.fromEntries(decode(encoded.record) as [string, unknown][]);
    // A member that has no lossless form throws when it is used, so that the rest of its struct can be read.
    for (const [name, reason] of encoded.errors ?? []) {
      const get = (): never => {
        throw new Error(`member ${name}: ${reason}`);
      };
      reasons.set(get, reason);
      Object.defineProperty(record, name, { get });
    }
    return record;
  }

  /** What is only for `display` may be cut short where it is deep, and shows why a member cannot be read. */
  function serialize(value: unknown, parents: unknown[], purpose: "display" | "copy"): SerializedValue {
    if (typeof value === "string") return { kind: "string", text: value };
    if (typeof value === "function") return { kind: "atom", text: `[Function ${value.name || "(anonymous)"}]` };
    if (value instanceof Date)
      return { kind: "atom", text: Number.isNaN(value.getTime()) ? String(value) : value.toISOString() };
    if (typeof value !== "object" || value === null || value instanceof Error || tagOf(value) === "[object RegExp]")
      return { kind: "atom", text: textOf(value), type: value === null ? "null" : typeof value };
    if (parents.includes(value) || (purpose === "display" && parents.length >= MAX_DEPTH))
      return { kind: "atom", text: parents.includes(value) ? "[Circular]" : "[...]" };
    const inner = (item: unknown): SerializedValue => serialize(item, [...parents, value], purpose);
    if (value instanceof Map)
      return { kind: "map", entries: Array.from(value, ([key, item]) => [inner(key), inner(item)]) };
    if (value instanceof Set || value instanceof Uint8Array || Symbol.iterator in value) {
      const kind = value instanceof Set ? "set" : value instanceof Uint8Array ? "bytes" : "array";
      return { kind, items: Array.from(value as Iterable<unknown>, inner) };
    }
    const member = (key: string): SerializedValue => {
      const reason = purpose === "display" && reasons.get(Object.getOwnPropertyDescriptor(value, key)!.get!);
      return reason ? { kind: "atom", text: `<${reason}>` } : inner((value as Record<string, unknown>)[key]);
    };
    return { kind: "object", entries: Object.keys(value).map((key) => [key, member(key)]) };
  }

  const pack = (value: unknown): string => JSON.stringify(serialize(value, [], "copy"));
  const show = (value: unknown): string =>
    typeof value === "object" || typeof value === "function"
      ? host.format(JSON.stringify(serialize(value, [], "display")))
      : textOf(value);
  const print = (...values: unknown[]): void => void host.print(values.map(show).join(" "));
  let ticks = 0;

  const callbacks = new Map<number, (probe: unknown) => unknown>();
  function nodesToJson(nodes: unknown): string | undefined {
    if (nodes === undefined) return undefined;
    const isIterable = typeof nodes === "object" && nodes !== null && Symbol.iterator in nodes;
    const list = isIterable ? [...(nodes as unknown[])] : [nodes];
    return JSON.stringify(list.map((node) => (typeof node === "bigint" ? Number(node) : node)));
  }
  const probeHandle = (id: number): unknown => ({
    id,
    enable: (nodes?: unknown): void => host.manageProbe(id, "enable", nodesToJson(nodes)),
    disable: (nodes?: unknown): void => host.manageProbe(id, "disable", nodesToJson(nodes)),
    delete(nodes?: unknown): void {
      host.manageProbe(id, "delete", nodesToJson(nodes));
      if (nodes === undefined) callbacks.delete(id);
    },
  });
  const probeSetter =
    (kind: "watch" | "break") =>
    (text: unknown, callback?: unknown, options: { nodes?: unknown } = {}): unknown => {
      const name = `${kind}point`;
      if (typeof text !== "string") throw new TypeError(`the first argument of ${name}() must be a string`);
      if (callback !== undefined && typeof callback !== "function")
        throw new TypeError(`the second argument of ${name}() must be a function`);
      if (tagOf(options) !== "[object Object]" || Object.keys(options).some((key) => key !== "nodes"))
        throw new TypeError(`the third argument of ${name}() must be { nodes }`);
      const id = host.addProbe(kind, text, nodesToJson(options.nodes), callback !== undefined);
      if (callback) callbacks.set(id, callback as () => unknown);
      return probeHandle(id);
    };

  // vm2's own stack traces have no file, line or column, which are needed to point at an error.
  Error.prepareStackTrace = (error, frames): string =>
    [
      String(error),
      ...frames.map((frame) => `    at ${frame.getFileName()}:${frame.getLineNumber()}:${frame.getColumnNumber()}`),
    ].join("\n");

  Object.assign(global, {
    print,
    console: { log: print, info: print, warn: print, error: print },
    assert: (ok: unknown, message: unknown = ""): void => {
      if (!ok) host.fail(show(message));
    },
    stop: (): void => void host.stop(),
    gdb: (command: unknown, node?: unknown): string => host.gdb(String(command), node),
    nodesWith: (symbol: unknown): unknown => JSON.parse(host.listNodes(String(symbol))),
    watchpoint: probeSetter("watch"),
    breakpoint: probeSetter("break"),
  });
  Object.defineProperty(global, "__ALL__", { get: (): unknown => JSON.parse(host.listNodes(undefined)) });
  Object.defineProperty(global, "__PROBE__", { get: () => probeHandle(host.variable("__PROBE__") as number) });
  for (const name of [
    "__NODE__",
    "__NODES__",
    "__OLD__",
    "__NEW__",
    "__LOGICALCLOCK__",
    "__REALCLOCK__",
    "__SCRATCH__",
  ])
    Object.defineProperty(global, name, { get: () => decode(host.variable(name)) });
  Object.defineProperty(global, runtime, {
    configurable: true,
    value: {
      read(index: number, node: unknown[], values: unknown[]): unknown {
        const id = node.length > 0 ? (node[0] as number) : 0;
        const canPack =
          values.length === 0 && (node.length === 0 || (Number.isInteger(id) && id > 0 && id < readsPerNode));
        return decode(
          canPack && index < readsPerNode
            ? readPacked(id * readsPerNode + index)
            : host.read(index, node.length > 0, node[0], ...values),
        );
      },
      // Every loop and function calls this (transforms.ts). Once the check has thrown it is made on every call, so that
      // catching the error does not keep a loop going.
      tick(): void {
        ticks++;
        if (ticks < TICKS_PER_CHECK) return;
        host.checkInterrupt();
        ticks = 0;
      },
    },
  });
  // Going back in time runs bodies again, and they must behave the same. So Math.random is a xorshift generator with a
  // fixed seed.
  let seed = 0x2545f491;
  Math.random = (): number => {
    for (const shift of [13, -17, 5]) seed ^= shift > 0 ? seed << shift : seed >>> -shift;
    return (seed >>> 0) / 2 ** 32;
  };
  return {
    show,
    pack,
    resetTicks: () => {
      ticks = 0;
    },
    runCallback: (probe) => callbacks.get(probe)!(probeHandle(probe)),
  };
}
