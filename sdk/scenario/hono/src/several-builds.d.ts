// The test writes this package.
declare module "several-builds" {
  export const build: string;
}
