// For a project that has no configuration of its own.

import { algaStorage } from "./plugin.mjs";

export default { plugins: [algaStorage()] };
