/** The live part of the terminal, below all that has been printed. */
import { Box, Text, useStdout } from "ink";
import { useEffect, type ReactElement } from "react";

export interface ViewProps {
  /** Absent while a command is running. */
  prompt: string | undefined;
  status: string;
  before: string;
  current: string;
  after: string;
  /** Receives the function that prints above this view. */
  onReady(write: (text: string) => void): void;
}

export function View({ prompt, status, before, current, after, onReady }: ViewProps): ReactElement {
  const { write } = useStdout();
  useEffect(() => onReady(write), [onReady, write]);
  const atLineEnd = current === "" || current === "\n";
  return (
    <Box flexDirection="column">
      {prompt !== undefined && (
        <Text>
          <Text color="cyan">{prompt}</Text>
          {before}
          <Text inverse>{atLineEnd ? " " : current}</Text>
          {atLineEnd ? after : after.slice(current.length)}
        </Text>
      )}
      {status !== "" && (
        <Text dimColor wrap="truncate">
          {status}
        </Text>
      )}
    </Box>
  );
}
