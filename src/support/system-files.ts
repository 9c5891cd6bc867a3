/** Tells the system's headers and libraries from the user's own code, by their paths. */
import { normalize } from "node:path";

const LIBRARY = /^(\/usr)?\/lib(32|64)?\/|\/lib(c|pthread|stdc\+\+|c\+\+|gcc_s)\.so[.\d]*$/;
const HEADER = /^\/usr\/(local\/)?include\/|^\/usr\/lib\/|\/include\/c\+\+\/|\/sysroot\/usr\/|\/lib\/(gcc|clang)\//;

export const isSystemLibrary = (path: string): boolean => LIBRARY.test(path);
export const isSystemHeader = (path: string): boolean => HEADER.test(normalize(path));
