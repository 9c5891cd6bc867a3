/**
 * The part of the runtime that lives inside the sandbox. `install` is sent there as source text, so it can use
 * nothing from around it. Being inside, it gives scripts real arrays, maps and errors rather than proxies.
 */

/** What the sandbox may ask of friday. */
export interface Host {
  read(index: number, hasNode: boolean, node: unknown, ...values: unknown[]): unknown;
  variable(name: string): unknown;
  /** The running nodes, or those that have a symbol. JSON crosses into the sandbox many times faster than an array. */
  listNodes(symbol: string | undefined): string;
  gdb(command: string, node: unknown): string;
  /** `nodes` is a list in JSON, or undefined. Gives the new probe's id. */
  addProbe(kind: "watch" | "break", text: string, nodes: string | undefined, hasCallback: boolean): number;
  manageProbe(id: number, action: "enable" | "disable" | "delete", nodes: string | undefined): void;
  print(line: string): void;
  format(structure: string): string;
  fail(message: string): void;
  stop(): void;
  checkInterrupt(): void;
}

/** A value in a form that survives JSON, so that the host can show it without touching the sandbox's objects. */
export type Structure =
  | { kind: "atom"; text: string; type?: string }
  | { kind: "string"; text: string }
  | { kind: "array" | "set" | "bytes"; items: Structure[] }
  | { kind: "map"; entries: [Structure, Structure][] }
  | { kind: "object"; entries: [string, Structure][] };

/** What friday may ask of the sandbox. */
export interface Guest {
  show(value: unknown): string;
  /** Its Structure, as JSON. */
  pack(value: unknown): string;
  /** Makes the checks for Ctrl-C come at the same places whenever the next code is run. */
  begin(): void;
  /** Runs the function that was given to `watchpoint()` or `breakpoint()`. */
  callBack(probe: number): unknown;
}

/** Each argument that crosses into the host costs as much as a small read, so the commonest reads have just one. */
export type PackedRead = (packed: number) => unknown;
export const READS_PER_NODE = 2 ** 24;

