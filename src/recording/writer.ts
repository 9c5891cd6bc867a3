/** Makes the parts of a recording that the agent does not write. Any number of writers may share a folder. */
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { join, resolve } from "node:path";
import { PAGE_SIZE } from "../agent/protocol.js";
import { UserError, reason } from "../support/errors.js";
import type { Read } from "../support/struct.js";
import { FORMAT_NAME, eventsFile, filesFolder, hashFile, headerChecksum, metadataFile } from "./folder.js";
import { nodesFolder, storedFile, type NodeMetadata } from "./folder.js";
import { FIRST_EVENT_OFFSET, FORMAT_VERSION, LOG_MAGIC, LogHeader } from "./layout.js";

/** A recording holds all that the program read, secrets included. */
const PRIVATE_FOLDER = 0o700;
const PRIVATE_FILE = 0o600;

const randomName = (): string => randomBytes(8).toString("hex");

export class RecordingWriter {
  readonly folder: string;

  constructor(folder: string) {
    this.folder = resolve(folder);
    try {
      for (const part of [nodesFolder, filesFolder]) {
        fs.mkdirSync(part(this.folder), { recursive: true, mode: PRIVATE_FOLDER });
        fs.accessSync(part(this.folder), fs.constants.W_OK);
      }
    } catch (error) {
      throw new UserError(`cannot record into ${folder}: ${reason(error)}`);
    }
  }

  /** Copies a file in, unless its contents are there already, and returns their hash. */
  store(path: string): string {
    const known = hashFile(path);
    if (fs.existsSync(storedFile(this.folder, known))) return known;
    const draft = storedFile(this.folder, `.${randomName()}`);
    const fd = fs.openSync(draft, "wx", PRIVATE_FILE);
    try {
      const hash = hashFile(path, (block) => fs.writeFileSync(fd, block));
      // GDB warns of sources that are newer than the binary.
      const { atime, mtime } = fs.statSync(path);
      fs.futimesSync(fd, atime, mtime);
      fs.renameSync(draft, storedFile(this.folder, hash));
      return hash;
    } finally {
      fs.closeSync(fd);
      fs.rmSync(draft, { force: true });
    }
  }

  addNode(metadata: Omit<NodeMetadata, "format" | "version">): NodeLog {
    const id = randomName();
    const draft = join(nodesFolder(this.folder), `.${id}`);
    const header = LogHeader.encode({ magic: LOG_MAGIC, version: FORMAT_VERSION, committed: FIRST_EVENT_OFFSET });
    const json = JSON.stringify({ format: FORMAT_NAME, version: FORMAT_VERSION, ...metadata }, null, 2);
    try {
      fs.mkdirSync(draft, PRIVATE_FOLDER);
      fs.writeFileSync(metadataFile(draft), `${json}\n`, { mode: PRIVATE_FILE });
      fs.writeFileSync(eventsFile(draft), Buffer.concat([header], PAGE_SIZE), { mode: PRIVATE_FILE });
      fs.renameSync(draft, join(nodesFolder(this.folder), id));
    } catch (error) {
      fs.rmSync(draft, { recursive: true, force: true });
      throw new UserError(`cannot record into ${this.folder}: ${reason(error)}`);
    }
    return new NodeLog(join(nodesFolder(this.folder), id));
  }
}

export class NodeLog {
  private readonly fd: number;

  constructor(readonly folder: string) {
    this.fd = fs.openSync(eventsFile(folder), "r+");
  }

  header(): Read<typeof LogHeader> {
    const bytes = Buffer.alloc(LogHeader.size);
    fs.readSync(this.fd, bytes, 0, bytes.length, 0);
    return LogHeader.read(bytes);
  }

  /** Notes how the program ended, and drops the space that the agent had reserved. */
  seal(ending: number, endingDetail: number): void {
    const endTime = Math.round((performance.timeOrigin + performance.now()) * 1000);
    const header = { ...this.header(), ending, endingDetail, endTime, sealed: 1 };
    header.checksum = headerChecksum(LogHeader.encode(header));
    fs.ftruncateSync(this.fd, header.committed);
    fs.writeSync(this.fd, LogHeader.encode(header), 0, LogHeader.size, 0);
    fs.closeSync(this.fd);
  }

  /** For a program that never started. */
  discard(): void {
    fs.closeSync(this.fd);
    fs.rmSync(this.folder, { recursive: true, force: true });
  }
}
