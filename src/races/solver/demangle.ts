/** The IR has the names of C++ functions as the linker does. A report shows them as the source does. */
import { spawnSync } from "node:child_process";
import { memo } from "../../support/collections.js";
import { shortName } from "../execution/places.js";

/** The IR has quotation marks around a name with a dollar sign, as that of a lambda. */
const MANGLED = /"?\b(_Z[A-Z0-9a-z][\w$]*)(?:\.\w+)*"?/g;
const NAMELESS = "a C++ function";
const known = new Map<string, string>();

/** c++filt is part of binutils, which clang needs to link. */
function demangleName(name: string): string {
  const plain = spawnSync("c++filt", [name], { encoding: "utf8" }).stdout?.trim();
  return plain && !plain.startsWith("_Z") ? shortName(plain) : NAMELESS;
}

/** Replaces each mangled name in a text. */
export const demangle = (text: string): string =>
  text.replace(MANGLED, (_, name: string) => memo(known, name, () => demangleName(name)));
