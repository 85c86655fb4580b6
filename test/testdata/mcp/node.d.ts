// Node's types are not installed for the linters.
declare module "node:*";
