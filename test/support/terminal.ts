/** Runs friday on a real pty, and reads the screen as a terminal would draw it. */
import xterm from "@xterm/headless";
import { spawn } from "node-pty";
import { onTestFinished } from "vitest";
import { FRIDAY, until } from "./friday";

export function openTerminal(parameters, env = {}) {
  const size = { cols: 100, rows: 30 };
  const screen = new xterm.Terminal({ ...size, scrollback: 100_000, allowProposedApi: true });
  const pty = spawn(process.execPath, [FRIDAY, ...parameters], {
    ...size,
    name: "xterm-256color",
    env: { ...process.env, ...env },
  });
  let exited = false;
  const done = new Promise((resolve) => pty.onExit(resolve)).finally(() => (exited = true));
  pty.onData((data) => screen.write(data));
  onTestFinished(() => exited || pty.kill("SIGKILL"));

  function text() {
    const { active } = screen.buffer;
    const rows = Array.from({ length: active.length }, (_, i) => active.getLine(i));
    return rows
      .map((row) => (row.isWrapped ? "" : "\n") + row.translateToString(true))
      .join("")
      .replace(/ +$/gm, "")
      .trim();
  }
  const shows = (pattern) => until(() => pattern.test(text()), text);
  const idle = () => shows(/\(friday\)\nnode .*$/);

  /** Types a line and Enter, and gives what is printed from then until the next prompt. */
  async function enter(keys) {
    await idle();
    const start = text().lastIndexOf("(friday)");
    pty.write(`${keys}\r`);
    await until(() => /^\(friday\).*\n[^]*\(friday\)\nnode .*$/.test(text().slice(start)), text);
    return text().slice(start).split("\n").slice(0, -2).join("\n");
  }
  return { pty, done, text, shows, idle, enter };
}
