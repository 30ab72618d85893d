// Copies the dashboard's libraries and their licences from node_modules to static/vendor: `npm run vendor`.
// With --check it changes nothing, and fails if a copy differs from the version in package.json.

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { argv } from "node:process";

const LIBRARIES = {
  preact: { "preact.js": "dist/preact.mjs", "hooks.js": "hooks/dist/hooks.mjs" },
  htm: { "htm.js": "dist/htm.mjs" },
  uplot: { "uplot.js": "dist/uPlot.esm.js", "uplot.css": "dist/uPlot.min.css" },
};

/** A browser finds a package by name only through an inline import map, which the security policy forbids. */
const forBrowsers = (script) =>
  `// @ts-nocheck\n${script.replace('from"preact"', 'from"./preact.js"').replace(/^\/\/# sourceMappingURL=.*/m, "")}`;

for (const [library, files] of Object.entries(LIBRARIES)) {
  const folder = new URL(`static/vendor/${library}/`, import.meta.url);
  for (const [name, source] of Object.entries({ ...files, LICENSE: "LICENSE" })) {
    const original = readFileSync(new URL(`../../../node_modules/${library}/${source}`, import.meta.url), "utf8");
    const [copy, wanted] = [new URL(name, folder), name.endsWith(".js") ? forBrowsers(original) : original];
    if (!argv.includes("--check")) {
      mkdirSync(folder, { recursive: true });
      writeFileSync(copy, wanted);
    } else if (readFileSync(copy, "utf8") !== wanted) {
      throw new Error(`The copy of ${library}/${source} is out of date. Run: npm run vendor`);
    }
  }
}
