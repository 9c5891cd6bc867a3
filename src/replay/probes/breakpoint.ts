/** A breakpoint's instance on one node. */
import { joinAddress, type LinkAddress } from "../../../gdb-bridge/symbols.js";
import { contains, memo } from "../../support/collections.js";
import type { ReplayNode } from "../node/node.js";
import type { Program } from "../node/program.js";
import { resolveIndirect } from "./indirect.js";
import type { Instance, Probe } from "./probe.js";

export class BreakpointInstance implements Instance {
  active = true;
  private placed: number[] = [];
  /** The code that each resolver of an indirect function has chosen, by the resolver's address. */
  private readonly resolved = new Map<number, number | undefined>();

  constructor(
    readonly probe: Probe,
    readonly node: ReplayNode,
    private readonly program: Program,
    private readonly places: LinkAddress[],
  ) {}

  refresh(): void {
    this.place(this.places.flatMap((place) => this.addressOf(place) ?? []));
  }

  remove(): void {
    this.active = false;
    this.place([]);
  }

  private place(addresses: number[]): void {
    const wanted = new Set(addresses);
    for (const address of this.placed) if (!wanted.has(address)) this.node.removeBreakpoint(address, this);
    for (const address of addresses) this.node.addBreakpoint(address, this);
    this.placed = addresses;
  }

  private addressOf(place: LinkAddress): number | undefined {
    const { node, program } = this;
    const binary = program.binaries[place.binary];
    // The user gave an address in the running node, as in `break *0x555555555149`.
    if (!binary || !contains(binary.span, place.address)) return node.imageAt(joinAddress(place)) && joinAddress(place);
    const address = program.toNode(node, place);
    if (address === undefined || !binary.symbols.resolvers.has(place.address)) return address;
    return memo(this.resolved, address, () => resolveIndirect(node, node.imageAt(address)!, address));
  }
}
