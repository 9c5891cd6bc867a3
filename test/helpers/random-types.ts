/**
 * Makes random C and C++ types, each with the statements that give an object of it a random value and that print the
 * value as JSON. The statements use test/programs/random-values.h.
 */
import fc from "fast-check";

export interface Type {
  name: string;
  fill(object: string): string;
  show(object: string): string;
  /** friday compiles a read of it, and does not ask GDB. */
  compiles: boolean;
  /** It owns nothing, so its bytes are all that there is of it. */
  isPlain: boolean;
  isArray?: boolean;
  /** How an expression goes on into it, the key of that part in its JSON, and the part's type. */
  parts?: { suffix: string; key: string | number; type: Type }[];
}

interface Member {
  name: string;
  type: Type;
}

/** `raw` types are valid whatever their bytes are, as those in a union must be. `plain` ones may have pointers. */
type Kind = "raw" | "plain" | "any";

const INTEGER_BITS = {
  "signed char": 8,
  short: 16,
  "unsigned short": 16,
  int: 32,
  unsigned: 32,
  long: 64,
  "unsigned long": 64,
};
const INTEGERS = [...Object.keys(INTEGER_BITS), "__int128", "unsigned __int128"];
/** So few that a class and its bases often share one. The odd ones mean something on a JavaScript object. */
const MEMBER_NAMES = ["a", "b", "length", "__proto__", "constructor", "toString"];

const put = (json: string) => `put(${JSON.stringify(json)});`;
const leaf = (name: string, fill: Type["fill"], show: Type["show"], compiles = true): Type => ({
  name,
  fill,
  show,
  compiles,
  isPlain: true,
});
const library = (name: string, fill: Type["fill"], show: Type["show"]): Type => ({
  ...leaf(name, fill, show, false),
  isPlain: false,
});
const list = (items: string[]) => put("[") + items.join(put(",")) + put("]");
const object = (entries: [string, string][]) =>
  put("{") + entries.map(([key, show]) => put(`"${key}":`) + show).join(put(",")) + put("}");

const integer = (name: string) =>
  leaf(
    name,
    (x) => `${x} = (${name})any_integer();`,
    (x) => `put_integer(${x} < 0, ${x});`,
  );
const float = (name: string) =>
  leaf(
    name,
    (x) => `${x} = (${name})any_double() / (below(3) ? 1 : 3);`,
    (x) => `PUT_FLOAT(${x});`,
    name === "float" || name === "double",
  );
const BOOL = leaf(
  "bool",
  (x) => `${x} = below(2);`,
  (x) => `put_bool(*(const unsigned char *)&${x});`,
);
const BIT = { ...BOOL, show: (x: string) => `put_bool(${x});` };
const POINTER = leaf(
  "void *",
  (x) => `${x} = (void *)(uintptr_t)any_integer();`,
  (x) => `put_integer(false, (uintptr_t)${x});`,
);
const TEXT = leaf(
  "const char *",
  (x) => `${x} = below(5) ? any_text(NULL) : NULL;`,
  (x) => `put_string(${x}, 1 << 20);`,
);
const COMPLEX = leaf(
  "double _Complex",
  (x) => `__real__ ${x} = any_double(); __imag__ ${x} = any_double();`,
  (x) => object(["real", "imag"].map((part) => [part, `put_double(__${part}__ ${x});`])),
  false,
);
const string = (name: string) =>
  library(
    name,
    (x) => `{ size_t size; const char *text = any_text(&size); ${x} = ${name}(text, size); }`,
    (x) => `put_hex("string", ${x}.data(), ${x}.size());`,
  );

export class TypeMaker {
  readonly declarations: string[] = [];
  private readonly choices: number[];
  private names = 0;

  constructor(
    seed: number,
    private readonly isCpp: boolean,
  ) {
    this.choices = fc.sample(fc.noBias(fc.nat()), { seed, numRuns: 20_000 });
  }

  make(depth: number, kind: Kind = this.isCpp ? "any" : "plain"): Type {
    if (depth === 0) return this.scalar(kind);
    const makers = [
      () => this.scalar(kind),
      () => this.array(this.make(depth - 1, kind)),
      () => this.record(depth, kind),
      () => this.record(depth, kind),
      () => this.union(depth),
    ];
    if (kind === "any") makers.push(() => this.derived(depth), ...Array(5).fill(() => this.container(depth)));
    return this.pick(makers)();
  }

