import { analyseRecording, type Analysis } from "../recording/recording.js";

/** A schedule that is partial, or not as exact as it is now wanted, counts as none. */
export const openForReconstruction = (folder: string, exact: boolean): Analysis =>
  analyseRecording(folder, ({ isWhole, otherSleeps }) => isWhole && !(exact && otherSleeps > 0));
