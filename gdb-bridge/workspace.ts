/** A private folder for the sessions' sockets, and for giving stored binaries their recorded names. */
import { existsSync, mkdirSync, statSync, symlinkSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import type { DeviceHub } from "../src/support/devices.js";
import { memo } from "../src/support/collections.js";

/** A binary as it was recorded, and where its copy is. */
export interface StoredBinary {
  path: string;
  storedPath: string;
  buildId: string | undefined;
}

export const buildIdPath = (folder: string, id: string): string =>
  join(folder, ".build-id", id.slice(0, 2), `${id.slice(2)}.debug`);

function link(target: string, path: string): void {
  mkdirSync(dirname(path), { recursive: true });
  if (!existsSync(path)) symlinkSync(target, path);
}

export class Workspace {
  /** The bytes of all the binaries and debug files that have been named to a GDB. */
  size = 0;
  private readonly warnings = new Set<string>();
  private readonly links = new Map<string, string>();
  private sockets = 0;

  /** `folder` must have a short and plain name, as it becomes part of socket addresses and of GDB commands. */
  constructor(
    readonly hub: DeviceHub,
    readonly folder: string,
    readonly warn: (message: string) => void,
    /** Finds a binary's separate debug file. */
    private readonly debugFileOf: (binary: StoredBinary) => string | undefined,
  ) {}

  /** GDB looks here for debug files by build id, and finds only those that friday has chosen. */
  get debugFolder(): string {
    return join(this.folder, "debug");
  }

  warnOnce(message: string): void {
    if (!this.warnings.has(message)) this.warn(message);
    this.warnings.add(message);
  }

  newSocketPath(): string {
    return join(this.folder, `stub-${this.sockets++}`);
  }

  /** The binary's path below the workspace, which GDB takes as its system root. */
  nameFor(binary: StoredBinary): string {
    const { path, storedPath, buildId } = binary;
    return memo(this.links, `${storedPath} ${path}`, () => {
      const name = `/${this.links.size}${resolve("/", path).replace(/\p{Cc}/gu, "?")}`;
      link(storedPath, this.folder + name);
      const debugFile = this.debugFileOf(binary);
      if (debugFile && buildId) link(debugFile, buildIdPath(this.debugFolder, buildId));
      for (const file of debugFile ? [storedPath, debugFile] : [storedPath])
        this.size += statSync(file, { throwIfNoEntry: false })?.size ?? 0;
      return name;
    });
  }

  /** The same file, as an argument of a GDB command such as `file`. */
  argumentFor(binary: StoredBinary): string {
    return `"${this.folder}${this.nameFor(binary).replace(/["\\]/g, "\\$&")}"`;
  }

  /** Turns the names that GDB prints back into the recorded ones. */
  restoreNames(text: string): string {
    const [first, ...rest] = text.split(`${this.folder}/`);
    return first + rest.map((part) => part.replace(/^\d+/, "")).join("");
  }
}
