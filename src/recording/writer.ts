/** Makes the parts of a recording that the agent does not write. Any number of writers may share a folder. */
import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { dirname, resolve } from "node:path";
import type { Range } from "../support/collections.js";
import { UserError, errorCode, reason } from "../support/errors.js";
import {
  FORMAT_NAME,
  PRIVATE_FILE,
  PRIVATE_FOLDER,
  filesFolder,
  nodesFolder,
  storedFile,
  type NodeMetadata,
} from "./folder.js";
import { hashFile } from "./hash-file.js";
import { NodeLog } from "./node-log.js";

const randomName = (): string => randomBytes(8).toString("hex");

/** Node's own recursive mkdir never returns where the parent exists but the answer is ENOENT, as in /proc. */
function makeFolder(path: string): void {
  if (!fs.existsSync(dirname(path))) makeFolder(dirname(path));
  try {
    fs.mkdirSync(path, PRIVATE_FOLDER);
  } catch (error) {
    if (errorCode(error) !== "EEXIST") throw error;
  }
}

export class RecordingWriter {
  readonly folder: string;

  constructor(folder: string) {
    this.folder = resolve(folder);
    try {
      for (const part of [nodesFolder, filesFolder]) {
        makeFolder(part(this.folder));
        fs.accessSync(part(this.folder), fs.constants.W_OK);
      }
    } catch (error) {
      throw new UserError(`cannot record into ${folder}: ${reason(error)}`);
    }
  }

  /** Copies a file or a part of it in, unless those contents are there already, and returns their hash. */
  store(path: string, part?: Range): string {
    const known = hashFile(path, undefined, part);
    if (fs.existsSync(storedFile(this.folder, known))) return known;
    const draft = storedFile(this.folder, `.${randomName()}`);
    const fd = fs.openSync(draft, "wx", PRIVATE_FILE);
    try {
      const hash = hashFile(path, (block) => fs.writeFileSync(fd, block), part);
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

  addNode(metadata: Omit<NodeMetadata, "format">): NodeLog {
    try {
      return NodeLog.create(nodesFolder(this.folder), randomName(), {
        format: FORMAT_NAME,
        ...metadata,
      });
    } catch (cause) {
      throw Object.assign(new UserError(`cannot record into ${this.folder}: ${reason(cause)}`), { cause });
    }
  }
}
