/** `friday demo`: builds, records and checks the example that `examples/demo.json` describes. */
import { spawnSync } from "node:child_process";
import { createSocket } from "node:dgram";
import { cpSync, existsSync, mkdtempSync, readFileSync, readdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { paint } from "../screen/screen.js";
import { recordProcfile } from "../../recorder/record-procfile.js";
import { Status, UserError } from "../../support/errors.js";
import { parseDuration } from "../../support/time.js";
import { check, replay } from "./session-commands.js";

interface Demo {
  title: string;
  folder: string;
  /** A shell command. */
  build: string;
  /** The Procfile is given as $PORT the first of this many free UDP ports. */
  ports: number;
  variables: Record<string, string>;
  duration: string;
  script: string;
  suggestions: string[];
}

const EXAMPLES = fileURLToPath(new URL("../../../../examples", import.meta.url));
/** Below the range from which the kernel hands out ports. */
const PORT_RANGE = { first: 20000, size: 10000 };

const announce = (text: string): boolean => process.stdout.write(paint(text, "heading"));

const isFree = (port: number): Promise<boolean> =>
  new Promise((resolve) => {
    const socket = createSocket("udp4");
    socket
      .on("error", () => socket.close(() => resolve(false)))
      .bind(port, "127.0.0.1", () => socket.close(() => resolve(true)));
  });

async function freePorts(count: number): Promise<number> {
  for (let tries = 0; tries < 20; tries++) {
    const first = PORT_RANGE.first + Math.floor(Math.random() * PORT_RANGE.size);
    if ((await Promise.all(Array.from({ length: count }, (_, i) => isFree(first + i)))).every(Boolean)) return first;
  }
  throw new UserError("found no free UDP ports on the loopback interface");
}

export async function demo(output: string | undefined): Promise<number> {
  const example = JSON.parse(readFileSync(join(EXAMPLES, "demo.json"), "utf8")) as Demo;
  if (output !== undefined && existsSync(output) && readdirSync(output).length > 0)
    throw new UserError(`${output} is not empty. Name a new folder.`);
  // A copy, as the package's own folder may be read-only.
  const work = mkdtempSync(join(tmpdir(), "friday-demo-"));
  const folder = output ?? join(work, "logs");
  cpSync(join(EXAMPLES, example.folder), work, { recursive: true });
  const build = spawnSync(example.build, { shell: true, cwd: work, encoding: "utf8" });
  if (build.status !== 0)
    throw new UserError(`the demo needs a C compiler, and "${example.build}" failed: ${build.stderr.trim()}`);

  announce(`Recording ${example.title} for ${example.duration}`);
  const variables = { ...example.variables, PORT: String(await freePorts(example.ports)) };
  const { interrupted } = await recordProcfile({
    folder,
    procfile: join(work, "Procfile"),
    duration: parseDuration(example.duration),
    variables,
  });
  if (interrupted) throw new UserError(`the demo was interrupted. What it recorded is in ${folder}`);

  announce(`\nReplaying all nodes together, and checking ${example.script}`);
  const status = await check({ folder }, { script: join(work, example.script) });
  if (status === Status.fine) throw new UserError("the demo's bug did not show in this run", Status.undecided);
  if (status !== Status.violated) return status;

  announce(`\nThat is the planted bug. To explore the run: friday replay ${folder}`);
  process.stdout.write(example.suggestions.map((command) => `  ${command}\n`).join(""));
  if (!process.stdin.isTTY || !process.stdout.isTTY) return Status.fine;
  return replay({ folder }, []);
}
