/** Makes text stay text within a regular expression. This file has no imports, as the diagram's page uses it too. */
export const escapeRegExp = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