  private below(limit: number): number {
    return this.choices.pop()! % limit;
  }

  private pick<T>(items: T[]): T {
    return items[this.below(items.length)];
  }

  private some<T>(most: number, make: () => T): T[] {
    return Array.from({ length: 1 + this.below(most) }, make);
  }

  private fresh(prefix: string): string {
    return `${prefix}${this.names++}`;
  }

  /** Declares a name for a type, whose declarator has a `%` for it. */
  private typedef(declarator: string): string {
    const name = this.fresh("T");
    this.declarations.push(`typedef ${declarator.replace("%", name)};`);
    return name;
  }

  private scalar(kind: Kind): Type {
    return this.pick([
      () => integer(this.pick(INTEGERS)),
      () => integer(this.pick(INTEGERS)),
      () => float(this.pick(["float", "double"])),
      () => this.pick([float("long double"), float("__float128"), COMPLEX]),
      () => this.pick([BOOL, POINTER]),
      () => this.enumeration(),
      () => this.characters(),
      () => (kind === "raw" ? this.characters() : kind === "plain" ? TEXT : this.pick([TEXT, string("std::string")])),
    ])();
  }

  private enumeration(): Type {
    const name = this.fresh("E");
    const [base, values] = this.pick([
      ["int", ["0", "-1", "-2147483647", "128"]],
      ["unsigned", ["1", "2", "4", "0x80000000"]],
      ["long", ["-1", "255", "0x100000000"]],
      ["unsigned long", ["0", "0xffffffffffffffff", "0x8000000000000000"]],
      ...(this.isCpp
        ? [["unsigned char", ["1", "128", "255"]] as const, ["signed char", ["-128", "-1"]] as const]
        : []),
    ] as const);
    const enumerators = values.map((value, i) => `${name}_${i} = ${value}`).join(", ");
    this.declarations.push(
      `enum ${this.isCpp ? `${this.pick(["", "class"])} ${name} : ${base}` : name} { ${enumerators} };`,
    );
    const named = (x: string) =>
      values.map((v, i) => `if ((${base})${x} == ${v}) put_string("${name}_${i}", 99); else`);
    return leaf(
      `enum ${name}`,
      (x) => `{ ${base} all[] = {${values}, (${base})any_integer()}; ${x} = (enum ${name})all[below(COUNT(all))]; }`,
      (x) => `${named(x).join(" ")} ${integer(base).show(`(${base})${x}`)}`,
    );
  }

  private characters(): Type {
    const size = this.pick([1, 4, 9, 250]);
    const isText = this.below(3) > 0;
    const type = leaf(
      this.typedef(`${isText ? "" : "unsigned "}char %[${size}]`),
      (x) => `fill_text((char *)${x}, ${size});`,
      (x) => (isText ? `put_string(${x}, ${size});` : `put_hex("bytes", ${x}, ${size});`),
    );
    return { ...type, isArray: true };
  }

  /** Prints what `body` prints in each round of a loop, as a list. */
  private each(loop: string, body: string): string {
    const count = this.fresh("n");
    return `{ int ${count} = 0; put("["); for (${loop}) { if (${count}++) put(","); ${body} } put("]"); }`;
  }

  private array(element: Type): Type {
    const count = INTEGERS.includes(element.name) && this.below(3) === 0 ? 210 : 1 + this.below(3);
    const i = this.fresh("i");
    const loop = `int ${i} = 0; ${i} < ${count}; ${i}++`;
    return {
      ...element,
      name: this.typedef(`${element.name} %[${count}]`),
      fill: (x) => `for (${loop}) { ${element.fill(`${x}[${i}]`)} }`,
      show: (x) => this.each(loop, element.show(`${x}[${i}]`)),
      isArray: true,
      parts: [{ suffix: `[${count - 1}]`, key: count - 1, type: element }],
    };
  }

