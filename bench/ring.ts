/** Records rings of the Chord example. */
import { buildProgram, recordSystem } from "./systems.js";

const FIRST_PORT = 17_400;
const RESTARTED = 3;
const MINUTE = 60;

export const chordProgram = (): string => buildProgram("chord", "examples/chord");

/** The command of each node. All others join through the first. */
function ringCommands(nodes: number, flagsOf: (index: number) => string): string[] {
  const chord = chordProgram();
  return Array.from({ length: nodes }, (_, i) => {
    const join = i === 0 ? "" : `--join ${FIRST_PORT}`;
    return `${chord} --port ${FIRST_PORT + i} ${join} ${flagsOf(i)}`;
  });
}

/** The nodes have evenly spaced ids, and the first is also a client of the ring. Returns the recording's folder. */
export function recordRingWithClient(nodes: number, seconds: number): Promise<string> {
  const commands = ringCommands(nodes, (i) => `--id ${2000 + 4000 * i} ${i === 0 ? "--client 1000,20000,45000" : ""}`);
  return recordSystem("ring", commands, { duration: `${seconds}s` });
}

/** Each node stabilises once a second. Every minute three are stopped and started again. Returns the folder. */
export async function recordRingWithRestarts(nodes: number, seconds: number): Promise<string> {
  const name = `ring-${nodes}-${seconds}`;
  const delay = (i: number): string => (i === 0 ? "" : `--delay ${Math.floor((10_000 * i) / nodes)}`);
  const commands = ringCommands(nodes, (i) => `--period 1000 ${delay(i)}`);
  const lasting = commands.slice(0, -RESTARTED);
  const restart = async (): Promise<void> => {
    for (let left = seconds; left > 0; left -= MINUTE) {
      const duration = `${Math.min(left, MINUTE)}s`;
      await recordSystem(name, commands.slice(-RESTARTED), { duration, firstNode: lasting.length + 1 });
    }
  };
  const [logs] = await Promise.all([recordSystem(name, lasting, { duration: `${seconds}s` }), restart()]);
  return logs;
}
