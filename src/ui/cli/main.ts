/** Runs the command line, and ends the process with its status. */
import { writeSync } from "node:fs";
import { Status, UserError, errorCode, reason } from "../../support/errors.js";
import { isOn } from "../../support/fast-paths.js";
import { printable } from "../../support/text.js";
import type { RecordOptions } from "./record.js";

/** The flags that `plainRecord` takes, each with its option and the values that are certainly valid. */
const PLAIN_FLAGS: Record<string, [keyof RecordOptions, RegExp]> = {
  "-o": ["output", /^[\w./]/],
  "--name": ["name", /^[\w./]/],
  "--threads": ["threads", /^(serial|parallel)$/],
  "--paths": ["paths", /^(software|pt)$/],
};

/**
 * Parses the common form `record -o LOGS [FLAGS] -- PROGRAM` without yargs, whose loading would double the time until
 * the program starts. Gives undefined for anything else, which then goes through yargs.
 */
function plainRecord([command, ...rest]: string[]): (RecordOptions & { program: string[] }) | undefined {
  const end = rest.indexOf("--");
  if (command !== "record" || rest[0] !== "-o" || end % 2 !== 0) return undefined;
  const options = { output: "", program: rest.slice(end + 1) };
  for (let i = 0; i < end; i += 2) {
    const [option, pattern] = Object.hasOwn(PLAIN_FLAGS, rest[i]!) ? PLAIN_FLAGS[rest[i]!]! : [];
    if (!pattern?.test(rest[i + 1]!)) return undefined;
    Object.assign(options, { [option!]: rest[i + 1] });
  }
  return options;
}

async function main(all: string[]): Promise<number> {
  if (all[0] === "cc" && !(all.length === 2 && /^(--help|-h)$/.test(all[1]!)))
    return (await import("../../races/compiler/driver.js")).cc(all.slice(1));
  const plain = isOn("START") ? plainRecord(all) : undefined;
  return plain
    ? (await import("./record.js")).record(plain, plain.program)
    : (await import("./commands.js")).runCommand(all);
}

let outputError: unknown;
// `record` shares its output with the program, and must not change its flags by making a stream of it.
if (process.argv[2] !== "record") process.stdout.on("error", (error) => (outputError ??= error));
try {
  process.exitCode = await main(process.argv.slice(2));
} catch (error) {
  if (!(error instanceof UserError)) throw error;
  writeSync(2, `friday: ${printable(error.message)}\n`);
  process.exitCode = error.status;
}
// Standard input may still be open, and must not keep the process alive.
await new Promise((resolve) => process.stdout.write("", () => setImmediate(resolve)));
if (outputError && !["EPIPE", "EIO"].includes(errorCode(outputError) ?? "")) {
  writeSync(2, `friday: cannot write the output: ${reason(outputError)}\n`);
  process.exitCode = Status.usage;
}
process.exit();
