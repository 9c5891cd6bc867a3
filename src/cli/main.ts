/** Runs the command line, and ends the process with its status. */
import { writeSync } from "node:fs";
import { Status, UserError, errorCode, reason } from "../support/errors.js";
import { isOn } from "../support/fast-paths.js";
import { printable } from "../support/text.js";

/** `record -o LOGS -- PROGRAM`, perhaps with a name. Loading yargs would double the time until that program starts. */
function plainRecord([command, ...rest]: string[]): { output: string; name?: string; program: string[] } | undefined {
  const end = rest.indexOf("--");
  const [flag, output, nameFlag, name] = rest.slice(0, end);
  const isPlain = command === "record" && flag === "-o" && (end === 2 || (end === 4 && nameFlag === "--name"));
  const isWord = (text = "word"): boolean => /^[\w./]/.test(text);
  return isPlain && isWord(output) && isWord(name)
    ? { output: output!, name, program: rest.slice(end + 1) }
    : undefined;
}

async function main(all: string[]): Promise<number> {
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
