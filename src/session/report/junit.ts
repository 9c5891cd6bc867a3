/** A verdict as JUnit XML. */
import { escapeMarkup } from "../../support/text.js";
import { casesOf, type Case } from "./cases.js";
import { describeOpenMappings } from "./open-mappings.js";
import type { Verdict } from "../api/verdict.js";

/** A parser would turn a newline within an attribute into a space. Attributes are in double quotes, so `'` can stay. */
const escape = (text: string): string => escapeMarkup(text).replaceAll("\n", "&#10;").replaceAll("&#39;", "'");

function element({ name, outcome, summary, details }: Case, script: string): string {
  const opening = `    <testcase classname="${escape(script)}" name="${escape(name)}"`;
  if (outcome === "passed")
    return `${opening}><system-out>${escape([summary, ...details].join("\n"))}</system-out></testcase>`;
  return `${opening}><${outcome} message="${escape(summary)}">${escape(details.join("\n"))}</${outcome}></testcase>`;
}

export function junit(verdict: Verdict, script: string): string {
  const faults = [...verdict.errors, ...verdict.problems].join("\n");
  const cases: Case[] = [
    ...casesOf(verdict),
    {
      name: "the script runs over the whole recording",
      outcome: faults ? "error" : "passed",
      summary: faults,
      details: describeOpenMappings(verdict.openMappings),
    },
  ];
  const count = (outcome: Case["outcome"]): number => cases.filter((each) => each.outcome === outcome).length;
  const totals = `tests="${cases.length}" failures="${count("failure")}" errors="${count("error")}"`;
  const suite = [
    `  <testsuite name="${escape(script)}" ${totals}>`,
    ...cases.map((each) => element(each, script)),
    "  </testsuite>",
  ];
  return ['<?xml version="1.0" encoding="UTF-8"?>', `<testsuites ${totals}>`, ...suite, "</testsuites>", ""].join("\n");
}
