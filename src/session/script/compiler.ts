/**
 * Compiles scripts to JavaScript, and maps places in the output back to what the user wrote.
 *
 * scanner.ts first rewrites each `@node(expression)` into a call, which leaves plain TypeScript. That is transpiled,
 * without checking types, through the transforms in transforms.ts. An error's place goes back the same way: through the
 * source map, and then through the scanner's offsets.
 */
import { SourceMap, type SourceMapPayload } from "node:module";
import { Script } from "node:vm";
import type TypeScript from "typescript";
import { CachedModule } from "../../support/code-cache.js";
import { effectOf, type Effect } from "./effects.js";
import { RUNTIME, scanCode, type Read, type Scanned } from "./scanner.js";
import { ScriptError, type Source, type Span } from "./source.js";
import { interruptible, redeclarable } from "./transforms.js";

/**
 * A `line` or a `block` runs at the top level of the scope that all scripts share. A `body`, such as that of a probe,
 * becomes a function.
 */
export type Form = "line" | "block" | "body";

/** A compiled piece of a script. */
export interface Code {
  span: Span;
  scanned: Scanned;
  javascript: string;
  /** A unique made-up name, by which its frames are found in a stack trace. */
  filename: string;
  /** It ends in an expression whose value the user wants to see. */
  prints: boolean;
  effect: Effect;
  /** Maps a place in `javascript` to the source. Line and column count from 1, as in a stack trace. */
  spanAt(line: number, column: number): Span;
}

const BODY_OPENING = "(function () {";
const BODY_CLOSING = "\n})";

let loaded: CachedModule<typeof TypeScript> | undefined;
/** The TypeScript compiler is slow to load, so it is loaded only when the first script needs it. */
export const typescriptModule = (): CachedModule<typeof TypeScript> => (loaded ??= new CachedModule("typescript"));
export const typescript = (): typeof TypeScript => typescriptModule().exports;

function endsInValue(file: TypeScript.SourceFile, form: Form): boolean {
  const ts = typescript();
  const last = file.statements.at(-1);
  if (form === "body" || !last || !ts.isExpressionStatement(last)) return false;
  const { expression } = last;
  const operator = ts.isBinaryExpression(expression) ? expression.operatorToken.kind : ts.SyntaxKind.Unknown;
  const assigns =
    (operator >= ts.SyntaxKind.FirstAssignment && operator <= ts.SyntaxKind.LastAssignment) ||
    ts.isPostfixUnaryExpression(expression);
  // A block that ends in a call is most likely there for its effect.
  const endsInCall =
    form === "block" &&
    ts.isCallExpression(expression) &&
    !expression.expression.getText(file).startsWith(`${RUNTIME}.read`);
  return !assigns && !endsInCall;
}

export class Compiler {
  /** Every `@` scanned so far. Compiled code refers to one by its index here. */
  readonly reads: Read[] = [];
  private readonly codes = new Map<string, Code>();

  /** Finds where a piece of code ends and rewrites its `@`s, without loading the TypeScript compiler. */
  scan(source: Source, start: number, form: Form): Scanned {
    return scanCode(source, start, form === "line" ? "\n" : "}", this.reads);
  }

  compile(scanned: Scanned, form: Form): Code {
    const ts = typescript();
    const opening = form === "body" ? BODY_OPENING : "";
    const text = opening + scanned.code + (form === "body" ? BODY_CLOSING : "");
    const spanOf = (offset: number, length = 1): Span => {
      const start = scanned.origin(Math.max(offset - opening.length, 0));
      return { source: scanned.span.source, start, end: start + length };
    };

    let file!: TypeScript.SourceFile;
    const captureTree = () => (parsed: TypeScript.SourceFile) => {
      file = parsed;
      return parsed;
    };
    const { outputText, sourceMapText, diagnostics } = ts.transpileModule(text, {
      compilerOptions: {
        target: ts.ScriptTarget.ES2022,
        module: ts.ModuleKind.ESNext,
        sourceMap: true,
        removeComments: true,
      },
      reportDiagnostics: true,
      transformers: { before: [captureTree, interruptible(ts)], after: [redeclarable(ts)] },
    });
    const [problem] = diagnostics ?? [];
    if (problem)
      throw new ScriptError(
        `syntax error: ${ts.flattenDiagnosticMessageText(problem.messageText, " ")}`,
        spanOf(problem.start ?? 0, problem.length),
      );
    if (ts.isExternalModule(file))
      throw new ScriptError('a script cannot import or export. Share code with "source FILE".', spanOf(0));

    const map = new SourceMap(JSON.parse(sourceMapText!) as SourceMapPayload);
    const code: Code = {
      span: scanned.span,
      scanned,
      javascript: outputText.replace(/^\/\/# sourceMappingURL=.*$/m, ""),
      filename: `friday-script-${this.codes.size}.js`,
      prints: endsInValue(file, form),
      effect: effectOf(ts, file),
      spanAt(line, column) {
        const entry = map.findEntry(line - 1, column - 1);
        return spanOf(
          "originalLine" in entry ? file.getPositionOfLineAndCharacter(entry.originalLine, entry.originalColumn) : 0,
        );
      },
    };
    this.checkEarlyErrors(code);
    this.codes.set(code.filename, code);
    return code;
  }

  /** The innermost place in a stack trace that lies in a script. */
  locate(stack: unknown): Span | undefined {
    const [, filename = "", line, column] = /^\s+at .*?(friday-script-\d+\.js):(\d+):(\d+)/m.exec(String(stack)) ?? [];
    return this.codes.get(filename)?.spanAt(Number(line), Number(column));
  }

  /** Reports the syntax errors that only the JavaScript engine finds, such as a name that is declared twice. */
  private checkEarlyErrors(code: Code): void {
    try {
      new Script(code.javascript, { filename: code.filename });
    } catch (error) {
      const { message, stack = "" } = error as Error;
      const [, line = 1, indent = ""] = /^.*:(\d+)\n.*\n([ \t]*)/.exec(stack) ?? [];
      throw new ScriptError(`syntax error: ${message}`, code.spanAt(Number(line), indent.length + 1));
    }
  }
}
