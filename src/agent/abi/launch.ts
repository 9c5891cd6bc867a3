/** What the first agent of a process tree is told to execute. The build turns every export of this module into C. */
import { Struct } from "../../support/struct.js";

/** Followed by the arguments and the environment, each ending in NUL. */
export const ExecRequest = new Struct({ argumentCount: "u32", variableCount: "u32" });
