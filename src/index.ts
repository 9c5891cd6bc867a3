/** What `import ... from "friday"` gives. See docs/library.md. */
export type { Value } from "../gdb-bridge/types.js";
export type { AssertionReport, InvariantReport, Place, Verdict } from "./session/api/verdict.js";
export { FridayError, openReplay, type OpenReplay, type ReplayOptions } from "./ui/library/client.js";
export type { NodeInfo, Outcome } from "./session/api/requests.js";
