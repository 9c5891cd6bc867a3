const MAX_SAFE = BigInt(Number.MAX_SAFE_INTEGER);

/** An integer as a number if that holds it exactly, and else as a bigint. */
export const narrow = (value: bigint): number | bigint =>
  value >= -MAX_SAFE && value <= MAX_SAFE ? Number(value) : value;

export const roundUp = (size: number, unit: number): number => Math.ceil(size / unit) * unit;
