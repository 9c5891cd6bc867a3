/**
 * The supervisor's side of a node's folder while it is being recorded. The agent appends the events, and this writes
 * the rest: `node.json`, and the log's header at the start and the end.
 *
 * The folder begins as a draft, whose name starts with a dot so that readers ignore it. `publish` renames it.
 */
import * as fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { PAGE_SIZE } from "../agent/abi/protocol.js";
import { readAt } from "../support/files.js";
import type { Read } from "../support/struct.js";
import { PRIVATE_FILE, PRIVATE_FOLDER, eventsFile, headerChecksum, metadataFile, type NodeMetadata } from "./folder.js";
import { FIRST_EVENT_OFFSET, LOG_MAGIC, LogHeader } from "../agent/abi/log.js";

const SEARCHABLE = 0o711;
const WRITABLE_BY_ALL = 0o666;

export class NodeLog {
  /** How many logs have opened the nodes folder to another user. */
  private static openToOthersCount = 0;
  private isOpenToOthers = false;

  private constructor(
    public folder: string,
    public metadata: NodeMetadata,
    private readonly fd: number,
  ) {}

  static create(nodes: string, id: string, metadata: NodeMetadata): NodeLog {
    const draft = join(nodes, `.${id}`);
    const header = LogHeader.encode({ magic: LOG_MAGIC, version: metadata.version, committed: FIRST_EVENT_OFFSET });
    try {
      fs.mkdirSync(draft, PRIVATE_FOLDER);
      fs.writeFileSync(eventsFile(draft), Buffer.concat([header], PAGE_SIZE), { mode: PRIVATE_FILE });
      const log = new NodeLog(draft, metadata, fs.openSync(eventsFile(draft), "r+"));
      log.writeMetadata();
      return log;
    } catch (error) {
      fs.rmSync(draft, { recursive: true, force: true });
      throw error;
    }
  }

  static reopen(folder: string): NodeLog {
    return new NodeLog(
      folder,
      JSON.parse(fs.readFileSync(metadataFile(folder), "utf8")) as NodeMetadata,
      fs.openSync(eventsFile(folder), "r+"),
    );
  }

  get id(): string {
    return basename(this.folder).replace(".", "");
  }

  /** The id as the 64-bit number by which the agent knows it. */
  get number(): bigint {
    return BigInt(`0x${this.id}`);
  }

  get title(): string {
    const { name, parent, pid } = this.metadata;
    return parent ? `process ${pid} of ${name}` : name;
  }

  /** The log's path in the nodes folder. */
  get relativePath(): string {
    return eventsFile(basename(this.folder));
  }

  /** Lets a process that has dropped its privileges open the draft, whose name nobody else can learn, until it is published. */
  admitOtherUser(): void {
    this.isOpenToOthers = true;
    NodeLog.openToOthersCount++;
    for (const folder of [dirname(this.folder), this.folder]) fs.chmodSync(folder, SEARCHABLE);
    fs.fchmodSync(this.fd, WRITABLE_BY_ALL);
  }

  /** For a process that may not make its files grow. The room is a hole until it is used. */
  reserve(size: number): void {
    fs.ftruncateSync(this.fd, size);
  }

  publish(): void {
    this.makePrivate();
    const folder = join(dirname(this.folder), this.id);
    fs.renameSync(this.folder, folder);
    this.folder = folder;
  }

  update(changes: Partial<NodeMetadata>): void {
    this.metadata = { ...this.metadata, ...changes };
    try {
      this.writeMetadata();
    } catch {
      // On a full disk the old `node.json` stays. Replay needs none of the fields that change.
    }
  }

  header(): Read<typeof LogHeader> {
    return LogHeader.read(readAt(this.fd, 0, LogHeader.size));
  }

  /** Notes how the program ended, and drops the space that the agent had reserved. */
  seal(ending: number, endingDetail: number): void {
    const header = { ...this.header(), ending, endingDetail, sealed: 1 };
    header.endTime ||= Math.round((performance.timeOrigin + performance.now()) * 1000);
    header.checksum = headerChecksum(LogHeader.encode(header));
    fs.ftruncateSync(this.fd, header.committed);
    fs.writeSync(this.fd, LogHeader.encode(header), 0, LogHeader.size, 0);
    fs.closeSync(this.fd);
  }

  /** For a program that never started. */
  discard(): void {
    this.makePrivate();
    fs.closeSync(this.fd);
    fs.rmSync(this.folder, { recursive: true, force: true });
  }

  private makePrivate(): void {
    if (!this.isOpenToOthers) return;
    this.isOpenToOthers = false;
    fs.fchmodSync(this.fd, PRIVATE_FILE);
    fs.chmodSync(this.folder, PRIVATE_FOLDER);
    NodeLog.openToOthersCount--;
    if (NodeLog.openToOthersCount === 0) fs.chmodSync(dirname(this.folder), PRIVATE_FOLDER);
  }

  private writeMetadata(): void {
    const draft = `${metadataFile(this.folder)}.new`;
    fs.writeFileSync(draft, `${JSON.stringify(this.metadata, null, 2)}\n`, { mode: PRIVATE_FILE });
    fs.renameSync(draft, metadataFile(this.folder));
  }
}
