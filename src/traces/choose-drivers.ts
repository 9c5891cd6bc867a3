/** Opens the inputs, those in folders too, and chooses a driver for each by how it begins. */
import { realpathSync } from "node:fs";
import { UserError } from "../support/errors.js";
import { DRIVERS } from "./drivers/index.js";
import { isRecording } from "./drivers/recording/index.js";
import { listPaths, type Collector } from "./events/collector.js";
import type { Driver, Input, ReadOptions } from "./events/driver.js";
import { filesBelow } from "./files/folders.js";
import { openInput, splitArgument } from "./input.js";

const ARCHIVE_MAGICS: Record<string, string> = {
  "504b0304": "zip",
  "28b52ffd": "zstd",
  fd377a58: "xz",
  "425a68": "bzip2",
};

function unknownFormatError(
  { path, kind, magic, head }: Input,
  drivers: Driver[],
  { patterns = [] }: ReadOptions,
): UserError {
  if (kind === "folder")
    return new UserError(`${path} is a folder, but no friday recording, and holds no trace that friday knows.`);
  const archive = Object.entries(ARCHIVE_MAGICS).find(([start]) => magic.toString("hex").startsWith(start))?.[1];
  if (archive) return new UserError(`${path} is packed with ${archive}. Unpack it first: only gzip is read directly.`);
  if (kind === "binary")
    return new UserError(`${path} is no trace: it is neither UTF-8 or UTF-16 text nor a packet capture.`);
  const advice =
    patterns.length > 0 ? "No --pattern fits it either." : "For a text log, give its layout with --pattern.";
  return new UserError(
    `${path} is no trace that friday knows. It begins ${JSON.stringify(head[0]!.slice(0, 60))}. ` +
      `The formats are: ${drivers.map(({ name }) => name).join(", ")}. ${advice}`,
  );
}

/** Equal for all paths of one file. A pipe has no real path, and goes by the one that was given. */
export function identityOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path;
  }
}

const isEmpty = ({ kind, head }: Input): boolean => kind === "text" && head.length === 0;

class DriverChooser {
  readonly chosen = new Map<Input, Driver>();
  private readonly drivers: Driver[];
  private readonly seen = new Set<string>();

  constructor(
    private readonly collector: Collector,
    private readonly options: ReadOptions,
  ) {
    this.drivers = [...(options.drivers ?? []), ...DRIVERS];
  }

  /** Returns false if the input is empty. */
  async addArgument(argument: string): Promise<boolean> {
    const { path, host } = splitArgument(argument);
    const input = await this.open(path, host);
    if (!input) throw new UserError(`${path} is named twice.`);
    if (isEmpty(input)) return false;
    if (this.choose(input) || (input.kind === "folder" && (await this.addFolder(path, host)))) return true;
    throw unknownFormatError(input, this.drivers, this.options);
  }

  /** Takes the files that it can read, and names the others. Returns whether there was any of the former. */
  private async addFolder(folder: string, host: string | undefined): Promise<boolean> {
    const { collector, chosen } = this;
    const known = chosen.size;
    const enters = (path: string): boolean => {
      // Reading a recording runs its programs, which should not happen unasked.
      if (!isRecording(path)) return true;
      collector.note(`${path} is a recording, and is left out. Name it to read it.`);
      return false;
    };
    const others: string[] = [];
    for (const path of filesBelow(folder, enters)) {
      const input = await this.open(path, host);
      if (input && !isEmpty(input) && !this.choose(input)) others.push(path);
    }
    if (others.length > 0) collector.note(`Left out, as friday does not know their format: ${listPaths(others)}.`);
    return chosen.size > known;
  }

  /** Undefined if that file has been opened already. */
  private async open(path: string, host: string | undefined): Promise<Input | undefined> {
    const identity = identityOf(path);
    if (this.seen.has(identity)) return undefined;
    this.seen.add(identity);
    return openInput({ path, host }, this.options.encoding, (text) => this.collector.note(text));
  }

  private choose(input: Input): boolean {
    const driver = this.drivers.find((each) => each.recognises(input, this.options));
    if (!driver) return false;
    this.collector.sourceOf(input).format = driver.name;
    this.chosen.set(input, driver);
    return true;
  }
}

export async function chooseDrivers(
  paths: readonly string[],
  collector: Collector,
  options: ReadOptions,
): Promise<Map<Input, Driver>> {
  const chooser = new DriverChooser(collector, options);
  for (const argument of paths) {
    if (await chooser.addArgument(argument)) continue;
    const complaint = `${splitArgument(argument).path} is empty.`;
    if (paths.length === 1) throw new UserError(complaint);
    collector.note(complaint);
  }
  return chooser.chosen;
}
