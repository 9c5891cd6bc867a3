/**
 * Answers each SMT-LIB script that it is sent with z3's output.
 *
 * The package's own `eval_smtlib2_string` hands another thread a copy of the script on a stack frame that is gone by
 * then, so z3 now and then reads a damaged one. This thread may block, and calls z3 directly.
 */
import { parentPort } from "node:worker_threads";
import { init } from "z3-solver";

interface Emscripten {
  ccall(name: string, returns: "string", types: string[], values: unknown[]): string;
}

const { Z3, em } = await init();
const context = Z3.mk_context(Z3.mk_config());
parentPort!.on("message", (script: string) =>
  parentPort!.postMessage(
    (em as Emscripten).ccall("Z3_eval_smtlib2_string", "string", ["number", "string"], [context, `(reset)\n${script}`]),
  ),
);
