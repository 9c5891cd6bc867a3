export const THEME = {
  text: "#1f2933",
  faint: "#66727f",
  lane: "#c5ced8",
  background: "#ffffff",
  band: "#f5f7fa",
  header: "#e8edf3",
};
export const EMPHASIS = { past: "#cfe3ff", future: "#d0f0d6", selected: "#ffe08a", match: "#d946ef" };

const MESSAGE = "#1d6fd6";
const CONNECTION = "#8b4fd1";
const THREAD = "#7b8794";
const SYNC = "#b4600a";

const GROUPS: [colour: string, types: string][] = [
  [MESSAGE, "SND RCV message"],
  [CONNECTION, "CONNECT ACCEPT CLOSE SHUTDOWN connect close"],
  [THREAD, "CREATE START END JOIN fork join signal"],
  [SYNC, "LOCK UNLOCK WAIT NOTIFY NOTIFYALL lock notify"],
  ["#0f8a7d", "R W"],
  ["#d61f2c", "violation"],
  ["#c76a00", "hit"],
  ["#0b7a37", "now"],
];
const COLOURS = new Map(GROUPS.flatMap(([colour, types]) => types.split(" ").map((type) => [type, colour])));

/** Of a type of event, or a kind of edge. */
export const colourOf = (type: string): string => COLOURS.get(type) ?? THEME.text;
