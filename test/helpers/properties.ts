import fc from "fast-check";

/** Checks a property on the same cases in every run. */
export const holds = (...parts) => fc.assert(fc.property(...parts), { seed: 20070411, numRuns: 300 });
