/**
 * What a program's names mean, from a GDB that has the program and its libraries but no process. All nodes that
 * run the same binaries share it, and it can answer before any of them has started or loaded a library.
 *
 * Each binary is given a made-up address of its own, so that an answer says which binary it lies in.
 */
import { memo } from "../src/support/collections.js";
import { LazySession } from "./lazy-session.js";
import { miText, miTuple, miTuples } from "./mi-parser.js";
import { GdbError, MiSession } from "./mi-session.js";
import type { CType, SourcePlace } from "./types.js";
import type { StoredBinary, Workspace } from "./workspace.js";

const SPACING = 2 ** 40;

/** An address as it was linked, in the binary with this index. */
export interface LinkAddress {
  binary: number;
  address: number;
}

type Found<Address> =
  | { kind: "static"; address: Address; type: CType }
  | { kind: "local"; type: CType }
  /** A member of `this`. */
  | { kind: "member" }
  | { kind: "threadLocal" }
  | { kind: "function"; address: Address; parameters: CType[]; result: CType }
  | { kind: "ambiguous"; files: string[] }
  | { kind: "missing" }
  /** It exists, but is not a variable at a known address. */
  | { kind: "other" };

export type Name = Found<LinkAddress>;

const split = (address: number): LinkAddress => ({ binary: Math.floor(address / SPACING), address: address % SPACING });
export const joinAddress = ({ binary, address }: LinkAddress): number => binary * SPACING + address;

/** A function's entry, lines and calls, as offsets from the address that was asked about. */
export interface Outline {
  entry: number;
  lines: [start: number, line: number][];
  calls: [start: number, end: number][];
}

interface Session {
  mi: MiSession;
  /** These hold handles that are good for this GDB only. */
  names: Map<string, Name>;
  types: Map<string | number, CType>;
}

export class Symbols {
  private readonly session: LazySession<Session>;
  private readonly locations = new Map<string, LinkAddress[]>();
  private readonly places = new Map<number, SourcePlace>();

  /** The first binary is the program. */
  constructor(workspace: Workspace, binaries: StoredBinary[]) {
    this.session = new LazySession(workspace, () => {
      const mi = new MiSession(workspace, `The GDB that reads the symbols of ${binaries[0]!.path}`);
      mi.closeOnFailure(() => {
        for (const [index, binary] of binaries.entries()) {
          const file = workspace.argumentFor(binary);
          mi.console(index === 0 ? `file ${file}` : `add-symbol-file ${file} -o ${index * SPACING}`);
        }
      });
      return { mi, names: new Map(), types: new Map() };
    });
  }

  /** What `name` means at `pc`, or else in global scope. */
  find(name: string, pc?: LinkAddress): Name {
    const { mi, names } = this.session.get();
    const at = pc ? joinAddress(pc) : null;
    return memo(names, `${name} ${at}`, () => {
      const found = mi.helper<Found<number>>("find_name", name, at);
      return "address" in found ? { ...found, address: split(found.address) } : found;
    });
  }

  pointerTarget(handle: number): CType {
    const { mi, types } = this.session.get();
    return memo(types, handle, () => mi.helper<CType>("pointer_target", handle));
  }

  namedType(name: string, pc?: LinkAddress): CType {
    const { mi, types } = this.session.get();
    const at = pc ? joinAddress(pc) : null;
    return memo(types, `${name} ${at}`, () => mi.helper<CType>("named_type", name, at));
  }

  /** Throws a complaint if the expression cannot be watched. */
  checkWatch(expression: string): void {
    this.session.get().mi.helper("check_watch", expression);
  }

  /** If `name` is a constant, or a static variable that is not in memory, says so, to follow the name. */
  whyUnwatchable(name: string, pc?: LinkAddress): { why: string; isConstant: boolean } | null {
    return this.session.get().mi.helper("why_unwatchable", name, pc ? joinAddress(pc) : null);
  }

  /** Where a breakpoint at `location` would be. Throws GDB's complaint if it has no place, or `condition` is wrong. */
  locate(location: string, condition: string | undefined): LinkAddress[] {
    return memo(this.locations, `${location} if ${condition}`, () => this.tryBreakpoint(location, condition));
  }

  private tryBreakpoint(location: string, condition: string | undefined): LinkAddress[] {
    const { mi } = this.session.get();
    const { notifications } = mi.console(`break ${location}${condition ? ` if ${condition}` : ""}`);
    const breakpoint = miTuple(
      notifications.find((notification) => notification.class === "breakpoint-created")?.results.bkpt,
    );
    const number = miText(breakpoint.number);
    if (number === undefined) throw new GdbError(`No place in the program matches "${location}".`);
    mi.command(`-break-delete ${number}`);
    const places = breakpoint.locations ? miTuples(breakpoint.locations) : [breakpoint];
    return places.filter((place) => place.enabled === "y").map((place) => split(Number(miText(place.addr))));
  }

  sourceAt(pc: LinkAddress): SourcePlace {
    const at = joinAddress(pc);
    return memo(this.places, at, () => this.session.get().mi.helper<SourcePlace>("find_source", at));
  }

  /** The outline of the function around `pc`. It is empty if that has no symbol. */
  outline(pc: LinkAddress): Outline {
    const at = joinAddress(pc);
    const { entry, lines, calls } = this.session.get().mi.helper<Outline>("outline", at);
    return {
      entry: entry - at,
      lines: lines.map(([start, line]) => [start - at, line]),
      calls: calls.map(([start, end]) => [start - at, end - at]),
    };
  }

  /** Runs a command that needs no process and changes nothing. */
  ask(command: string): string {
    return this.session.get().mi.console(command, { interruptible: true }).output;
  }

  /** As in `table+16`. */
  symbolAt(address: LinkAddress): string | undefined {
    const { output } = this.session.get().mi.console(`info symbol ${joinAddress(address)}`);
    return /^(.*) in section /.exec(output)?.[1]!.replace(" + ", "+");
  }
}
