/** The binaries that a node runs, with their symbols. Nodes that run the same binaries share one Program. */
import { Symbols, type LinkAddress } from "../../../gdb-bridge/symbols.js";
import type { Workspace } from "../../../gdb-bridge/workspace.js";
import type { Epoch, Image } from "../../recording/images.js";
import type { Binary } from "../../recording/stored-files.js";
import { memo } from "../../support/collections.js";
import { didYouMean } from "../../support/text.js";
import type { ReplayNode } from "./node.js";

export class Program {
  readonly symbols: Symbols;
  readonly binaries: Binary[];

  constructor(workspace: Workspace, images: Image[]) {
    this.binaries = images.map((image) => image.binary);
    this.symbols = new Symbols(
      workspace,
      images.map(({ path, binary }) => ({ path, storedPath: binary.storedPath, buildId: binary.buildId })),
    );
  }

  /** Where a linked address is in the node, if its binary is loaded now. */
  toNode(node: ReplayNode, { binary, address }: LinkAddress): number | undefined {
    const image = node.images.find((each) => each.binary === this.binaries[binary]);
    return image && image.bias + address;
  }

  fromNode(node: ReplayNode, address: number): LinkAddress | undefined {
    const image = node.imageAt(address);
    return image && { binary: this.binaries.indexOf(image.binary), address: address - image.bias };
  }

  /** Offers one of the program's own names in place of a misspelt one. */
  suggest(name: string): string {
    return didYouMean(name, this.binaries[0]!.symbols.names);
  }
}

export class Programs {
  private readonly byBinaries = new Map<string, Program>();
  private readonly byEpoch = new Map<Epoch, Program>();

  constructor(private readonly workspace: Workspace) {}

  /** The program that the node runs now, or in another epoch, which is the time from one exec to the next. */
  of(node: ReplayNode, epoch = node.epoch): Program {
    return memo(this.byEpoch, epoch, () => {
      const distinct = epoch.images.filter(
        (image, i, all) => all.findIndex(({ binary }) => binary === image.binary) === i,
      );
      const key = distinct.map(({ binary }) => binary.hash).join();
      return memo(this.byBinaries, key, () => new Program(this.workspace, distinct));
    });
  }

  /** All the programs that the node ever runs. */
  allOf(node: ReplayNode): Program[] {
    return node.sliceCount === 0 ? [] : [...new Set(node.recorded.epochs.map((epoch) => this.of(node, epoch)))];
  }
}
