import js from "@eslint/js";
import typescript from "typescript-eslint";

// Paths are from the project's root, where scripts/lint runs ESLint.
export default typescript.config(
  { ignores: ["build*/"] },
  js.configs.recommended,
  {
    files: ["server/web/src/**/*.ts"],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/explicit-module-boundary-types": "error",
      // Metric names and labels are untrusted, so they must never be parsed as HTML.
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({ property })),
      ],
    },
  },
  { files: ["tests/**/*.ts"], extends: [typescript.configs.recommended] },
);
