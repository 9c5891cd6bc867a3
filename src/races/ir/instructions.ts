/** Reads one instruction of LLVM's IR. */
import type { Instruction, Operand, Operation } from "./model.js";
import { ParseError, type Reader } from "./reader.js";
import { POINTER, VOID, integerType, memberOf, structType } from "./types.js";

const ORDERING = /^(unordered|monotonic|acquire|release|acq_rel|seq_cst)$/;

type Parts = Partial<Operation & Pick<Instruction, "typeText" | "signature">>;

/** Consumes a comma if another operand follows it, and not metadata. */
const hasMore = (reader: Reader): boolean => !reader.peek(1).startsWith("!") && reader.accept(",");

function operands(reader: Reader, count: number): Operand[] {
  reader.keywords();
  return Array.from({ length: count }, (_, i) => {
    if (i > 0) reader.expect(",");
    return reader.operand();
  });
}

/** The blocks that an instruction names, each of which follows the keyword `label`. */
const labelsIn = ({ tokens }: Reader): string[] => tokens.filter((_, i) => tokens[i - 1] === "label");

function call(reader: Reader): Parts {
  reader.keywords();
  const [written, text] = reader.withText(() => reader.type());
  // A call is written with its return type or, if the function is variadic, with the whole type of the function.
  const isFunctionType = written.kind === "function";
  const target = reader.value(POINTER, "");
  reader.expect("(");
  return {
    type: isFunctionType ? written.element : written,
    typeText: isFunctionType ? returnTypeIn(text) : text,
    signature: isFunctionType ? text : undefined,
    operands: [target, ...reader.list(")", () => reader.operand())],
    labels: labelsIn(reader),
  };
}

/** The text before a function type's last list of parameters. */
function returnTypeIn(signature: string): string {
  let at = signature.length;
  let depth = 0;
  do {
    at--;
    if (signature[at] === ")") depth++;
    else if (signature[at] === "(") depth--;
  } while (depth > 0);
  return signature.slice(0, at).trim();
}

function aggregateAccess(reader: Reader, count: number): Parts {
  const values = operands(reader, count);
  const indices: number[] = [];
  while (hasMore(reader)) indices.push(Number(reader.next()));
  const member = indices.reduce((type, index) => memberOf(type, index).type, values[0]!.type);
  return { operands: values, indices, type: count === 1 ? member : values[0]!.type };
}

/** By opcode. Arithmetic, comparisons and casts are left to `Reader.computation`. */
const READERS: Record<string, (reader: Reader) => Parts> = {
  call,
  invoke: call,
  alloca(reader) {
    reader.keywords();
    const elementType = reader.type();
    return {
      type: POINTER,
      elementType,
      operands: reader.peek(1) !== "align" && hasMore(reader) ? [reader.operand()] : [],
    };
  },
  load(reader) {
    reader.keywords();
    const type = reader.type();
    reader.expect(",");
    return { type, operands: [reader.operand()] };
  },
  store: (reader) => ({ operands: operands(reader, 2).reverse() }),
  cmpxchg(reader) {
    const values = operands(reader, 3);
    return { operands: values, type: structType([values[1]!.type, integerType(1)], "padded") };
  },
  atomicrmw(reader) {
    const variant = reader.keywords().at(-1);
    const values = operands(reader, 2);
    return { variant, operands: values, type: values[1]!.type };
  },
  fence: ({ tokens }) => ({ variant: tokens.includes('"singlethread"') ? "singlethread" : undefined }),
  unreachable: () => ({}),
  ret: (reader) => ({ operands: reader.peek() === "void" && !/^[(*]/.test(reader.peek(1)) ? [] : [reader.operand()] }),
  br: (reader) => ({ operands: reader.peek() === "label" ? [] : [reader.operand()], labels: labelsIn(reader) }),
  switch(reader) {
    const values = [reader.operand()];
    while (!reader.accept("[")) reader.next();
    while (!reader.accept("]")) {
      values.push(reader.operand());
      reader.expect(",");
      reader.operand();
    }
    return { operands: values, labels: labelsIn(reader) };
  },
  phi(reader) {
    reader.keywords();
    const [type, typeText] = reader.withText(() => reader.type());
    const values: Operand[] = [];
    const labels: string[] = [];
    do {
      reader.expect("[");
      values.push(reader.value(type, typeText));
      reader.expect(",");
      labels.push(reader.next());
      reader.expect("]");
    } while (hasMore(reader));
    return { type, operands: values, labels };
  },
  extractvalue: (reader) => aggregateAccess(reader, 1),
  insertvalue: (reader) => aggregateAccess(reader, 2),
};

/** An instruction that cannot be parsed gets the op `unknown`, with its real opcode as its `variant`. */
export function readInstruction(reader: Reader, line: number, lineCount: number): Instruction {
  const { tokens } = reader;
  const result = reader.peek(1) === "=" ? reader.next() : undefined;
  reader.accept("=");
  if (/^(must|no)?tail$/.test(reader.peek())) reader.next();
  const op = reader.next();
  let parts: Parts | undefined;
  try {
    parts = Object.hasOwn(READERS, op) ? READERS[op]!(reader) : reader.computation(op, "instruction");
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
  }
  const after = (token: string): string | undefined =>
    tokens.includes(token) ? tokens[tokens.lastIndexOf(token) + 1] : undefined;
  return {
    op,
    type: VOID,
    operands: [],
    labels: [],
    ordering: tokens.find((token) => ORDERING.test(token)),
    alignment: Number(after("align") ?? 1),
    ...(parts ?? { op: "unknown", variant: op, labels: labelsIn(reader) }),
    result,
    line,
    lineCount,
    debugLocation: after("!dbg"),
    names: tokens.slice(result ? 1 : 0).filter((token) => /^[%@]./.test(token)),
  };
}
