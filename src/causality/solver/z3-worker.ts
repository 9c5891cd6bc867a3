/** Answers each SMT-LIB script that it is sent with z3's output. */
import { parentPort } from "node:worker_threads";
import { init } from "z3-solver";

const { Z3 } = await init();
const context = Z3.mk_context(Z3.mk_config());
parentPort!.on("message", async (script: string) =>
  parentPort!.postMessage(await Z3.eval_smtlib2_string(context, `(reset)\n${script}`)),
);
