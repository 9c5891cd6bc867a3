/** Reads one instruction of LLVM's IR. */
import type { Instruction, Operand, Operation } from "./model.js";
import { Unreadable, type Reader } from "./reader.js";
import { POINTER, VOID, integerType, memberOf, structType } from "./types.js";

const ORDERING = /^(unordered|monotonic|acquire|release|acq_rel|seq_cst)$/;

type Parts = Partial<Operation & Pick<Instruction, "typeText" | "signature">>;

const hasMore = (reader: Reader): boolean => !reader.peek(1).startsWith("!") && reader.accept(",");

function operands(reader: Reader, count: number): Operand[] {
  reader.keywords();
  return Array.from({ length: count }, (_, i) => (i > 0 && reader.expect(","), reader.operand()));
}

/** The labels are the only names that follow that word. */
const labelsIn = ({ tokens }: Reader): string[] => tokens.filter((_, i) => tokens[i - 1] === "label");

function call(reader: Reader): Parts {
  reader.keywords();
  const [written, text] = reader.quoting(() => reader.type());
  const isWhole = written.kind === "function";
  const target = reader.value(POINTER, "");
  reader.expect("(");
  return {
    type: isWhole ? written.element : written,
    typeText: isWhole ? returnTypeIn(text) : text,
    signature: isWhole ? text : undefined,
    operands: [target, ...reader.list(")", () => reader.operand())],
    labels: labelsIn(reader),
  };
}

/** What stands before the last list of parameters. */
function returnTypeIn(signature: string): string {
  let at = signature.length;
  for (let depth = 0; at === signature.length || depth > 0;)
    depth += Number(signature[--at] === ")") - Number(signature[at] === "(");
  return signature.slice(0, at).trim();
}

function aggregateAccess(reader: Reader, count: number): Parts {
  const given = operands(reader, count);
  const indices = [] as number[];
  while (hasMore(reader)) indices.push(Number(reader.next()));
  const member = indices.reduce((type, index) => memberOf(type, index).type, given[0]!.type);
  return { operands: given, indices, type: count === 1 ? member : given[0]!.type };
}

const READERS: Record<string, (reader: Reader) => Parts> = {
  call,
  invoke: call,
  alloca(reader) {
    reader.keywords();
    const subject = reader.type();
    return {
      type: POINTER,
      subject,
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
    const given = operands(reader, 3);
    return { operands: given, type: structType([given[1]!.type, integerType(1)], false) };
  },
  atomicrmw(reader) {
    const variant = reader.keywords().at(-1);
    const given = operands(reader, 2);
    return { variant, operands: given, type: given[1]!.type };
  },
  fence: ({ tokens }) => ({ variant: tokens.includes('"singlethread"') ? "singlethread" : undefined }),
  unreachable: () => ({}),
  ret: (reader) => ({ operands: reader.peek() === "void" && !/^[(*]/.test(reader.peek(1)) ? [] : [reader.operand()] }),
  br: (reader) => ({ operands: reader.peek() === "label" ? [] : [reader.operand()], labels: labelsIn(reader) }),
  switch(reader) {
    const given = [reader.operand()];
    while (!reader.accept("[")) reader.next();
    while (!reader.accept("]")) {
      given.push(reader.operand());
      reader.expect(",");
      reader.operand();
    }
    return { operands: given, labels: labelsIn(reader) };
  },
  phi(reader) {
    reader.keywords();
    const [type, typeText] = reader.quoting(() => reader.type());
    const given = [] as Operand[];
    const labels = [] as string[];
    do {
      reader.expect("[");
      given.push(reader.value(type, typeText));
      reader.expect(",");
      labels.push(reader.next());
      reader.expect("]");
    } while (hasMore(reader));
    return { type, operands: given, labels };
  },
  extractvalue: (reader) => aggregateAccess(reader, 1),
  insertvalue: (reader) => aggregateAccess(reader, 2),
};

export function readInstruction(reader: Reader, line: number, lineCount: number): Instruction {
  const { tokens } = reader;
  const result = reader.peek(1) === "=" ? reader.next() : undefined;
  reader.accept("=");
  if (/^(must|no)?tail$/.test(reader.peek())) reader.next();
  const op = reader.next();
  let parts: Parts | undefined;
  try {
    parts = Object.hasOwn(READERS, op) ? READERS[op]!(reader) : reader.computation(op, false);
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
  }
  const after = (token: string): string | undefined => tokens[tokens.lastIndexOf(token) + 1 || -1];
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
    place: after("!dbg"),
    names: tokens.slice(result ? 1 : 0).filter((token) => /^[%@]./.test(token)),
  };
}