  /** The text between a record's braces, and the members that it declares, those of anonymous ones included. */
  private body(depth: number, kind: Kind, names = [...MEMBER_NAMES]): { text: string; members: Member[] } {
    const fields = this.some(4, () => {
      const choice = this.below(8);
      if (choice === 0 && depth > 1) {
        const keyword = this.pick(["struct", "union"]);
        const { text, members } = this.body(1, "raw", []);
        return { text: `${keyword} { ${text} };`, members };
      }
      const name = names.splice(this.below(names.length || 1), 1)[0] ?? this.fresh("m");
      if (choice < 6) {
        const type = this.make(depth - 1, kind);
        return { text: `${type.name} ${name};`, members: [{ name, type }] };
      }
      const [base, most] = this.pick([...Object.entries(INTEGER_BITS), ["bool", 1] as const]);
      const type = base === "bool" ? BIT : integer(base);
      return { text: `${base} ${name} : ${1 + this.below(most)};`, members: [{ name, type }] };
    });
    return { text: fields.map(({ text }) => text).join(" "), members: fields.flatMap(({ members }) => members) };
  }

  private withMembers(name: string, members: Member[]): Type {
    return {
      name,
      fill: (x) => members.map((member) => member.type.fill(`${x}.${member.name}`)).join(" "),
      show: (x) => object(members.map((member) => [member.name, member.type.show(`${x}.${member.name}`)])),
      compiles: members.every(({ type }) => type.compiles),
      isPlain: members.every(({ type }) => type.isPlain),
      parts: members
        .filter((member) => !member.name.includes("::"))
        .map((member) => ({ suffix: `.${member.name}`, key: member.name, type: member.type })),
    };
  }

  private record(depth: number, kind: Kind): Type {
    const isPacked = this.below(4) === 0;
    const { text, members } = this.body(depth, isPacked && kind === "any" ? "plain" : kind);
    const name = this.fresh("S");
    this.declarations.push(`struct ${isPacked ? "__attribute__((packed))" : ""} ${name} { ${text} };`);
    return this.withMembers(`struct ${name}`, members);
  }

  private union(depth: number): Type {
    const { text, members } = this.body(depth, "raw");
    const type = this.withMembers(this.typedef(`union { ${text} } %`), members);
    return { ...type, fill: (x) => `fill_bytes(&${x}, sizeof ${x});` };
  }

  private derived(depth: number): Type {
    const bases = this.some(2, () => {
      const base = { name: this.fresh("B"), isVirtual: this.below(4) === 0, ...this.body(depth - 1 || 1, "any") };
      this.declarations.push(`struct ${base.name} { ${base.text} };`);
      return base;
    });
    const own = this.body(depth, "any");
    const name = this.fresh("D");
    const heads = bases.map((base) => `${base.isVirtual ? "virtual " : ""}${base.name}`);
    const extra = this.pick(["", "virtual void act() {}", "static inline int shared = 1;"]);
    this.declarations.push(`struct ${name} : ${heads.join(", ")} { ${own.text} ${extra} };`);
    const all = [...bases, own].flatMap(({ members }) => members.map((member) => member.name));
    const inherited = bases.flatMap((base) =>
      base.members.map(({ name, type }) => ({
        name: all.indexOf(name) === all.lastIndexOf(name) ? name : `${base.name}::${name}`,
        // Only the object knows where a virtual base is.
        type: base.isVirtual ? { ...type, compiles: false, parts: [] } : type,
      })),
    );
    return { ...this.withMembers(name, [...inherited, ...own.members]), isPlain: false };
  }

  /** A type that can be copied, as a container's elements are. */
  private element(depth: number): Type {
    const type = this.make(depth - 1);
    if (type === BOOL) return BIT;
    if (!type.isArray) return type;
    return this.withMembers(this.typedef(`struct { ${type.name} a; } %`), [{ name: "a", type }]);
  }

  private key(): Type {
    const small = { ...integer("int"), fill: (x: string) => `${x} = below(3);` };
    return this.pick([small, integer("long"), string("std::string"), TEXT]);
  }

  private sequence(template: string, element: Type, insert: string): Type {
    const i = this.fresh("i");
    const item = this.fresh("item");
    const most = INTEGERS.includes(element.name) || element === BIT ? 300 : 4;
    const add = `${element.name} ${item}{}; ${element.fill(item)}`;
    return library(
      `std::${template}<${element.name}>`,
      (x) => `for (int ${i} = below(${most}); ${i}--;) { ${add} ${x}.${insert}(${item}); }`,
      (x) => this.each(`const auto &${item} : ${x}`, element.show(item)),
    );
  }

