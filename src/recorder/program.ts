/** Finds the program that a command names, as execvp would, and plans how the agent loads it. */
import { accessSync, constants, readFileSync, readlinkSync, realpathSync, statSync } from "node:fs";
import { constants as os } from "node:os";
import { pageDown, pageUp } from "../agent/link.js";
import { AGENT_END, Load, LoadStep, PAGE_SIZE, RecordRequest } from "../agent/abi/protocol.js";
import { Elf, SegmentFlag, SegmentType, hasElfMagic } from "../support/elf/elf.js";
import { UserError, reason } from "../support/errors.js";
import type { Read } from "../support/struct.js";

const { EACCES, ELOOP, ENOENT, ENOEXEC, ENOTDIR } = os.errno;

/** Arguments and variables are kept as bytes, which need not be UTF-8. */
export interface Command {
  argv: Buffer[];
  environment: Buffer[];
  cwd: Buffer;
}

export interface Program {
  argv: Buffer[];
  /** As it was named, and as the kernel would report it. */
  name: Buffer;
  path: Buffer;
  interpreter: Buffer;
  request: Partial<Read<typeof RecordRequest>>;
  steps: Read<typeof LoadStep>[];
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

const SET_ID_BITS = 0o6000;
const DEFAULT_PATH = "/usr/local/bin:/usr/bin:/bin";
const MAX_SCRIPT_NESTING = 4;
const MAX_SCRIPT_LINE = 256;
/** Where Linux loads a position-independent program when it does not randomise. */
const PROGRAM_BASE = 0x5555_5555_4000;
const INTERPRETER_BASE = AGENT_END + 2 ** 40;
const Protection = { read: 1, write: 2, execute: 4 };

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

function readExecutable(cwd: Buffer, name: Buffer): Buffer {
  const problem = checkExecutable(cwd, name);
  if (problem) throw problem;
  try {
    return readFileSync(within(cwd, name));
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

function biasAt(elf: Elf, base: number): number {
  const alignment = Math.max(PAGE_SIZE, ...elf.loads.map((load) => load.alignment));
  return elf.relocatable ? Math.ceil(base / alignment) * alignment : 0;
}

function* loadSteps(elf: Elf, bias: number, source: number): Generator<Read<typeof LoadStep>> {
  for (const { flags, address, offset, fileSize, memorySize } of elf.loads) {
    const protection =
      (flags & SegmentFlag.read ? Protection.read : 0) |
      (flags & SegmentFlag.write ? Protection.write : 0) |
      (flags & SegmentFlag.execute ? Protection.execute : 0);
    const start = pageDown(bias + address);
    const dataEnd = bias + address + fileSize;
    const fileEnd = fileSize > 0 ? pageUp(dataEnd) : start;
    const end = pageUp(bias + address + memorySize);
    if (fileEnd > start)
      yield { source, address: start, length: fileEnd - start, offset: pageDown(offset), protection };
    if (memorySize > fileSize && fileEnd > dataEnd && flags & SegmentFlag.write)
      yield { source: Load.zero, address: dataEnd, length: fileEnd - dataEnd, offset: 0, protection };
    if (end > fileEnd) yield { source: Load.anonymous, address: fileEnd, length: end - fileEnd, offset: 0, protection };
  }
}

function plan(elf: Elf, cwd: Buffer): Pick<Program, "interpreter" | "request" | "steps"> {
  const bias = biasAt(elf, PROGRAM_BASE);
  const steps = [...loadSteps(elf, bias, Load.program)];
  const first = elf.loads[0]!;
  const request = {
    programEntry: bias + elf.header.entry,
    firstPc: bias + elf.header.entry,
    programHeaders: bias + first.address - first.offset + elf.header.segmentsOffset,
    programHeaderCount: elf.header.segmentCount,
    interpreterBase: 0,
    heapStart: pageUp(Math.max(...steps.map((step) => step.address + step.length))),
    executableStack: (elf.segment(SegmentType.stack)?.flags ?? 0) & SegmentFlag.execute,
  };
  if (!elf.interpreter) return { interpreter: Buffer.alloc(0), request, steps };
  const interpreter = parseElf(readExecutable(cwd, elf.interpreter), elf.interpreter);
  request.interpreterBase = biasAt(interpreter, INTERPRETER_BASE);
  request.firstPc = request.interpreterBase + interpreter.header.entry;
  steps.push(...loadSteps(interpreter, request.interpreterBase, Load.interpreter));
  return { interpreter: elf.interpreter, request, steps };
}

export const resolveProgram = (command: Command): Program => resolveFile(command.cwd, search(command), command.argv);

/** For an execve by a recorded thread. The result's `argv` is what a #! line puts in place of the first argument. */
export function resolveExec(thread: number, name: Buffer): Program {
  if (readlinkSync(`/proc/${thread}/root`) !== "/") throw new CannotRun(name, "it is in a chroot");
  const file = bytes(chars(name).replace(/^\/(?:proc\/self\/|dev\/(?=fd\/))/, `/proc/${thread}/`));
  const program = resolveFile(bytes(`/proc/${thread}/cwd`), name, [], file);
  if (statSync(program.path).mode & SET_ID_BITS) throw new CannotRun(name, "it would lose its privileges");
  return program;
}

/** `file` is where the supervisor finds what the program calls `name`. */
function resolveFile(cwd: Buffer, name: Buffer, argv: Buffer[], file = name): Program {
  for (let depth = 0; depth <= MAX_SCRIPT_NESTING; depth++) {
    const contents = readExecutable(cwd, file);
    const script = /^#![ \t]*([^ \t\n]+)[ \t]*([^\n]*?)[ \t]*(?:\n|$)/.exec(
      chars(contents.subarray(0, MAX_SCRIPT_LINE)),
    );
    if (!script) {
      const path = realpathSync.native(within(cwd, file), "buffer");
      return { argv, name, path, ...plan(parseElf(contents, file), cwd) };
    }
    argv = [...script.slice(1).filter(Boolean).map(bytes), depth === 0 ? name : file, ...argv.slice(1)];
    file = argv[0]!;
  }
  throw new CannotRun(name, "too many nested #! interpreters", ELOOP);
}

/** The command of a running process. */
export function commandOf(pid: number | "self"): Command {
  const list = (file: string): Buffer[] =>
    readFileSync(`/proc/${pid}/${file}`, "latin1").split("\0").slice(0, -1).map(bytes);
  return { argv: list("cmdline"), environment: list("environ"), cwd: bytes(`/proc/${pid}/cwd`) };
}