export function install(
  global: Record<string, unknown>,
  host: Host,
  readPacked: PackedRead,
  { runtime, readsPerNode }: { runtime: string; readsPerNode: number },
): Guest {
  const TICKS_PER_CHECK = 1024;
  const MAX_DEPTH = 32;
  const tagOf = (value: unknown): string => Object.prototype.toString.call(value);

  function adopt(value: unknown): unknown {
    if (typeof value !== "object" || value === null) return value;
    if (Array.isArray(value)) return Array.from(value, adopt);
    const carrier = value as { bytes?: string; map?: unknown[][]; record?: [string, unknown][] };
    if (carrier.bytes !== undefined) return Uint8Array.from(carrier.bytes, (character) => character.charCodeAt(0));
    if (carrier.map) return new Map(adopt(carrier.map) as [unknown, unknown][]);
    return Object.fromEntries(adopt(carrier.record) as [string, unknown][]);
  }

  function describe(value: unknown, parents: unknown[]): Structure {
    if (typeof value === "string") return { kind: "string", text: value };
    if (typeof value === "function") return { kind: "atom", text: `[Function ${value.name || "(anonymous)"}]` };
    if (value instanceof Date)
      return { kind: "atom", text: Number.isNaN(value.getTime()) ? String(value) : value.toISOString() };
    if (typeof value !== "object" || value === null || value instanceof Error || tagOf(value) === "[object RegExp]")
      return { kind: "atom", text: String(value), type: value === null ? "null" : typeof value };
    if (parents.includes(value) || parents.length >= MAX_DEPTH)
      return { kind: "atom", text: parents.includes(value) ? "[Circular]" : "[...]" };
    const inner = (item: unknown): Structure => describe(item, [...parents, value]);
    if (value instanceof Map)
      return { kind: "map", entries: Array.from(value, ([key, item]) => [inner(key), inner(item)]) };
    const kind =
      value instanceof Set
        ? "set"
        : value instanceof Uint8Array
          ? "bytes"
          : Symbol.iterator in value
            ? "array"
            : undefined;
    if (kind) return { kind, items: Array.from(value as Iterable<unknown>, inner) };
    return { kind: "object", entries: Object.entries(value).map(([key, item]) => [key, inner(item)]) };
  }

  const pack = (value: unknown): string => JSON.stringify(describe(value, []));
  const show = (value: unknown): string =>
    typeof value === "object" || typeof value === "function" ? host.format(pack(value)) : String(value);
  const print = (...values: unknown[]): void => void host.print(values.map(show).join(" "));
  let ticks = 0;

  const callbacks = new Map<number, (probe: unknown) => unknown>();
  const listOf = (nodes: unknown): string | undefined =>
    nodes === undefined
      ? undefined
      : JSON.stringify(
          (typeof nodes === "object" && nodes !== null && Symbol.iterator in nodes
            ? [...(nodes as unknown[])]
            : [nodes]
          ).map((node) => (typeof node === "bigint" ? Number(node) : node)),
        );
  const handleOf = (id: number): unknown => ({
    id,
    enable: (nodes?: unknown): void => host.manageProbe(id, "enable", listOf(nodes)),
    disable: (nodes?: unknown): void => host.manageProbe(id, "disable", listOf(nodes)),
    delete(nodes?: unknown): void {
      host.manageProbe(id, "delete", listOf(nodes));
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
      const id = host.addProbe(kind, text, listOf(options.nodes), callback !== undefined);
      if (callback) callbacks.set(id, callback as () => unknown);
      return handleOf(id);
    };

  // The stack traces that vm2 makes by itself say nothing of where a frame is.
  Error.prepareStackTrace = (error, frames): string =>
    [
      String(error),
      ...frames.map((frame) => `    at ${frame.getFileName()}:${frame.getLineNumber()}:${frame.getColumnNumber()}`),
    ].join("\n");

  Object.assign(global, {
    print,
    console: { log: print, info: print, warn: print, error: print },
    assert: (ok: unknown, message: unknown = ""): void => void (ok || host.fail(show(message))),
    stop: (): void => void host.stop(),
    gdb: (command: unknown, node?: unknown): string => host.gdb(String(command), node),
    nodesWith: (symbol: unknown): unknown => JSON.parse(host.listNodes(String(symbol))),
    watchpoint: probeSetter("watch"),
    breakpoint: probeSetter("break"),
  });
  Object.defineProperty(global, "__ALL__", { get: (): unknown => JSON.parse(host.listNodes(undefined)) });
  Object.defineProperty(global, "__PROBE__", { get: () => handleOf(host.variable("__PROBE__") as number) });
  for (const name of [
    "__NODE__",
    "__NODES__",
    "__OLD__",
    "__NEW__",
    "__LOGICALCLOCK__",
    "__REALCLOCK__",
    "__SCRATCH__",
  ])
    Object.defineProperty(global, name, { get: () => adopt(host.variable(name)) });
  Object.defineProperty(global, runtime, {
    configurable: true,
    value: {
      read(index: number, node: unknown[], values: unknown[]): unknown {
        const id = node.length > 0 ? (node[0] as number) : 0;
        const isPlain =
          values.length === 0 && (node.length === 0 || (Number.isInteger(id) && id > 0 && id < readsPerNode));
        return adopt(
          isPlain && index < readsPerNode
            ? readPacked(id * readsPerNode + index)
            : host.read(index, node.length > 0, node[0], ...values),
        );
      },
      // Once the check has thrown it is made every time, so that catching the error does not keep a loop going.
      tick(): void {
        if (++ticks < TICKS_PER_CHECK) return;
        host.checkInterrupt();
        ticks = 0;
      },
    },
  });
  // Going back runs bodies again, and they must do the same. This is a xorshift generator.
  let seed = 0x2545f491;
  Math.random = (): number => {
    for (const shift of [13, -17, 5]) seed ^= shift > 0 ? seed << shift : seed >>> -shift;
    return (seed >>> 0) / 2 ** 32;
  };
  return { show, pack, begin: () => void (ticks = 0), callBack: (probe) => callbacks.get(probe)!(handleOf(probe)) };
}
