/** Plans an execve by a recorded thread. Its agent opens each file, as only that has the program's root and rights. */
import { closeSync, fstatSync } from "node:fs";
import { constants } from "node:os";
import { errnoText } from "../support/errors.js";
import { ownPath, type AgentFile } from "./agent-files.js";
import { CannotRun, resolveFile, type Located, type Program } from "./program.js";

const SET_USER_ID = 0o4000;
/** Without the group's right to execute, the other bit means nothing. */
const SET_GROUP_ID = 0o2010;

class NotYetOpened extends Error {
  constructor(readonly file: Buffer) {
    super();
  }
}

export class ExecPlan {
  private readonly files = new Map<string, AgentFile>();
  private wanted: Buffer | undefined;

  constructor(
    private readonly name: Buffer,
    private readonly caller: { user: number; group: number },
  ) {}

  /** Gives the program, or the name of the next file to open. The program's `argv` is only what #! lines add. */
  advance(opened?: AgentFile): Program | Buffer {
    if (opened) this.files.set(this.wanted!.toString("latin1"), opened);
    try {
      const program = resolveFile(this.name, [], (name) => this.locate(name));
      this.check(program.argv[0] ?? this.name);
      return program;
    } catch (error) {
      if (!(error instanceof NotYetOpened)) throw error;
      return (this.wanted = error.file);
    }
  }

  close(): void {
    for (const { fd } of this.files.values()) if (fd !== undefined) closeSync(fd);
    this.files.clear();
  }

  private locate(name: Buffer): Located {
    const file = this.files.get(name.toString("latin1"));
    if (!file) throw new NotYetOpened(name);
    if (file.error) throw new CannotRun(name, errnoText(file.error), file.error);
    if (!file.isRegular) throw new CannotRun(name, "not a file", constants.errno.EACCES);
    if (file.fd === undefined) throw new CannotRun(name, "it cannot be read");
    return { path: file.path, readable: ownPath(file.fd) };
  }

  private check(name: Buffer): void {
    const { mode, uid, gid, nlink } = fstatSync(this.files.get(name.toString("latin1"))!.fd!);
    if (nlink === 0) throw new CannotRun(name, "it has no name");
    const changesUser = mode & SET_USER_ID && uid !== this.caller.user;
    if (changesUser || ((mode & SET_GROUP_ID) === SET_GROUP_ID && gid !== this.caller.group))
      throw new CannotRun(name, "it would lose its privileges");
  }
}
