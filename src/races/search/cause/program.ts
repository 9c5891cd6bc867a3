/** What the search for a cause needs to know about the binaries that are loaded at the end of a run. */
import { readFileSync } from "node:fs";
import type { Image } from "../../../recording/images.js";
import type { RecordedNode } from "../../../recording/recording.js";
import { contains } from "../../../support/collections.js";
import { Elf, SymbolType } from "../../../support/elf/elf.js";
import { isSystemLibrary } from "../../../support/system-files.js";

/** The functions whose calls are observed, by what a call means. */
const ROLES = {
  assertion: ["__assert_fail", "__assert_perror_fail", "_ZSt21__glibcxx_assert_failPKciS0_S0_"],
  abort: ["abort", "raise"],
  exit: ["exit", "quick_exit", "_exit"],
  throw: ["__cxa_throw"],
  endCatch: ["__cxa_end_catch"],
  terminate: ["_ZN9__gnu_cxx27__verbose_terminate_handlerEv"],
  free: ["free"],
  allocate: ["malloc", "calloc", "realloc", "memalign", "posix_memalign"],
};

export type Role = keyof typeof ROLES;

export class Program {
  /** By the addresses of their entries. */
  readonly functions = new Map<number, Role>();
  private readonly libraries: Image[];

  constructor(node: RecordedNode) {
    const images = node.epochs.at(-1)!.images.filter(({ unloadedAt }) => unloadedAt === Infinity);
    this.libraries = images.slice(1).filter(({ path }) => isSystemLibrary(path));
    const roles = new Map(Object.entries(ROLES).flatMap(([role, names]) => names.map((name) => [name, role as Role])));
    for (const { bias, binary } of images)
      for (const { name, type, address } of Elf.parse(readFileSync(binary.storedPath))!.symbols()) {
        const role = type === SymbolType.function && roles.get(name.replace(/@.*/, ""));
        if (role) this.functions.set(bias + address, role);
      }
  }

  entriesOf(...roles: Role[]): number[] {
    return [...this.functions].filter(([, role]) => roles.includes(role)).map(([pc]) => pc);
  }

  /** Whether it is code or static data of a shared library of the system. */
  isInLibrary(address: number): boolean {
    return this.libraries.some((image) => contains(image, address));
  }
}
