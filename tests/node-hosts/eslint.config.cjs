// CommonJS, so that NODE_PATH can point at the packages that `make tools` installs outside the checkout.
const js = require("@eslint/js");
const globals = require("globals");

module.exports = [
  { ignores: ["target/"] },
  js.configs.recommended,
  { rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error" } },
  // The package must run on any host, so it may use only what Node and browsers share.
  { files: ["edge/**"], languageOptions: { globals: globals["shared-node-browser"] } },
  { ignores: ["edge/**"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];
