import { algaStorage } from "alga-storage/vitest";
import { defineConfig } from "vitest/config";

export default defineConfig({ plugins: [algaStorage()] });
