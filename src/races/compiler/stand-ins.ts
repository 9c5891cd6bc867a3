/** Has a module call the functions of runtime/callbacks.c, in place of those of the libraries that they stand in for. */
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";

const STAND_INS: Record<string, string> = {
  pthread_once: "friday_once",
  _ZNSt6thread15_M_start_threadESt10unique_ptrINS_6_StateESt14default_deleteIS1_EEPFvvE: "friday_start_thread",
  _ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE: "friday_condition_wait",
};

/**
 * `std::call_once` passes its function through two thread-local variables of libstdc++ to `__once_proxy`, which calls
 * the second. The module gets its own of all three, which the linker merges with those of other modules.
 */
const ONCE_VARIABLE =
  /^@(_ZSt15__once_callable|_ZSt11__once_call) = external thread_local (?:\w+ )*?global (.*), align 8/gm;
const ONCE_PROXY = /^declare .*@__once_proxy\(\).*$/m;

function withOwnCallOnce(text: string): string {
  const type = [...text.matchAll(ONCE_VARIABLE)].find(([, name]) => name === "_ZSt11__once_call")?.[2];
  if (!type || !ONCE_PROXY.test(text)) return text;
  const proxy = [
    "define internal void @__once_proxy() uwtable {",
    `  %1 = load ${type}, ${type === "ptr" ? type : `${type}*`} @_ZSt11__once_call, align 8`,
    "  call void %1()",
    "  ret void",
    "}",
  ];
  return text
    .replace(ONCE_VARIABLE, "@$1 = weak dso_local thread_local global $2 null, align 8")
    .replace(ONCE_PROXY, proxy.join("\n"))
    .replace(/@_ZSt\d+__(once_call(?:able)?)\b/g, "@friday_$1");
}

export function withStandIns(text: string): string {
  for (const [name, own] of Object.entries(STAND_INS))
    if (new RegExp(`^declare .*@${name}\\(`, "m").test(text))
      text = text
        .replace(new RegExp(`^(declare )extern_weak (?=.*@${name}\\()`, "m"), "$1")
        .replace(new RegExp(`@${name}(?![\\w.$])`, "g"), `@${own}`);
  return withOwnCallOnce(text);
}

/** Whether an object or a static library of this link job calls a stand-in. */
export function needsStandIns(job: string[]): boolean {
  const folders = job.flatMap((word, i) => (word === "-L" ? job[i + 1]! : word.startsWith("-L") ? word.slice(2) : []));
  const filesOf = (word: string): string[] => {
    if (word.startsWith("@") && existsSync(word.slice(1))) return readFileSync(word.slice(1), "utf8").split(/["\s]+/);
    if (!word.startsWith("-l")) return [word];
    return folders.map((folder) => join(folder, word[2] === ":" ? word.slice(3) : `lib${word.slice(2)}.a`));
  };
  return [
    ...new Set(
      job
        .slice(1)
        .filter((_, i) => job[i] !== "-o")
        .flatMap(filesOf),
    ),
  ].some((file) => {
    if (/^\/(usr\/)?(bin|lib)/.test(file) || !statSync(file, { throwIfNoEntry: false })?.isFile()) return false;
    const bytes = readFileSync(file);
    // A thin archive holds only the names of its members.
    return (
      bytes.subarray(0, 7).toString() === "!<thin>" || Object.values(STAND_INS).some((name) => bytes.includes(name))
    );
  });
}
