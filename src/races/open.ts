import { analyseRecording, type Analysis } from "../recording/recording.js";
import type { Schedule } from "../recording/schedule.js";

/**
 * Opens a recording, and ignores any schedule that is partial or damaged. With `exact`, it also ignores one that has
 * sleeps of other durations than the log.
 */
export function openForReconstruction(folder: string, exact: boolean): Analysis {
  const isGood = ({ isWhole, otherSleeps }: Schedule): boolean => isWhole && !(exact && otherSleeps > 0);
  const analysis = analyseRecording(folder, isGood);
  const damaged = analysis.scanned.flatMap(({ schedule, end }) =>
    schedule && end.ending.kind === "damaged" ? schedule.path : [],
  );
  return damaged.length === 0
    ? analysis
    : analyseRecording(folder, (each) => isGood(each) && !damaged.includes(each.path));
}
