/** Runs the small stack programs ("agent expressions") with which GDB says where a local variable is. */

export interface Frame {
  register(number: number): bigint;
  word(address: bigint, size: number): bigint;
}

type Operation = (stack: bigint[], operand: bigint, frame: Frame) => bigint;

const OPERATIONS: Record<string, Operation> = {
  reg: (_, number, frame) => frame.register(Number(number)),
  const: (_, value) => value,
  add: (stack) => stack.pop()! + stack.pop()!,
  sub: (stack) => -stack.pop()! + stack.pop()!,
  ext: (stack, bits) => BigInt.asIntN(Number(bits), stack.pop()!),
  zero_ext: (stack, bits) => BigInt.asUintN(Number(bits), stack.pop()!),
  ref: (stack, bits, frame) => frame.word(BigInt.asUintN(64, stack.pop()!), Number(bits) / 8),
};
const GENERAL_REGISTERS = 17n;

/** Compiles GDB's listing, unless it uses an operation that is not needed for ordinary frames. */
export function compileFrameAddress(listing: string): ((frame: Frame) => bigint) | undefined {
  const steps: [Operation, bigint][] = [];
  for (const [, name, width, operand] of listing.matchAll(/^\s*\d+\s+([a-z_]+)(\d*)(?: (\S+))?\s*$/gm)) {
    if (name === "end") {
      return (frame) => {
        const stack: bigint[] = [];
        for (const [operation, value] of steps) stack.push(operation(stack, value, frame));
        return BigInt.asUintN(64, stack.pop()!);
      };
    }
    const operation = OPERATIONS[name!];
    const text = operand ?? (width || "0");
    if (!operation || !/^-?\d+$/.test(text)) break;
    const value = BigInt(text);
    if (name === "reg" && value >= GENERAL_REGISTERS) break;
    // Where the frame base is a register, as in clang's code, GDB wrongly cuts that down to the size of the variable.
    if (name!.endsWith("ext") && steps.at(-1)?.[0] === OPERATIONS.reg) continue;
    steps.push([operation, value]);
  }
  return undefined;
}
