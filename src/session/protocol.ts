/** What passes between a `SessionClient` on the main thread and its engine thread, besides the requests. */
import type { Wiring } from "../support/devices.js";
import type { NodePrefix, Progress, Style } from "./api/output.js";
import type { Reply, SessionConfig } from "./api/requests.js";

export interface WorkerData {
  config: SessionConfig;
  wiring: Wiring;
  /** A temporary folder, which the client deletes. */
  workspaceFolder: string;
}

export type EngineMessage =
  | { kind: "line"; text: string; style: Style; prefix?: NodePrefix }
  | { kind: "progress"; progress: Progress }
  | { kind: "reply"; reply: Reply };
