/** Makes programs, valid as C and as C++, whose variables have random types, and the expressions that reach into them. */
import fc from "fast-check";

const INTEGERS = { "signed char": 8, short: 16, unsigned: 32, int: 32, long: 64, "unsigned long": 64 };
const SCALARS = [...Object.keys(INTEGERS), "unsigned char", "char", "float", "double", "enum colour", "void *", "wide"];

const bitField = fc
  .constantFrom(...Object.entries(INTEGERS))
  .chain(([name, most]) => fc.record({ name: fc.constant(name), bits: fc.integer({ min: 1, max: most }) }));

const { type } = fc.letrec((tie) => ({
  type: fc.oneof(
    { maxDepth: 3 },
    fc.record({ name: fc.constantFrom(...SCALARS) }),
    fc.record({ element: tie("type"), count: fc.integer({ min: 1, max: 3 }) }),
    { arbitrary: tie("record"), weight: 3 },
  ),
  record: fc.record({
    keyword: fc.constantFrom("struct", "struct", "struct __attribute__((packed))", "union"),
    fields: fc.array(fc.oneof(tie("type"), bitField), { minLength: 1, maxLength: 4 }),
  }),
}));

function declare(shape, name) {
  if (shape.element) return declare(shape.element, `${name}[${shape.count}]`);
  if (!shape.fields) return `${shape.name} ${name}${shape.bits ? ` : ${shape.bits}` : ""}`;
  return `${shape.keyword} { ${shape.fields.map((field, i) => `${declare(field, `f${i}`)};`).join(" ")} } ${name}`;
}

function* pathsInto(shape, path) {
  yield path;
  if (shape.element) yield* pathsInto(shape.element, `${path}[${shape.count - 1}]`);
  if (shape.element) yield `*${path}`;
  if (shape.count > 1) yield `${path}[one]`;
  for (const [i, field] of shape.fields?.entries() ?? []) yield* pathsInto(field, `${path}.f${i}`);
}

/** Every byte of every variable is random. The locals are there when the line marked "filled" runs. */
export function randomProgram(seed, count) {
  const shapes = fc.sample(type, { seed, numRuns: count });
  const each = (line) => shapes.map(line).join("\n");
  const source = `#include <stddef.h>
enum colour { RED, GREEN = 7, BLUE = -1 };
typedef __int128 wide;
int one = 1;
unsigned long state = ${seed};
${each((shape, i) => `typedef ${declare(shape, `T${i}`)};\n__attribute__((used)) T${i} global${i}, *pointer${i} = &global${i};`)}
__attribute__((noipa)) void fill(void *object, size_t size) {
  static const unsigned char edges[] = {0, 0, 0xff, 0xff, 7, 0x80};
  for (size_t i = 0; i < size; i++) {
    state = state * 6364136223846793005UL + 1442695040888963407UL;
    ((unsigned char *)object)[i] = state >> 63 ? edges[(state >> 40) % sizeof edges] : (unsigned char)(state >> 48);
  }
}
int main(void) {
${each((_, i) => `  T${i} local${i};\n  fill(&local${i}, sizeof local${i}), fill(&global${i}, sizeof global${i});`)}
  fill(&state, 0); /* filled */
  return 0;
}
`;
  const paths = (name) => shapes.flatMap((shape, i) => [...pathsInto(shape, name(i))]);
  return {
    source,
    line: source.split("\n").findIndex((line) => line.includes("/* filled */")) + 1,
    globals: [...paths((i) => `global${i}`), ...paths((i) => `(*pointer${i})`)],
    locals: paths((i) => `local${i}`),
  };
}
