/** The rows below the prompt: the status line, and the choices that Tab has found. */
import { Box, Text, renderToString } from "ink";
import type { ReactElement } from "react";
import stringWidth from "string-width";
import { printable } from "../../support/text.js";
import { formatClock } from "../../support/time.js";
import type { Progress } from "../../session/api/output.js";
import type { ReplayStatus } from "../../session/api/requests.js";
import { inNodeColour } from "./colours.js";

export type Footer =
  | { kind: "none" }
  | { kind: "idle"; status: ReplayStatus; choices: string[] }
  | { kind: "search"; query: string; failing: boolean }
  | { kind: "running"; progress: Progress | undefined }
  | { kind: "stopping" };

const BAR_WIDTH = 20;
const MAX_CHOICE_ROWS = 8;
const GAP = 2;
/** In fewer columns, the status line leaves out the length of the recording. */
const NARROW = 60;

const oneLine = (text: string): string => printable(text).replace(/\s/g, " ");
const clockOf = (clock: number, duration: number): string => `${formatClock(clock)} of ${formatClock(duration)}`;

interface GaugeProps {
  subject: string;
  detail: string;
  done: number;
  total: number;
  hint?: string;
  columns: number;
}

/** Where room is short the bar goes first, and then the end of the subject. */
function Gauge({ subject, detail, done, total, hint, columns }: GaugeProps): ReactElement {
  const share = total > 0 ? Math.min(done / total, 1) : 0;
  const percent = `${Math.floor(share * 100)}%`;
  const taken = [subject, detail, "100%", hint ?? ""].reduce((sum, text) => sum + stringWidth(text) + GAP, 0);
  const width = Math.min(BAR_WIDTH, columns - taken);
  const filled = Math.floor(share * width);
  const room = columns - stringWidth(detail) - percent.length - 2 * GAP;
  return (
    <Box>
      <Box width={Math.max(Math.min(stringWidth(subject), room), 1)} flexShrink={0}>
        <Text wrap="truncate">{subject}</Text>
      </Box>
      <Text wrap="truncate">
        <Text dimColor>{`  ${detail}  `}</Text>
        {width > 0 && <Text color="cyan">{"━".repeat(filled)}</Text>}
        {width > 0 && <Text dimColor>{`${"─".repeat(width - filled)} `}</Text>}
        <Text dimColor>{hint ? `${percent}  ${hint}` : percent}</Text>
      </Text>
    </Box>
  );
}

function Choices({ choices, columns }: { choices: string[]; columns: number }): ReactElement {
  const candidates = choices.slice(0, MAX_CHOICE_ROWS * columns).map((choice) => oneLine(choice).trimEnd());
  const width = Math.min(Math.max(...candidates.map((choice) => stringWidth(choice))) + GAP, columns);
  const shown = candidates.slice(0, MAX_CHOICE_ROWS * Math.floor(columns / width));
  return (
    <Box flexDirection="column">
      <Box flexWrap="wrap">
        {shown.map((choice, i) => (
          <Box key={i} width={width}>
            <Text wrap="truncate">{choice}</Text>
          </Box>
        ))}
      </Box>
      {shown.length < choices.length && <Hint text={`and ${choices.length - shown.length} more`} />}
    </Box>
  );
}

const Hint = ({ text }: { text: string }): ReactElement => (
  <Text dimColor wrap="truncate">
    {text}
  </Text>
);

function View({ footer, columns }: { footer: Footer; columns: number }): ReactElement | null {
  switch (footer.kind) {
    case "none":
      return null;
    case "stopping":
      return <Hint text="Stopping. If it does not, Ctrl-C again leaves friday." />;
    case "search":
      return <Text wrap="truncate">{`${footer.failing ? "Not found" : "Search"}: ${oneLine(footer.query)}`}</Text>;
    case "running": {
      const { progress } = footer;
      if (!progress) return <Hint text="Running. Ctrl-C interrupts." />;
      const [done, total] =
        progress.kind === "clock" ? [progress.clock, progress.duration] : [progress.done, progress.total];
      const detail = progress.kind === "clock" ? clockOf(done, total) : `${done} of ${total} nodes`;
      return <Gauge subject="Running" hint="Ctrl-C interrupts" {...{ detail, done, total, columns }} />;
    }
    case "idle": {
      const { node, clock, duration } = footer.status;
      const subject = inNodeColour(node.id, oneLine(node.label));
      const detail = columns < NARROW ? formatClock(clock) : `clock ${clockOf(clock, duration)}`;
      return (
        <Box flexDirection="column">
          {footer.choices.length > 0 && <Choices choices={footer.choices} columns={columns} />}
          <Gauge done={clock} total={duration} {...{ subject, detail, columns }} />
        </Box>
      );
    }
  }
}

let last = { key: "", rows: [] as string[] };

/** Most keys and most output leave the footer as it was, so the last one is kept. */
export function renderFooter(footer: Footer, columns: number): string[] {
  const key = JSON.stringify([footer, columns]);
  if (key !== last.key) {
    const text = renderToString(<View footer={footer} columns={columns} />, { columns });
    last = { key, rows: text === "" ? [] : text.split("\n") };
  }
  return last.rows;
}
