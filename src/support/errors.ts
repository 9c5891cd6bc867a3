import { getSystemErrorMap } from "node:util";

/** The exit statuses of the command line (docs/commands.md). */
export const Status = { fine: 0, violated: 1, usage: 2, damaged: 3, undecided: 4 } as const;

/** A failure whose message is meant for the user. It is shown without a stack trace. */
export class UserError extends Error {
  constructor(
    message: string,
    readonly status: number = Status.usage,
  ) {
    super(message);
  }
}

/** Thrown through whatever is running when the user presses Ctrl-C. */
export class Interrupted extends Error {
  constructor(message = "Interrupted.") {
    super(message);
  }
}

export const errnoText = (errno: number): string => getSystemErrorMap().get(-errno)?.[1] ?? `error ${errno}`;

export const errorCode = (error: unknown): string | undefined => (error as NodeJS.ErrnoException | undefined)?.code;

/** Why an operation failed, without the names of Node's functions. */
export function reason(error: unknown): string {
  const { errno, message } = error as NodeJS.ErrnoException;
  return errno === undefined ? (message ?? String(error)) : errnoText(-errno);
}

/**
 * What to throw when writing `path` has failed. A failed syscall becomes a UserError, and any other error stays as it
 * is.
 */
export const writingError = (path: string, error: unknown): unknown =>
  (error as NodeJS.ErrnoException).syscall ? new UserError(`cannot write ${path}: ${reason(error)}`) : error;
