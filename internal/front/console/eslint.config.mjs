import { createRequire } from "node:module";

// The Makefile installs the linter's packages outside this folder.
const js = createRequire(new URL("../../../.tools/web/", import.meta.url))("@eslint/js");

const markup = ["innerHTML", "outerHTML", "insertAdjacentHTML", "setHTMLUnsafe", "srcdoc"];

export default [
  js.configs.recommended,
  {
    rules: {
      "no-undef": "off", // the type checker knows the browser's names
      eqeqeq: "error",
      "no-eval": "error",
      "no-shadow": "error",
      "no-var": "error",
      "prefer-const": "error",
      "no-restricted-properties": ["error", ...markup.map((property) => ({ property, message: "Build elements with dom.js, so that ids stay text." }))],
    },
  },
];
