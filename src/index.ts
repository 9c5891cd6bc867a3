/** What `import ... from "friday"` gives. See docs/library.md. */
export type { Value } from "../gdb-bridge/types.js";
export type { AssertionReport, InvariantReport, Place, Verdict } from "./console/report/types.js";
export { FridayError, openReplay, type OpenReplay, type ReplayOptions } from "./library/client.js";
export type { NodeInfo, Outcome } from "./console/requests.js";
