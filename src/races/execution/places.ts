/** Says where a stopped thread is in the user's own code, and what that code calls some memory. */
import { basename } from "node:path";
import type { SourcePlace } from "../../../gdb-bridge/types.js";
import type { ReplayNode } from "../../replay/node/node.js";
import type { Location, Replay } from "../../replay/replay.js";
import { isSystemHeader, isSystemLibrary } from "../../support/system-files.js";

/** The locals of this many of the user's frames are searched for a name. */
const MAX_NAMING_FRAMES = 16;

export interface Place extends Location {
  /** For `goto`. */
  position: string;
  variable?: string;
}

interface Frame extends SourcePlace {
  pc: number;
  /** If its line is not in the file of its function, the nearest one that is. */
  nearest?: SourcePlace | null;
}

/** The symbols of an operator, whose brackets open nothing, and the brackets that do. */
const NAME_TOKEN = /\boperator ?(?:\(\)|\[\]|<=>|->\*?|<<=?|>>=?|[<>]=?)|\(anonymous namespace\)::|\[abi:\w+\]|[^]/g;

/** A demangled name without template arguments, parameters, return type and the libraries' private prefixes. */
export function shortName(name: string): string {
  let depth = 0;
  let kept = "";
  for (const [token] of name.matchAll(NAME_TOKEN)) {
    if (token === "<" || token === "(") depth++;
    else if (token === ">" || token === ")") depth = Math.max(depth - 1, 0);
    else if (depth === 0 && !/^(\(anonymous|\[abi)/.test(token)) kept += token;
  }
  return kept
    .replace(/ (const|volatile|&&?)(?= |::|$)|\[clone .*|@.*/g, "")
    .trim()
    .replace(/^(?:(?!operator)\S)+ /, "")
    .replace(/\{lambda#\d+\}|\$_\d+/g, "lambda")
    .replace(/__cxx11::|__1::|^__GI_(?:__libc_)?|^__libc_(?=free|[mc]alloc|realloc)/g, "")
    .replace(/^_+(?=pthread_)/, "")
    .replace(/^cfree$/, "free");
}

const isLibraryName = (name = ""): boolean => /^(std|__gnu_cxx)::/.test(shortName(name));

export function describePlace({ function: name, file, line, within }: Location): string {
  const place =
    [name && `in ${name}`, file && `at ${file}:${line}`].filter(Boolean).join(" ") || "in code with no source";
  return within ? `${place}, within ${within}` : place;
}

export function placeJson({ function: name, file, line, within, variable, position }: Partial<Place>): object {
  return {
    function: name ?? null,
    file: file ?? null,
    line: line ?? null,
    within: within ?? null,
    variable: variable ?? null,
    position: position ?? null,
  };
}

/** The stack of the thread that ran last. It holds only until the node moves. */
export class Stack {
  private readonly frames: Frame[];
  /** The levels of the frames in the user's code. If none of those has source, the ones that have a name. */
  private readonly levels: number[];

  constructor(
    private readonly replay: Replay,
    private readonly node: ReplayNode,
  ) {
    this.frames = replay
      .askGdb<Frame[]>(node, "stack_places")
      .map((frame) => (frame.file && !this.isSystem(frame) ? frame : { ...frame, ...frame.nearest }));
    const levelsWhere = (holds: (frame: Frame) => boolean): number[] =>
      this.frames.flatMap((frame, level) => (holds(frame) ? level : []));
    const choices = [
      levelsWhere((frame) => frame.file !== undefined && !this.isSystem(frame)),
      levelsWhere((frame) => frame.function !== undefined && !this.isSystem(frame)),
    ];
    this.levels = choices.find((levels) => levels.length > 0) ?? [];
  }

  /** The innermost frame of the user's code, inlined or real, and the library function that it has called. */
  get location(): Location {
    const [level] = this.levels;
    if (level === undefined) return { within: this.libraryCall };
    const { file, path, line } = this.frames[level]!;
    // The optimiser also gives lines of the user's to instructions within the frames of inlined library functions.
    const name = this.levels.map((each) => this.frames[each]!.function).find((each) => !isLibraryName(each));
    const called = this.frames.slice(0, level).findLast((frame) => frame.function)?.function;
    return { function: name && shortName(name), file, path, line, within: called && shortName(called) };
  }

  /** The smallest variable, member or element that holds all of these bytes. */
  nameBytes(address: number, size: number): string | undefined {
    const levels = this.levels.slice(0, MAX_NAMING_FRAMES);
    const name = this.replay.askGdb<string | null>(this.node, "name_bytes", address, size, levels);
    return name?.replaceAll("(anonymous namespace)::", "");
  }

  /** For a stack with no named frame of the user's: the library function that was called, or else the library. */
  private get libraryCall(): string | undefined {
    const own = this.frames.findIndex((frame) => !this.isSystem(frame));
    const called = this.frames.slice(0, Math.max(own, 0)).findLast((frame) => frame.function)?.function;
    const image = this.node.imageAt(this.frames[0]?.pc ?? 0);
    return called ? shortName(called) : image && isSystemLibrary(image.path) ? basename(image.path) : undefined;
  }

  private isSystem({ pc, path, function: name }: Frame): boolean {
    const image = this.node.imageAt(pc);
    const isInLibrary = image !== undefined && image !== this.node.images[0] && isSystemLibrary(image.path);
    return isInLibrary || (path ? isSystemHeader(path) : isLibraryName(name));
  }
}
