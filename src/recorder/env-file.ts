/**
 * Reads .env files as foreman does. The dotenv libraries do not: they cut a value at "#", trim it, and join lines.
 * Where foreman drops a line in silence, this accepts it if its meaning is plain, and otherwise warns.
 */
import { statSync } from "node:fs";
import { UserError } from "../support/errors.js";
import { readTextFile } from "../support/text.js";

export interface Variable {
  value: string;
  /** For messages, as FILE:LINE. */
  origin: string;
}

export type Variables = Map<string, Variable>;
type Warn = (message: string) => void;

/** The kernel's limit for NAME=VALUE and its NUL. */
const MAX_VARIABLE_SIZE = 128 * 1024;

function unquote(text: string): string | undefined {
  const [, quote, body] = /^(['"])([^]*)\1$/.exec(text) ?? /^(['"])([^]*?)\1[ \t]+(?:#[^]*)?$/.exec(text) ?? [];
  return quote === '"' ? body!.replaceAll("\\n", "\n").replace(/\\([^\n])/g, "$1") : body;
}

export function parseEnvFile(text: string, file: string, warn: Warn): Variables {
  const variables: Variables = new Map();
  for (const [index, line] of text.split("\n").entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const origin = `${file}:${index + 1}`;
    const [, name, written] = /^\s*(?:export[ \t]+)?(\w+)=([^]*)$/.exec(line) ?? [];
    // The messages quote nothing, as these files hold secrets.
    if (name === undefined || written === undefined) {
      warn(`${origin}: this line is ignored, as it is not NAME=VALUE with no space around the "=".`);
      continue;
    }
    if (Buffer.byteLength(`${name}=${written}`) >= MAX_VARIABLE_SIZE)
      throw new UserError(`${origin}: a variable must be shorter than ${MAX_VARIABLE_SIZE >> 10} KiB`);
    const value = unquote(written);
    if (value === undefined && /^['"]/.test(written) && !written.includes(written[0]!, 1))
      warn(
        `${origin}: the quote is not closed, so it is part of ${name}. For a line break, write \\n in double quotes.`,
      );
    else if (value === undefined && /\s(#|$)/.test(written))
      warn(`${origin}: the comment or space at the end is part of ${name}, as in foreman. Put the value in quotes.`);
    variables.set(name, { value: value ?? written, origin });
  }
  return variables;
}

export function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Each of `lists` is a file, or several with commas between them. Later files win. */
export function readEnvFiles(lists: string[], warn: Warn, locate = (file: string): string => file): Variables {
  const files = lists.flatMap((list) => (isFile(list) ? list : list.split(",")));
  if (files.includes("")) throw new UserError("--env takes files, and none of their names may be empty.");
  return new Map(files.flatMap((file) => [...parseEnvFile(readTextFile(locate(file)), file, warn)]));
}

export const valuesOf = (variables: Variables): Record<string, string> =>
  Object.fromEntries([...variables].map(([name, { value }]) => [name, value]));
