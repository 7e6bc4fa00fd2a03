// The module's side of an exchange, for checking index.js. It is internal: see ../src/message.rs.

export type Lines = [string, string][];
export type FetchStep = {
  step: "fetch";
  destination: "origin" | "geo";
  method: string;
  url: string;
  headers: Lines;
  timeout: number;
  body_timeout: number;
  bypass: boolean;
  key: string | null;
  brief: number;
};
export type RespondStep = { step: "respond"; status: number; headers: Lines; stream: number | null; gzip: boolean };
export type Question =
  | FetchStep
  | { step: "body"; body: number; limit: number }
  | { step: "read"; keys: string[]; timeout: number | null }
  | { step: "cached"; keys: string[] }
  | { step: "cache"; key: string; seconds: number }
  | { step: "deployed" }
  | { step: "remember"; key: string }
  | { step: "locate"; address: string };
export type Answer = { json: unknown; bytes?: Uint8Array };

export interface Exchange {
  resume(answer: string, bytes: Uint8Array): string;
  bytes(): Uint8Array<ArrayBuffer>;
  lines(): string[];
  free(): void;
}

export interface Bindings {
  initSync(options: { module: WebAssembly.Module }): unknown;
  Exchange: new (request: string, secrets: string | undefined, keeps: boolean, hasCache: boolean) => Exchange;
}

/** Bindings that have no instance yet. */
export function bind(): Bindings;
