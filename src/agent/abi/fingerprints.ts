/**
 * The layouts of fingerprints (docs/fingerprints.md), by which replay notices that its state is not the recorded one.
 */
import { Struct } from "../../support/struct.js";

/**
 * The `fingerprint` chunk of a `start` event, which says that the log has fingerprints. `make` is the same for
 * processors that save their registers alike.
 */
export const ProcessorChunk = new Struct({ make: "u32" });

/**
 * The low bits of an exit's `registerHash` each depend on one general register alone, in the order of a
 * `struct sigcontext`. The rest depend on all.
 */
export const REGISTER_BITS = 16;

/**
 * The state at the syscall or the fault that is the next event. `general` is the start of a `struct sigcontext`.
 * `stackBottom` is zero unless the fault is one that the kernel would not grow the stack for. Followed by a
 * `fingerprint` chunk for each range of memory.
 */
export const FingerprintEvent = new Struct({ general: { bytes: 128 }, stackBottom: "u64" });

/** `backing` is `anonymous`, `file` or `stack`. The address of a stack's range need not be that of a page. */
export const FingerprintChunk = new Struct({ address: "u64", length: "u64", hash: "u32", backing: "u32" });
