import type { MiSession } from "./mi-session.js";
import type { Workspace } from "./workspace.js";

/** Holds a session that is started when first needed, and started again if GDB has died. */
export class LazySession<Session extends { mi: MiSession }> {
  private session: Session | undefined;

  constructor(
    private readonly workspace: Workspace,
    private readonly start: () => Session,
  ) {}

  get started(): Session | undefined {
    return this.session?.mi.exitReason === undefined ? this.session : undefined;
  }

  get(): Session {
    this.workspace.hub.poll();
    const old = this.session?.mi;
    if (old?.exitReason !== undefined) {
      if (!old.closed) this.workspace.warn(`${old.title} ${old.exitReason}. Starting a new one.`);
      old.close();
      this.session = undefined;
    }
    this.session ??= this.start();
    return this.session;
  }
}
