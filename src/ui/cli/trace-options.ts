/** The flags of `order` and `diagram`. */
import type { Argv, Options } from "yargs";

export interface TraceArguments {
  inputs: string[];
  goal: "min" | "timestamps";
  budget: string;
  pattern?: string[];
  encoding?: string;
  zone?: string[];
  dateOrder?: "ymd" | "mdy" | "dmy";
  year?: string;
  from?: string;
  to?: string;
  replay: boolean;
}

export interface OrderArguments extends TraceArguments {
  output?: string;
  format?: "taz" | "shiviz";
  report?: string;
  races: boolean;
}

export interface DiagramArguments extends TraceArguments {
  output: string;
  script?: string;
  symbols?: string[];
  lanes?: string;
  fold: boolean;
}

/** yargs drops a lone dash from a list of positionals. No argument can hold a NUL. */
const DASH = "\0";
export const protectDashes = (all: string[]): string[] =>
  all[0] === "order" || all[0] === "diagram" ? all.map((each) => (each === "-" ? DASH : each)) : all;
const restore = (text: string): string => (text === DASH ? "-" : text);

/** Of a flag that is repeated, the last counts. */
const single = (describe: string): Options => ({
  type: "string",
  requiresArg: true,
  describe,
  coerce: (given: string | string[]) => restore([given].flat().at(-1)!),
});
const repeated = (describe: string): Options => ({ type: "string", array: true, nargs: 1, describe });

const withInputs = (command: Argv): Argv =>
  command
    .parserConfiguration({ "duplicate-arguments-array": true, "dot-notation": false })
    .positional("inputs", {
      type: "string",
      describe:
        "Recordings, logs, exported spans, strace output, TAZ JSON, packet captures, or folders of them. HOST=FILE names a file's host",
      coerce: (all: string[]) => all.map(restore),
    })
    .options({
      goal: {
        ...single("Follow the timestamps, or make the clocks least"),
        choices: ["timestamps", "min"],
        default: "timestamps",
      },
      budget: { ...single("The time for optimising. The order is causal in any case"), default: "30s" },
      pattern: repeated('The layout of a text log, as in "%d [%t] %-5p %m%n"; may be repeated'),
      encoding: single("Of files that are not UTF-8 or UTF-16, as in windows-1252"),
      zone: repeated(
        "For times that state none, as in Europe/Paris or +01:00. HOST=ZONE is for one host; may be repeated",
      ),
      "date-order": { ...single("Of dates such as 10/03/2024"), choices: ["dmy", "mdy", "ymd"] },
      year: single("In which the logs that have no years begin"),
      from: single("Only a recording's events from this clock on, as in 1.5s"),
      to: single("Only a recording's events up to this clock"),
      replay: {
        type: "boolean",
        default: true,
        describe: "Replay a recording for its programs' output; --no-replay runs nothing",
      },
    })
    .epilogue(
      "Exit status: 0 fine; 1 no causal order exists; 2 wrong usage or input; 3 a recording is damaged or diverged; 4 no order was found within the budget.",
    );

export const orderOptions = (command: Argv): Argv<OrderArguments> =>
  withInputs(command)
    .options({
      output: { ...single("The file to write; by default, standard output"), alias: "o" },
      format: { ...single("By default shiviz for a file named *.shiviz, else taz"), choices: ["taz", "shiviz"] },
      report: single("Also write the figures and the races to this file, as JSON"),
      races: { type: "boolean", default: false, describe: "List the message races" },
    })
    .example("$0 order client.strace server.strace lo.pcap -o run.json", "") as unknown as Argv<OrderArguments>;

export const diagramOptions = (command: Argv): Argv<DiagramArguments> =>
  withInputs(command)
    .options({
      output: { ...single("The file to write: *.html or *.svg"), alias: "o", demandOption: true },
      script: { ...single("Check the recording with this script, and show its hits and violations"), alias: "x" },
      symbols: repeated("For the script: a separate debug file, or a folder of them; may be repeated"),
      lanes: single('The hosts or threads to show, separated by commas, or "all"'),
      fold: { type: "boolean", default: false, describe: "Fold each run of local events into one" },
    })
    .example("$0 diagram logs/ -x ring.friday -o ring.html", "") as unknown as Argv<DiagramArguments>;
