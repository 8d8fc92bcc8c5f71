// For `jco componentize --bundle-config`.
export default {
  // The host supplies these modules.
  external: [/^alga:storage\//],
  // jco's default target predates BigInt, and warns at every literal.
  transform: { target: "es2023" },
};
