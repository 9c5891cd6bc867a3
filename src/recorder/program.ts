/** Finds the program that a command names, as execvp would, and plans how the agent loads it. */
import { accessSync, constants, readFileSync, realpathSync, statSync } from "node:fs";
import { constants as os } from "node:os";
import { Elf, hasElfMagic } from "../support/elf/elf.js";
import { UserError, reason } from "../support/errors.js";
import type { Command } from "./command.js";
import { planLoad, type LoadPlan } from "./load-plan.js";

const { EACCES, ELOOP, ENOENT, ENOEXEC, ENOTDIR } = os.errno;

export interface Program extends LoadPlan {
  argv: Buffer[];
  /** As it was named, and as the kernel would report it. */
  name: Buffer;
  path: Buffer;
  interpreter: Buffer;
}

/** The statuses with which shells, `env` and `time` report these failures. */
const NOT_FOUND = 127;
const NOT_EXECUTABLE = 126;

export class CannotRun extends UserError {
  /** `errno` is what execve would answer. It is absent if the kernel could run the program, though friday cannot. */
  constructor(
    name: Buffer,
    why: string,
    readonly errno?: number,
  ) {
    super(`cannot run ${name}: ${why}`, errno === ENOENT || errno === ENOTDIR ? NOT_FOUND : NOT_EXECUTABLE);
  }
}

const DEFAULT_PATH = "/usr/local/bin:/usr/bin:/bin";
const MAX_SCRIPT_NESTING = 4;
const MAX_SCRIPT_LINE = 256;

/** Latin-1 gives each byte a character of its own, so any name survives the round trip. */
const chars = (bytes: Buffer): string => bytes.toString("latin1");
const bytes = (text: string): Buffer => Buffer.from(text, "latin1");

const within = (cwd: Buffer, name: Buffer): Buffer =>
  chars(name).startsWith("/") ? name : bytes(`${chars(cwd)}/${chars(name)}`);

function checkExecutable(cwd: Buffer, name: Buffer): CannotRun | undefined {
  try {
    if (!statSync(within(cwd, name)).isFile()) return new CannotRun(name, "not a file", EACCES);
    accessSync(within(cwd, name), constants.X_OK);
    return undefined;
  } catch (error) {
    return new CannotRun(name, reason(error), -(error as NodeJS.ErrnoException).errno!);
  }
}

function search({ argv, environment, cwd }: Command): Buffer {
  const name = chars(argv[0]!);
  if (name.includes("/")) return argv[0]!;
  const path = environment
    .map(chars)
    .find((variable) => variable.startsWith("PATH="))
    ?.slice("PATH=".length);
  const candidates = (path ?? DEFAULT_PATH).split(":").map((folder) => bytes(`${folder || "."}/${name}`));
  const found = candidates.find((candidate) => !checkExecutable(cwd, candidate));
  if (!found) throw new CannotRun(argv[0]!, "command not found", ENOENT);
  return found;
}

/** A program's file: its real path, and a path by which the supervisor can read it. */
export interface Located {
  path: Buffer;
  readable: Buffer | string;
}

type Locate = (name: Buffer) => Located;

function read({ readable }: Located, name: Buffer): Buffer {
  try {
    return readFileSync(readable);
  } catch (error) {
    throw new CannotRun(name, `it cannot be read (${reason(error)})`);
  }
}

function parseElf(contents: Buffer, name: Buffer): Elf {
  const elf = Elf.parse(contents);
  if (elf?.loads.every((load) => load.offset + load.fileSize <= contents.length)) return elf;
  if (!elf && hasElfMagic(contents)) throw new CannotRun(name, "not an x86-64 program");
  throw new CannotRun(name, elf ? "the file is cut short" : "neither an ELF program nor a #! script", ENOEXEC);
}

export function resolveProgram(command: Command): Program {
  return resolveFile(search(command), command.argv, (name) => {
    const problem = checkExecutable(command.cwd, name);
    if (problem) throw problem;
    const readable = within(command.cwd, name);
    return { path: realpathSync.native(readable, "buffer"), readable };
  });
}

/** Follows #! lines. Each puts its arguments in place of the first of `argv`. */
export function resolveFile(name: Buffer, argv: Buffer[], locate: Locate): Program {
  for (let depth = 0, file = name; depth <= MAX_SCRIPT_NESTING; depth++) {
    const located = locate(file);
    const contents = read(located, file);
    const script = /^#![ \t]*([^ \t\n]+)[ \t]*([^\n]*?)[ \t]*(?:\n|$)/.exec(
      chars(contents.subarray(0, MAX_SCRIPT_LINE)),
    );
    if (!script) {
      const elf = parseElf(contents, file);
      const { interpreter } = elf;
      const linker = interpreter && parseElf(read(locate(interpreter), interpreter), interpreter);
      return { argv, name, path: located.path, interpreter: interpreter ?? Buffer.alloc(0), ...planLoad(elf, linker) };
    }
    argv = [...script.slice(1).filter(Boolean).map(bytes), file, ...argv.slice(1)];
    file = argv[0]!;
  }
  throw new CannotRun(name, "too many nested #! interpreters", ELOOP);
}
