/** Runs friday on a real pty, and reads the screen as a terminal would draw it. */
import xterm from "@xterm/headless";
import { spawn } from "node-pty";
import { onTestFinished } from "vitest";
import { FRIDAY, until } from "./friday";

const RECENT_ROWS = 1000;

export const control = (letter) => String.fromCharCode(letter.charCodeAt(0) & 0x1f);

export function openTerminal(parameters, env = {}, size = { cols: 100, rows: 30 }) {
  const screen = new xterm.Terminal({ ...size, scrollback: 200_000, allowProposedApi: true });
  const pty = spawn(process.execPath, [FRIDAY, ...parameters], {
    ...size,
    name: "xterm-256color",
    env: { ...process.env, ...env },
  });
  let exited = false;
  const done = new Promise((resolve) => pty.onExit(resolve)).finally(() => (exited = true));
  let received = "";
  pty.onData((data) => {
    received += data;
    screen.write(data);
  });
  onTestFinished(() => exited || pty.kill("SIGKILL"));

  function rows(count = Infinity) {
    const { active } = screen.buffer;
    const length = Math.min(count, active.length);
    return Array.from({ length }, (_, i) => active.getLine(active.length - length + i));
  }

  /** All that has been printed, or that many of the last rows. */
  function text(count) {
    return rows(count)
      .map((row) => (row.isWrapped ? "" : "\n") + row.translateToString(true))
      .join("")
      .replace(/ +$/gm, "")
      .trim();
  }
  const shows = (pattern) =>
    until(
      () => pattern.test(text(RECENT_ROWS)),
      () => text(RECENT_ROWS),
    );
  const idle = () => shows(/\(friday\)\nnode .*$/);

  /** Types a line and Enter, and gives what is printed from then until the next prompt. */
  async function enter(keys) {
    await idle();
    const start = text().lastIndexOf("(friday)");
    pty.write(`${keys}\r`);
    await until(() => /^\(friday\).*\n[^]*\(friday\)\nnode .*$/.test(text().slice(start)), text);
    return text().slice(start).split("\n").slice(0, -2).join("\n");
  }

  /** The colour in which the last row that holds this text shows its first character. */
  function colourOf(wanted) {
    const row = rows().findLast((each) => each.translateToString().includes(wanted));
    return row.getCell(row.translateToString().indexOf(wanted)).getFgColor();
  }

  function resize(cols, height) {
    screen.resize(cols, height);
    pty.resize(cols, height);
  }
  const paste = (pasted) => pty.write(screen.modes.bracketedPasteMode ? `\x1b[200~${pasted}\x1b[201~` : pasted);
  return { pty, screen, done, text, shows, idle, enter, colourOf, resize, paste, raw: () => received };
}
