/** Random instructions run on the processor while they are recorded, and in the agent's emulator under probes. */
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { printed, record, scratch, write } from "../helpers/friday";

/** FRIDAY_TEST_INSTRUCTIONS tries more. */
const COUNT = Number(process.env.FRIDAY_TEST_INSTRUCTIONS ?? 1500);
/** By size. r15 points at the memory, r14 is an index, and rsp stays as it is. */
const REGISTERS = {
  b: ["al", "bl", "cl", "dl", "sil", "dil", "bpl", "r8b", "r12b", "r13b"],
  w: ["ax", "bx", "cx", "dx", "si", "di", "bp", "r8w", "r12w", "r13w"],
  l: ["eax", "ebx", "ecx", "edx", "esi", "edi", "ebp", "r8d", "r12d", "r13d"],
  q: ["rax", "rbx", "rcx", "rdx", "rsi", "rdi", "rbp", "r8", "r12", "r13"],
};
const BITS = { b: 8, w: 16, l: 32, q: 32 };
const OPERATIONS = ["add", "or", "adc", "sbb", "and", "sub", "xor", "cmp", "test", "mov"];

const among = (items) => fc.constantFrom(...items);
const text = (parts, ...values) =>
  fc.tuple(...values).map((chosen) => parts.reduce((all, part, i) => all + chosen[i - 1] + part));
const register = (size) => among(REGISTERS[size].map((name) => `%${name}`));
const signed = (bits) => fc.integer({ min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 });
const offset = fc.nat(200);
const memory = fc.oneof(
  fc.constant("(%r15)"),
  text`${offset}(%r15)`,
  text`${offset}(%r15,%r14,${among([1, 2, 4, 8])})`,
  text`memory+${offset}(%rip)`,
  text`memory+${offset}(,%r14,4)`,
  text`-${fc.integer({ min: 32, max: 64 })}(%rsp)`,
);

function ofSize(size) {
  const suffix = fc.constant(size);
  const place = fc.oneof(register(size), memory);
  const operation = text`${among(OPERATIONS)}${suffix}`;
  return fc.oneof(
    text`${operation} ${register(size)}, ${place}`,
    text`{load} ${operation} ${place}, ${register(size)}`,
    text`${operation} $${fc.oneof(signed(8), signed(BITS[size]))}, ${place}`,
    text`${among(["inc", "dec", "neg"])}${suffix} ${place}`,
  );
}

const wide = (make) => among(["w", "l", "q"]).chain((size) => make(fc.constant(size), register(size)));
const instruction = fc.oneof(
  { weight: 10, arbitrary: among(Object.keys(REGISTERS)).chain(ofSize) },
  text`${among(OPERATIONS)}b ${among(["%ah", "%bh", "%cl", "$-3"])}, ${among(["%ch", "%dh", "%al", "memory(%rip)"])}`,
  wide((size, to) => text`mov${among(["z", "s"])}b${size} ${fc.oneof(register("b"), memory)}, ${to}`),
  text`mov${among(["z", "s"])}wq ${fc.oneof(register("w"), memory)}, ${register("q")}`,
  text`movslq ${fc.oneof(register("l"), memory)}, ${register("q")}`,
  wide((size, to) => text`lea${size} ${signed(32)}(${register("q")},${register("q")},8), ${to}`),
  text`movabs $${fc.bigInt(0n, 2n ** 64n - 1n)}, ${register("q")}`,
  text`push ${register("q")}; pop ${register("q")}`,
  among(["nop", "nopw 8(%rax,%rax)", "endbr64", "xchg %r8, %rax", "call 1f; 1: pop %rdx"]),
);

/** After each instruction, a function mixes the registers, flags and memory into a sum. */
const source = (instructions) => `
#include <stdio.h>
unsigned char memory[256];
unsigned long sum;
void mix(unsigned long *saved) {
  saved[${REGISTERS.q.length}] &= 0x8d5; /* The arithmetic flags. */
  for (int i = 0; i <= ${REGISTERS.q.length}; i++) sum = sum * 31 + saved[i];
  for (int i = 0; i < 256; i++) sum = sum * 31 + memory[i];
}
__asm__("note: pushf; ${REGISTERS.q.map((name) => `push %${name};`).join(" ")} mov %rsp, %rdi; call mix;"
        "${REGISTERS.q
          .map((name) => `pop %${name};`)
          .reverse()
          .join(" ")} popf; ret");
__asm__(".globl run; run: lea memory(%rip), %r15; mov $5, %r14d;"
${instructions.map((each, i) => `"at${i}: ${each}; lea -128(%rsp), %rsp; call note; lea 128(%rsp), %rsp;"`).join("\n")}
        "ret");
int main(void) {
  __asm__ volatile("push %%rbp; call run; pop %%rbp" ::: "rbx", "r12", "r13", "r14", "r15", "memory");
  printf("%lu\\n", sum);
}`;

test("an instruction under a breakpoint, or that writes to a watched page, does what the processor does", async () => {
  const folder = scratch();
  const code = write(folder, "random.c", source(fc.sample(instruction, { seed: 20070411, numRuns: COUNT })));
  execFileSync("cc", ["-g", "-no-pie", "-o", join(folder, "random"), code]);
  const { logs, status } = await record([join(folder, "random")]);
  expect(status).toBe(0);
  // Had the sum come out differently, its printing would be a divergence.
  const places = Array.from({ length: COUNT }, (_, i) => `break *at${i} { hits++ }`);
  const script = ["ts { let hits = 0 }", ...places, "finally { print(hits) }"].join("\n");
  expect(await printed(logs, script)).toEqual([String(COUNT)]);

  const watch = `watch *(long (*)[32]) memory { print(JSON.stringify(__NEW__, (_, v) => typeof v === "bigint" ? String(v) : v)) }`;
  const changes = await printed(logs, watch);
  expect(changes.length).toBeGreaterThan(COUNT / 10);
  expect(changes).toEqual(await printed(logs, watch, [], { env: { FRIDAY_EMULATE: "0" } }));
});
