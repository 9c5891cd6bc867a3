import { printable } from "../../support/text.js";

/** Text that stays text in HTML and in XML, which forbids some characters even when they are escaped. */
export const escapeMarkup = (text: string): string =>
  printable(text)
    .replace(/[\p{Cs}\ufffe\uffff]/gu, "\ufffd")
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
