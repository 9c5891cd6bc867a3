/** The environment of each line of a Procfile: the caller's, then that of the .env files, then PORT and PS. */
import { UserError } from "../support/errors.js";
import { valuesOf, type Variable, type Variables } from "./env-file.js";
import type { ProcfileEntry } from "./procfile.js";

/** foreman's. */
const DEFAULT_PORT = 5000;
const PORT_STEP = 100;
const MAX_PORT = 65535;

const OWN_DEFAULT = /\$\{PORT:?[-=]/;

function basePort({ value, origin }: Variable): number {
  const digits = /^\s*(\d+)(?:\s*|\s+#.*)$/.exec(value)?.[1];
  if (digits === undefined || Number(digits) > MAX_PORT)
    throw new UserError(`${origin}: the port must be a number from 0 to ${MAX_PORT}, and not "${value}"`);
  return Number(digits);
}

/**
 * As in foreman, each line's PORT is 100 more than the last. But many Procfiles take PORT for a base that all lines
 * share. So unless `port` or a file sets one, an inherited PORT stays as it is, and so does a line's own default.
 */
export function lineEnvironments(
  entries: ProcfileEntry[],
  inherited: NodeJS.ProcessEnv,
  fromFiles: Variables,
  port: string | undefined,
): NodeJS.ProcessEnv[] {
  const chosen = port === undefined ? fromFiles.get("PORT") : { value: port, origin: "--port" };
  const base = chosen?.value === "" && port === undefined ? undefined : chosen && basePort(chosen);
  const shared = { ...inherited, ...valuesOf(fromFiles) };
  const counts = new Map<string, number>();
  return entries.map(({ name, script, origin }, index) => {
    counts.set(name, (counts.get(name) ?? 0) + 1);
    const environment = { ...shared, PS: `${name}.${counts.get(name)}` };
    if (base === undefined && (shared.PORT || OWN_DEFAULT.test(script))) return environment;
    const own = (base ?? DEFAULT_PORT) + index * PORT_STEP;
    if (own > MAX_PORT && /\bPORT\b/.test(script))
      throw new UserError(`${origin}: its PORT would be ${own}, as each line's is ${PORT_STEP} more than the last`);
    return { ...environment, PORT: String(own) };
  });
}
