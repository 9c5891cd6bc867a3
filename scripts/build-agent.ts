/** Compiles the agent and the runtime of `friday cc`, after writing the layouts that they share with TypeScript as a C header. */
import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as protocol from "../src/agent/abi/protocol.js";
import * as launch from "../src/agent/abi/launch.js";
import * as paths from "../src/agent/abi/paths.js";
import * as layout from "../src/agent/abi/log.js";
import { Struct } from "../src/support/struct.js";

const SOURCES = "src/agent";
const GENERATED = "dist/generated";
const OUTPUT = "dist/src/agent";
const RUNTIME = "dist/src/races/runtime";
const compiler = process.env.CC ?? "cc";

const snake = (name: string): string => name.replace(/(?<=[a-z])(?=[A-Z])/g, "_").toLowerCase();

function declare(name: string, value: unknown): string {
  if (value instanceof Struct) {
    const members = value.declarations(snake).join(" ");
    return `typedef struct __attribute__((aligned(8))) { ${members} } ${name};
_Static_assert(sizeof(${name}) == ${value.size}, "${name}");`;
  }
  if (Array.isArray(value)) return `#define ${name} {${JSON.stringify(value).slice(1, -1)}}`;
  if (typeof value !== "object") return `#define ${name} (${String(value)}L)`;
  const constants = Object.entries(value as object).map(
    ([key, n]) => `${snake(`${name}_${key}`).toUpperCase()} = ${n}`,
  );
  return `enum { ${constants.join(", ")} };`;
}

/** Every syscall that the system's headers or the agent know, for messages. */
function syscallNames(): Record<string, string> {
  const macros = execFileSync(compiler, ["-dM", "-E", "-"], { input: "#include <asm/unistd.h>", encoding: "utf8" });
  const newer = readFileSync(join(SOURCES, "common/newer_syscalls.h"), "utf8");
  const matches = [...macros.matchAll(/#define __NR_(\w+) (\d+)/g), ...newer.matchAll(/SYS_(\w+)_ = (\d+)/g)];
  return Object.fromEntries(matches.map((match) => [match[2], match[1]]));
}

mkdirSync(GENERATED, { recursive: true });
const declarations = Object.entries({ ...launch, ...layout, ...paths, ...protocol }).map(([name, value]) =>
  declare(name, value),
);
writeFileSync(join(GENERATED, "layout.h"), ["#pragma once", "#include <stdint.h>", ...declarations, ""].join("\n"));
writeFileSync(join(OUTPUT, "syscall-names.json"), JSON.stringify(syscallNames()));

const files = readdirSync(SOURCES, { recursive: true, encoding: "utf8" }).filter((file) => /\.[cS]$/.test(file));
const flags = [
  // With debug information, so that GDB can show the agent's own lines (CONTRIBUTING.md).
  "-std=gnu11 -O2 -g -Wall -Wextra -Werror -D_GNU_SOURCE -U_FORTIFY_SOURCE",
  // No libc, no thread-local storage and no vector registers: those all belong to the program.
  "-ffreestanding -nostdlib -fno-stack-protector -mgeneral-regs-only -fcf-protection=none -fno-strict-aliasing",
  // Position-independent code, because the fixed address is out of reach of 32-bit relocations.
  `-fpie -static -Wl,-Ttext-segment=0x${protocol.AGENT_BASE.toString(16)},-z,noexecstack`,
  `-I${SOURCES} -I${GENERATED} -o ${join(OUTPUT, "friday-agent")}`,
].flatMap((group) => group.split(" "));
execFileSync(compiler, [...flags, ...files.sort().map((file) => join(SOURCES, file))], { stdio: "inherit" });

// Without shrink-wrapping a function saves the same registers whether or not it has anything to do.
const runtimeFlags =
  "-std=gnu11 -O2 -Wall -Wextra -Werror -fpie -mgeneral-regs-only -fno-shrink-wrap -fno-stack-protector";
mkdirSync(RUNTIME, { recursive: true });
// `friday cc` compiles this one itself, so that it has IR and hooks.
copyFileSync("src/races/runtime/callbacks.c", join(RUNTIME, "callbacks.c"));
execFileSync(
  compiler,
  [...runtimeFlags.split(" "), `-I${GENERATED}`, "-c", "-o", join(RUNTIME, "runtime.o"), "src/races/runtime/runtime.c"],
  { stdio: "inherit" },
);