  private map(template: string, key: Type, value: Type): Type {
    const i = this.fresh("i");
    const k = this.fresh("key");
    const v = this.fresh("value");
    const add = `${key.name} ${k}{}; ${key.fill(k)} ${value.name} ${v}{}; ${value.fill(v)}`;
    return library(
      `std::${template}<${key.name}, ${value.name}>`,
      (x) => `for (int ${i} = below(7); ${i}--;) { ${add} ${x}.emplace(${k}, ${v}); }`,
      (x) =>
        object([["map entries", this.each(`const auto &[${k}, ${v}] : ${x}`, list([key.show(k), value.show(v)]))]]),
    );
  }

  private pair(first: Type, second: Type): Type {
    const members = Object.entries({ first, second }).map(([name, type]) => ({ name, type }));
    const { name, fill, show } = this.withMembers(`std::pair<${first.name}, ${second.name}>`, members);
    return library(name, fill, show);
  }

  private tuple(items: Type[]): Type {
    return library(
      `std::tuple<${items.map(({ name }) => name)}>`,
      (x) => items.map((item, i) => item.fill(`std::get<${i}>(${x})`)).join(" "),
      (x) => list(items.map((item, i) => item.show(`std::get<${i}>(${x})`))),
    );
  }

  private optional(held: Type): Type {
    return library(
      `std::optional<${held.name}>`,
      (x) => `if (below(4)) { ${x}.emplace(); ${held.fill(`(*${x})`)} }`,
      (x) => `if (${x}) { ${held.show(`(*${x})`)} } else put("null");`,
    );
  }

  /** Its two integers cannot be told apart by their values, and so come with their index. */
  private variant(depth: number): Type {
    const vector = this.sequence("vector", this.element(depth), "push_back");
    const all = [integer("short"), string("std::string"), vector, this.record(1, "plain"), integer("unsigned long")];
    const cases = (x: string, body: (type: Type, i: number, held: string) => string) =>
      all.map((type, i) => `case ${i}: { ${body(type, i, `std::get<${i}>(${x})`)} } break;`).join(" ");
    const show = (type: Type, index: number, held: string) =>
      INTEGERS.includes(type.name)
        ? object(Object.entries({ index: put(`"${index}"`), value: type.show(held) }))
        : type.show(held);
    return library(
      `std::variant<${all.map(({ name }) => name)}>`,
      (x) => `switch (below(5)) { ${cases(x, (type, i, held) => `${x}.emplace<${i}>(); ${type.fill(held)}`)} }`,
      (x) => `switch (${x}.index()) { ${cases(x, show)} }`,
    );
  }

  private bitset(size: number): Type {
    const loop = `int bit = 0; bit < ${size}; bit++`;
    return library(
      `std::bitset<${size}>`,
      (x) => `for (${loop}) ${x}[bit] = below(2);`,
      (x) => this.each(loop, BIT.show(`${x}[bit]`)),
    );
  }

  private container(depth: number): Type {
    const element = () => this.element(depth);
    const ordered = () => (this.below(3) ? this.key() : this.pair(this.key(), this.key()));
    return this.pick([
      () => this.sequence("vector", element(), "push_back"),
      () => this.sequence("vector", this.pick([BIT, integer("unsigned char"), integer("char")]), "push_back"),
      () => this.sequence(this.pick(["deque", "list", "forward_list"]), element(), "push_front"),
      () => this.sequence(this.pick(["set", "multiset"]), ordered(), "insert"),
      () => this.sequence(this.pick(["unordered_set", "unordered_multiset"]), this.key(), "insert"),
      () => this.map(this.pick(["map", "multimap"]), ordered(), element()),
      () => this.map(this.pick(["unordered_map", "unordered_multimap"]), this.key(), element()),
      () => this.pair(element(), element()),
      () => this.tuple(this.some(3, element)),
      () => this.optional(this.pick([() => this.record(depth, "any"), () => this.tuple([element()])])()),
      () => this.optional(this.map("map", this.key(), element())),
      () => this.variant(depth),
      () => this.bitset(this.pick([1, 8, 64, 70])),
      () => string(this.pick(["std::string", "std::string_view"])),
    ])();
  }
}
