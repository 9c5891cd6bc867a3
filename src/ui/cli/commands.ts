/** The command line. Each command loads what it needs only when it runs, so that it starts quickly. */
import { readFileSync } from "node:fs";
import yargs, { type Argv } from "yargs";
import { Status, UserError } from "../../support/errors.js";
import { parseDuration } from "../../support/time.js";
import { extractStartup } from "./startup.js";
import { diagramOptions, orderOptions, protectDashes } from "./trace-options.js";

const NODES = { type: "string", requiresArg: true, describe: "Only these nodes, as in 1,4-6" } as const;
const SYMBOLS = { type: "string", describe: "A separate debug file, or a folder of them; may be repeated" } as const;
const JSON_OUTPUT = { type: "boolean", default: false, describe: "Print JSON instead of text" } as const;
const SEARCH_BUDGET = "60s";
const STATUSES = `Exit status: 0 fine; 1 an invariant or assertion was violated; 2 wrong usage, input or script; 3 the recording is damaged, was cut short, or diverged; 4 an invariant was never evaluated, or not decided within the budget.`;

const withRecording = (command: Argv): Argv<{ logs: string }> =>
  command.positional("logs", { type: "string", demandOption: true, describe: "The folder of the recording" });

/** Gives the exit status. */
export async function runCommand(all: string[]): Promise<number> {
  const separator = all.includes("--") && all[0] === "record" ? all.indexOf("--") : all.length;
  const program = all.slice(separator + 1);
  const { rest, startup, symbols, env } = extractStartup(all.slice(0, separator));
  const { version } = JSON.parse(readFileSync(new URL("../../../../package.json", import.meta.url), "utf8")) as {
    version: string;
  };
  let status: number = Status.fine;
  const run =
    <Arguments>(work: (argv: Arguments) => Promise<number>) =>
    async (argv: Arguments): Promise<void> => {
      status = await work(argv);
    };

  await yargs(protectDashes(rest))
    .scriptName("friday")
    .usage("A replay debugger for distributed systems.\n\nUsage: $0 <command> [options]")
    .command(
      "record",
      "Run programs, and record them",
      (command) =>
        command
          .usage("$0 record -o LOGS [--name NAME] -- PROGRAM ARGS...\n$0 record -o LOGS --procfile FILE [--for 30s]")
          .options({
            output: {
              alias: "o",
              type: "string",
              requiresArg: true,
              demandOption: true,
              describe: "The folder to record into. Many recorders may share it",
            },
            name: {
              type: "string",
              requiresArg: true,
              describe: "The node's name; by default, the program's",
              conflicts: "procfile",
            },
            procfile: { type: "string", requiresArg: true, describe: 'Start a node for each "name: command" line' },
            env: {
              type: "string",
              describe: "Add the variables in this file, in place of the .env beside a Procfile; may be repeated",
            },
            port: {
              type: "string",
              requiresArg: true,
              describe: "$PORT for the Procfile's first line; each further line gets 100 more",
            },
            for: { type: "string", requiresArg: true, describe: "Stop the programs after this long, as in 30s" },
            threads: {
              type: "string",
              requiresArg: true,
              choices: ["serial", "parallel"],
              describe: "Threads take turns (the default), or run freely and need `friday reconstruct` afterwards",
            },
            paths: {
              type: "string",
              requiresArg: true,
              choices: ["software", "pt"],
              describe:
                "With parallel threads, also record the paths of programs from `friday cc`, or have Intel PT do it",
            },
            "all-cpu-features": {
              type: "boolean",
              describe: "Let the program see AVX-512, AVX10, AMX and APX, which its replay then needs too",
            },
            "until-failure": {
              type: "string",
              requiresArg: true,
              conflicts: "procfile",
              describe: "Run up to this many times, and keep the first run that fails or that --for has to stop",
            },
          })
          .example("$0 record -o logs/ -- ./server 8000", "")
          .epilogue("With a PROGRAM, its input, output, signals and exit status pass through."),
      run(async (options) =>
        (await import("./record.js")).record({ ...options, env: env.length > 0 ? env : undefined }, program),
      ),
    )
    .command(
      "replay <logs>",
      "Open the console on a recording",
      (command) =>
        withRecording(command)
          .options({
            nodes: NODES,
            symbols: SYMBOLS,
            x: { type: "string", describe: "Run the commands in this file first" },
            ex: { type: "string", describe: "Run this command first (also -ex); may be repeated" },
            batch: { type: "boolean", default: false, describe: "Exit after the -x and -ex commands" },
          })
          .example('$0 replay logs/ -ex "watch successor" -ex continue', "")
          .epilogue(`With --batch: ${STATUSES}`),
      run(async ({ logs: folder, nodes, batch }) => {
        const { replay, replayBatch } = await import("./session-commands.js");
        return (batch ? replayBatch : replay)({ folder, nodes, symbols }, startup);
      }),
    )
    .command(
      "check <logs> <script>",
      "Run a script over a recording, and give a verdict",
      (command) =>
        withRecording(command)
          .positional("script", { type: "string", demandOption: true, describe: "A file of console commands" })
          .options({
            nodes: NODES,
            symbols: SYMBOLS,
            json: JSON_OUTPUT,
            junit: { type: "string", requiresArg: true, describe: "Also write a JUnit report to this file" },
            "all-orders": { type: "boolean", describe: "Also judge the watch invariants in every causal ordering" },
            budget: {
              type: "string",
              requiresArg: true,
              implies: "all-orders",
              describe: `The time for searching the orderings of each invariant; by default ${SEARCH_BUDGET}`,
            },
          })
          .example("$0 check logs/ ring.friday --junit report.xml", "")
          .epilogue(STATUSES),
      run(async ({ logs: folder, nodes, script, json, junit, allOrders, budget = SEARCH_BUDGET }) => {
        const allOrdersBudget = allOrders ? parseDuration(budget) / 1000 : undefined;
        const { check } = await import("./session-commands.js");
        return check({ folder, nodes, symbols }, { script, json, junit, allOrdersBudget });
      }),
    )
    .command(
      "verify <logs>",
      "Confirm that a recording replays exactly",
      (command) => withRecording(command).options({ nodes: NODES }).epilogue(STATUSES),
      run(async ({ logs: folder, nodes }) => (await import("./session-commands.js")).verify({ folder, nodes })),
    )
    .command(
      "reconstruct <logs>",
      "Find a schedule for threads that were recorded in parallel",
      (command) =>
        withRecording(command)
          .options({
            method: {
              type: "string",
              requiresArg: true,
              choices: ["search", "solve"],
              describe: "Try preemptions (the default), or solve the threads' paths with z3",
            },
            model: {
              type: "string",
              requiresArg: true,
              choices: ["sc", "tso", "pso"],
              describe: "The memory model to solve under; by default tso, which is x86's",
            },
            predict: {
              type: "boolean",
              default: false,
              describe:
                "Look for a schedule in which a run that passed fails an assertion, deadlocks, or follows a bad pointer",
            },
            output: {
              alias: "o",
              type: "string",
              requiresArg: true,
              describe: "The new folder for a predicted run; by default LOGS-predicted",
            },
            nodes: NODES,
            symbols: SYMBOLS,
            budget: {
              type: "string",
              requiresArg: true,
              default: "5m",
              describe: "The time for searching or solving. Searching again goes on from where it was",
            },
            exact: {
              type: "boolean",
              default: false,
              describe: "Accept no schedule in which a thread sleeps for another time",
            },
            json: JSON_OUTPUT,
          })
          .example("$0 reconstruct logs/ --budget 30s", "")
          .epilogue(
            "Exit status: 0 every node has a schedule, or a failure is predicted; 1 no such schedule exists, or no failure is found within the stated scope; 2 wrong usage or input; 3 the recording is damaged, was cut short, or diverged; 4 undecided: out of budget, or something has no model.",
          ),
      run(async ({ logs: folder, nodes, json, exact, budget, method, model, predict, output }) => {
        const options = { folder, nodes, symbols, json, exact, method, model, predict, output };
        return (await import("./reconstruct.js")).reconstruct({ ...options, budget: parseDuration(budget) });
      }),
    )
    .command("cc", "Compile with clang, for recording and solving paths", (command) =>
      command
        .usage("$0 cc CLANG-ARGS...")
        .example("$0 cc -g -pthread -o server server.c", "")
        .epilogue("The arguments and the exit status are clang's. FRIDAY_CLANG names another clang, such as clang++."),
    )
    .command(
      "info <logs>",
      "Describe a recording and its nodes",
      (command) => withRecording(command).options({ json: JSON_OUTPUT }),
      run(async ({ logs, json }) => (await import("./info.js")).info(logs, json)),
    )
    .command(
      "order <inputs..>",
      "Put the events of recordings, traces and logs in causal order",
      orderOptions,
      run(async (options) => (await import("./order.js")).order(options)),
    )
    .command(
      "diagram <inputs..>",
      "Draw recordings, traces and logs as a space-time diagram",
      diagramOptions,
      run(async (options) => (await import("./diagram.js")).diagram(options)),
    )
    .command(
      "demo",
      "Record an example, and catch its bug",
      (command) =>
        command.options({
          output: { alias: "o", type: "string", requiresArg: true, describe: "Keep the recording in this new folder" },
        }),
      run(async ({ output }) => (await import("./demo.js")).demo(output)),
    )
    .command(
      "doctor",
      "Check that this machine can record and replay",
      {},
      run(async () => (await import("./doctor.js")).doctor()),
    )
    .demandCommand(1, "Name a command.")
    .recommendCommands()
    .strict()
    .parserConfiguration({ "duplicate-arguments-array": false, "dot-notation": false })
    .locale("en")
    .version(version)
    .alias("help", "h")
    .exitProcess(false)
    .fail((message, error) => {
      if (error && error.name !== "YError") throw error;
      const command = /^(record|replay|check|verify|reconstruct|info|order|diagram|demo|doctor)$/.test(all[0] ?? "")
        ? ` ${all[0]}`
        : "";
      const hint = command === " record" && message.startsWith("Unknown arg") ? ' Put "--" before the program.' : "";
      const unknown =
        !command && all[0] && !all[0].startsWith("-")
          ? `Unknown command "${all[0]}". ${message.startsWith("Did") ? message : ""}`
          : message;
      throw new UserError(`${unknown.trim().replace(/(?<![.?])$/, ".")}${hint} See "friday${command} --help".`);
    })
    .parseAsync();
  return status;
}
