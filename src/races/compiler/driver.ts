/**
 * `friday cc`, a drop-in replacement for clang.
 *
 * `clang -###` lists the jobs that it would run for the arguments, so none of those has to be understood here. Each
 * compilation is split in two after the optimiser: the first half writes IR, instrument.ts adds to it, and the second
 * half generates code with no further passes. The link gets the runtime as one more object, and if the program needs
 * them the stand-ins for library functions. Other jobs run as they are.
 */
import { spawnSync } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { UserError, errorCode, reason } from "../../support/errors.js";
import { makeWorkspaceFolder } from "../../support/temporary.js";
import { instrument } from "./instrument.js";
import { needsStandIns, withStandIns } from "./stand-ins.js";

const RUNTIME = fileURLToPath(new URL("../runtime/runtime.o", import.meta.url));
const STAND_INS = fileURLToPath(new URL("../runtime/callbacks.c", import.meta.url));
const GENERATES_CODE = ["-emit-obj", "-S"];
/** The solver does not support vector instructions. */
const DROPPED_FLAGS = ["-vectorize-loops", "-vectorize-slp"];
const REFUSED_FLAGS: [RegExp, string][] = [
  [/^-shared$/, "friday cc builds programs and static libraries. Build a shared library with clang itself."],
  [/^-flto(=.*)?$/, "friday cc cannot be used with -flto, as the code must stay as it was when its IR was kept."],
  [/^-fsanitize=/, "friday cc cannot be used with -fsanitize."],
  [/^(i[3-6]86-|.*-gnux32$)/, "friday cc builds only for x86-64."],
];

function run([program, ...parameters]: string[]): number {
  const { status, error } = spawnSync(program!, parameters, { stdio: "inherit" });
  if (error) throw new UserError(`cannot run ${program}: ${reason(error)}`);
  return status ?? 1;
}

/** The command line of each job. Empty if clang has none to run, or rejects the arguments. */
function jobsOf(clang: string, parameters: string[], folder: string): string[][] {
  const env = { ...process.env, TMPDIR: folder };
  const { stderr, error, status } = spawnSync(clang, ["-###", ...parameters], { encoding: "utf8", env });
  if (errorCode(error) === "ENOENT")
    throw new UserError(`friday cc needs ${clang}, which is not installed. On Debian: apt-get install clang`);
  if (error) throw new UserError(`cannot run ${clang}: ${reason(error)}`);
  if (status !== 0 || /^[\w+.-]+: error:/m.test(stderr)) return [];
  for (const [warning] of stderr.matchAll(/^[\w+.-]+: warning:.*\n/gm)) process.stderr.write(warning);
  return [...stderr.matchAll(/^(?: "(?:[^"\\]|\\.)*")+$/gm)].map(([job]) =>
    [...job.matchAll(/"((?:[^"\\]|\\.)*)"/g)].map(([, word]) => word!.replace(/\\(.)/g, "$1")),
  );
}

/** A `-cc1` job ends in `-o OUTPUT -x LANGUAGE SOURCE`. */
function compile(job: string[], folder: string): number {
  const flags = job.slice(0, -5).filter((word) => !DROPPED_FLAGS.includes(word));
  const output = job.at(-4)!;
  const language = job.at(-2)!;
  const source = job.at(-1)!;
  const ir = join(folder, "module.ll");
  const hasLines = flags.some((word) => word.startsWith("-debug-info-kind="));
  const status = run([
    ...flags.map((word) => (GENERATES_CODE.includes(word) ? "-emit-llvm" : word)),
    ...(hasLines ? [] : ["-debug-info-kind=line-tables-only", "-dwarf-version=5"]),
    ...["-o", ir, "-x", language, source],
  ]);
  if (status !== 0) return status;
  writeFileSync(ir, instrument(withStandIns(readFileSync(ir, "latin1"))), "latin1");
  return run([...flags, "-disable-llvm-passes", "-o", output, "-x", "ir", ir]);
}

function runJob(job: string[], folder: string): number {
  const isCompilation = job[1] === "-cc1" && job.some((word) => GENERATES_CODE.includes(word));
  const isLink = job.includes("elf_x86_64") && !job.includes("-r");
  if (isCompilation && job.at(-5) === "-o" && job.at(-2) !== "ir") return compile(job, folder);
  if (!isLink) return run(job);
  const objects = needsStandIns(job) ? [join(folder, "callbacks.o")] : [];
  const status = objects[0] ? cc(["-O1", "-fPIE", "-fexceptions", "-c", "-o", objects[0], "-x", "c", STAND_INS]) : 0;
  return status || run(job.toSpliced(job.indexOf("-o") + 2, 0, RUNTIME, ...objects));
}

/** Returns clang's exit status. */
export function cc(parameters: string[]): number {
  const clang = process.env.FRIDAY_CLANG || "clang";
  const folder = makeWorkspaceFolder();
  try {
    const jobs = parameters.includes("-###") ? [] : jobsOf(clang, parameters, folder);
    if (jobs.length === 0) return run([clang, ...parameters]);
    for (const [pattern, message] of REFUSED_FLAGS)
      if (jobs.flat().some((word) => pattern.test(word))) throw new UserError(message);
    for (const job of jobs) {
      const status = runJob(job, folder);
      if (status !== 0) return status;
    }
    return 0;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
