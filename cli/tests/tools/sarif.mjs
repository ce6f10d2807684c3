// node sarif.mjs LOG…: checks each log against the SARIF 2.1.0 schema.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import Ajv from "ajv";

const require = createRequire(import.meta.url);
const ajv = new Ajv({ schemaId: "auto", format: "full", allErrors: true });
ajv.addMetaSchema(require("ajv/lib/refs/json-schema-draft-04.json"));
const isValid = ajv.compile(require("@microsoft/jest-sarif/lib/schemas/sarif-2.1.0-rtm.5.json"));

for (const file of process.argv.slice(2)) {
  const log = JSON.parse(readFileSync(file, "utf8"));
  assert(isValid(log), `${file}: ${ajv.errorsText(isValid.errors)}`);
  log.runs[0].results[0].level = "dire";
  assert(!isValid(log), "the schema does not reach the results");
}
