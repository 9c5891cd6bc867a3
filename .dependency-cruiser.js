/** The direction of imports, which `npm run lint` enforces. Imports of types and dynamic imports count too. */

/**
 * The layers within each folder, from the top down. A part may import only from the rows below its own.
 * "." stands for the files that lie directly in the folder. docs/architecture.md says what each part holds.
 */
const LAYERS = {
  src: [
    ["."],
    ["ui"],
    ["session"],
    ["races", "traces"],
    ["recorder", "replay"],
    ["../gdb-bridge"],
    ["recording"],
    ["agent", "causality"],
    ["support"],
  ],
  "src/ui": [["cli", "library"], ["terminal"], ["screen"]],
  "src/session": [["."], ["commands"], ["report"], ["all-orders"], ["state"], ["script"], ["api"]],
  "src/session/all-orders": [["."], ["search"]],
  "src/races": [["."], ["search", "solver"], ["execution", "compiler"], ["ir"]],
  "src/races/solver": [
    ["."],
    ["replay", "constraints"],
    ["concrete"],
    ["library"],
    ["symbolic"],
    ["inputs"],
    ["values"],
  ],
  "src/traces": [["diagram"], ["."], ["drivers", "output"], ["order"], ["model", "time", "files"], ["events"]],
  "src/traces/diagram": [["page"], ["."]],
  "src/traces/drivers": [["."], ["recording", "strace", "taz", "logs", "spans"], ["shiviz"]],
  "src/replay": [["."], ["time"], ["probes", "scheduler"], ["expressions"], ["node"]],
  "src/recording": [["paths"], ["."]],
  "src/recording/paths": [["pt"], ["."]],
  "src/agent": [["."], ["abi"]],
  "src/causality": [["solver"], ["."]],
  "src/support": [["elf"], ["."]],
};

function pattern(folder, part) {
  if (part === ".") return `^${folder}/[^/]+$`;
  return part.startsWith("../") ? `^${part.slice(3)}/` : `^${folder}/${part}/`;
}

function rulesOf([folder, rows]) {
  const downwards = rows.flatMap((row, index) =>
    row.map((part) => ({
      name: `imports-point-down-in-${folder}`,
      comment: `"${part}" may import only from the rows below it in LAYERS["${folder}"].`,
      from: { path: pattern(folder, part) },
      to: {
        path: rows
          .slice(0, index + 1)
          .flat()
          .map((other) => pattern(folder, other)),
        pathNot: pattern(folder, part),
      },
    })),
  );
  const everyPartHasARow = {
    name: `every-folder-has-a-layer-in-${folder}`,
    comment: `Give the new folder a row in LAYERS["${folder}"].`,
    from: {},
    to: { path: `^${folder}/`, pathNot: rows.flat().map((part) => pattern(folder, part)) },
  };
  return [...downwards, everyPartHasARow];
}

export default {
  forbidden: [
    ...Object.entries(LAYERS).flatMap(rulesOf),
    { name: "no-cycle-of-files", from: {}, to: { circular: true } },
    {
      name: "front-ends-use-the-session-interface",
      comment: "A front end reaches a replay only through src/session/client.ts and the types in src/session/api.",
      from: { path: "^src/ui/(terminal|screen|library)/" },
      to: { path: "^(src|gdb-bridge)/", pathNot: "^src/(ui/|support/|session/api/|session/client\\.ts$)" },
    },
  ].map((rule) => ({ severity: "error", ...rule })),
  options: { tsPreCompilationDeps: true, includeOnly: "^(src|gdb-bridge)/" },
};
