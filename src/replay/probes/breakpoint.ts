/** A breakpoint's instance on one node. */
import { GdbRegister } from "../../../gdb-bridge/registers.js";
import { joinAddress, type LinkAddress } from "../../../gdb-bridge/symbols.js";
import { Stop } from "../../agent/protocol.js";
import type { Image } from "../../recording/images.js";
import { contains, memo } from "../../support/collections.js";
import { Interrupted } from "../../support/errors.js";
import type { NodeProcess } from "../node-process.js";
import type { ReplayNode } from "../node.js";
import type { Program } from "../program.js";
import type { Instance, Probe } from "./probe.js";

function runTo(process: NodeProcess, address: number, sliceLimit: number): boolean {
  process.setBreakpoint(address, true);
  const { reasons } = process.run(sliceLimit);
  process.setBreakpoint(address, false);
  return (reasons & Stop.breakpoint) !== 0;
}

/**
 * The symbol of a function such as strlen names a resolver, which the dynamic linker calls to choose the real
 * code. That may have happened long ago, so a spare replay of the node is run to see what it returns.
 */
function resolveIndirect(node: ReplayNode, image: Image, resolver: number): number | undefined {
  const spare = node.spawn();
  try {
    if (image.loadedAt > 0) spare.run(image.loadedAt);
    const called = runTo(spare, resolver, node.sliceCount);
    const returnAddress = (): number =>
      Number(spare.read(Number(spare.register(GdbRegister.rsp)), 8).readBigUInt64LE());
    if (called && runTo(spare, returnAddress(), node.sliceCount)) return Number(spare.register(GdbRegister.rax));
    if (spare.report.reasons & Stop.interrupt) throw new Interrupted();
    return undefined;
  } finally {
    spare.close();
  }
}

export class BreakpointInstance implements Instance {
  private placed: number[] = [];
  private readonly resolved = new Map<number, number | undefined>();

  constructor(
    readonly probe: Probe,
    private readonly node: ReplayNode,
    private readonly program: Program,
    private readonly places: LinkAddress[],
  ) {}

  refresh(): void {
    this.place(this.places.flatMap((place) => this.addressOf(place) ?? []));
  }

  remove(): void {
    this.place([]);
  }

  private place(addresses: number[]): void {
    for (const address of this.placed) if (!addresses.includes(address)) this.node.removeBreakpoint(address, this);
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
