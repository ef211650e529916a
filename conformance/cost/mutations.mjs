import { encode } from "./http.mjs";

/** @typedef {import("./http.mjs").Request} Request */
/** @typedef {[name: string, change: (request: Request) => Request]} Mutation */

/** One character that Unicode normalisation turns into eighteen. */
export const EXPANDING = "\uFDFA";

const URL_BYTES = 15_000;

/**
 * @template T
 * @param {number} count
 * @param {(n: number) => T} make
 */
export function many(count, make) {
  return Array.from({ length: Math.floor(count) }, (_, n) => make(n));
}

/** @param {number} n */
export function word(n) {
  return n.toString(36).padStart(4, "0");
}

/** @type {Record<string, (bytes: number) => string>} Each stays within `bytes` when it is percent-encoded. */
const TEXTS = {
  "long text": (bytes) => "a".repeat(bytes),
  "expanding text": (bytes) => EXPANDING.repeat(bytes / 9),
  "many words": (bytes) => many(bytes / 5, word).join(" "),
};

/** @type {Record<string, (bytes: number) => unknown>} */
const VALUES = {
  ...TEXTS,
  "expanding text": (bytes) => EXPANDING.repeat(bytes / 3),
  "many names": (bytes) => many(bytes / 7, word),
  "many arrays": (bytes) => many(bytes / 4, () => [0]),
  "many members": (bytes) => Object.fromEntries(many(bytes / 13, (n) => [`k${word(n)}`, null])),
};

/** @param {Request} request */
export function sizeOf(request) {
  const { url, body } = encode(request);
  return url.length + Buffer.byteLength(body);
}

/**
 * Ways to spoil a usual request: each of its fields in turn, filled up to the route's limit.
 * @param {Request} usual
 * @returns {Generator<Mutation>}
 */
export function* mutations(usual) {
  const isSmall = /^\/(v1\/auth\/|(token|authorize|par|introspect|revoke|register|logout|device_auth))/.test(
    usual.path,
  );
  const bodyBytes = isSmall ? 60_000 : 500_000;
  const headers = { "accept-language": many(3000, word).join(","), "user-agent": "a".repeat(URL_BYTES) };
  const cookies = many(3000, (n) => /** @type {[string, string]} */ ([word(n), ""]));
  yield ["long headers", (request) => ({ ...request, headers: { ...request.headers, ...headers } })];
  yield ["many cookies", (request) => ({ ...request, cookies: new Map([...cookies, ...(request.cookies ?? [])]) })];
  for (const part of /** @type {const} */ (["query", "form", "json"])) {
    if (part !== "query" && !usual[part]) continue;
    const bytes = part === "query" ? URL_BYTES : bodyBytes;
    /** @type {(name: string, fields: () => object) => Mutation} */
    const adding = (name, fields) => [
      `${part}: ${name}`,
      (request) => ({ ...request, [part]: { ...request[part], ...fields() } }),
    ];
    yield adding("many fields", () => Object.fromEntries(many(bytes / 11, (n) => [`k${word(n)}`, ""])));
    yield adding("a long name", () => ({ ["a".repeat(bytes)]: "a" }));
    for (const [field, value] of Object.entries(usual[part] ?? {})) {
      const kinds = typeof value === "object" ? VALUES : TEXTS;
      for (const [kind, make] of Object.entries(kinds)) {
        yield adding(`${kind} in ${field}`, () => ({ [field]: (part === "json" ? VALUES[kind] : make)(bytes) }));
      }
    }
  }
}
