/** What `import ... from "friday"` gives. See docs/library.md. */
export type { NodeInfo, Outcome, Value } from "./session/api/results.js";
export type { AssertionReport, InvariantReport, Place, Verdict } from "./session/api/verdict.js";
export { FridayError, openReplay, type OpenReplay, type ReplayOptions } from "./ui/library/client.js";
