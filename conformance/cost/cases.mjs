// Hostile requests that take knowledge of a route, or data stored behind it. Each comes with a usual one of its kind.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { EXPANDING, many, word } from "./mutations.mjs";
import { QUESTION } from "./routes.mjs";
import { AUTHORIZE, CALLBACK, MACHINE, PASSWORD } from "./site.mjs";

/** @typedef {import("./site.mjs").Site} Site */
/** @typedef {import("./http.mjs").Request} Request */

/**
 * @typedef {object} Pair
 * @property {Request} usual measured before `store` runs
 * @property {() => Promise<unknown>} [store] puts the data in place; the server may refuse some of it
 * @property {Record<string, Request>} hostile
 * @property {number} [maxMib]
 */

/** @type {(site: Site, path: string, json: object, method?: string) => Request} */
const call = (site, path, json, method = "POST") => ({ method, path, json, headers: site.admin });

/** @type {(path: string, json: object) => Request} */
const post = (path, json) => ({ method: "POST", path, json });

/** @type {(site: Site, kind: string, entries: object[]) => Promise<void>} */
async function offer(site, kind, entries) {
  for (const entry of entries) await site.send(call(site, `/v1/admin/${kind}`, entry));
}

/** @param {number} bytes */
function number(bytes) {
  return Buffer.concat([Buffer.from([0xff]), randomBytes(bytes - 2), Buffer.from([1])]).toString("base64url");
}

/** @type {(header: object, claims: object, signatureBytes: number) => string} With a signature that is wrong. */
function jwt(header, claims, signatureBytes) {
  const parts = [header, claims].map((part) => Buffer.from(JSON.stringify(part)));
  return [...parts, Buffer.alloc(signatureBytes, 7)].map((part) => part.toString("base64url")).join(".");
}

/** @type {(site: Site, keys: object[], signatureBytes: number) => Promise<Request>} */
async function assertion(site, keys, signatureBytes) {
  const metadata = { redirect_uris: [CALLBACK], token_endpoint_auth_method: "private_key_jwt", jwks: { keys } };
  const { client_id } = await site.json(post("/register", metadata));
  const client_assertion = jwt({ alg: "RS256" }, { iss: client_id, sub: client_id }, signatureBytes);
  const client_assertion_type = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
  return {
    method: "POST",
    path: "/token",
    form: { grant_type: "refresh_token", client_assertion, client_assertion_type },
  };
}

const MULTILINGUAL = { id: "many", messages: Object.fromEntries(many(38_000, (n) => [`l${word(n)}`, {}])) };
const ARRAYS = { big: many(8000, () => [0]) };
const RULE = { id: "usual", cedar: "permit(principal, action, resource) when { resource has open && resource.open };" };
const DISTINCT = many(1000, (n) => ({ resource: { type: "doc", id: word(n) } }));
const batch = (/** @type {Site} */ site, /** @type {object} */ more) =>
  call(site, "/access/v1/evaluations", { ...QUESTION, evaluations: DISTINCT, ...more });

/** @type {Record<string, (site: Site) => Promise<Pair>>} On a server with the default cost of hashing. */
export const HASHING_CASES = {
  "the strength check": async (site) => {
    const signUp = (/** @type {string} */ password, name = "Ada") =>
      post("/v1/auth/register", { email: `${site.name()}@example.com`, name, password });
    const symbols = "4@8({[<3691!|70$5+%2";
    const scattered = many(100, (n) => symbols[(n * n * 7 + n * 3 + Math.floor(n / 7)) % 20]).join("");
    const name = many(16, (n) => "i".repeat(n + 4)).join(" ");
    return {
      usual: signUp(PASSWORD),
      hostile: {
        "a name that matches everywhere": signUp(`${"1".repeat(90)}!|7+4@`, name),
        "every symbol, repeated": signUp(symbols.repeat(5)),
        "every symbol, scattered": signUp(symbols + scattered),
      },
    };
  },
  "stored hashes": async (site) => {
    const signIn = (/** @type {string} */ username) => post("/v1/auth/login", { username, password: "wrong" });
    const costs = { large: "m=262144,t=3,p=16", huge: "m=1048576,t=3,p=4" };
    const users = Object.entries(costs).map(([username, cost]) => ({
      username,
      password_hash: `$argon2id$v=19$${cost}$${"A".repeat(22)}$${"A".repeat(43)}`,
    }));
    return {
      usual: signIn("ada@example.com"),
      store: () => offer(site, "users", users),
      hostile: { "Argon2 of 256 MiB": signIn("large"), "Argon2 of 1 GiB": signIn("huge") },
      maxMib: 400,
    };
  },
};

/** @type {Record<string, (site: Site) => Promise<Pair>>} */
export const CASES = {
  "a self-registered client's redirect URIs": async (site) => {
    const redirect_uris = many(30, (n) => `${CALLBACK}/${word(n).repeat(490)}`);
    const { client_id } = await site.json(post("/register", { redirect_uris }));
    const redirect_uri = `${CALLBACK}/${"z".repeat(2000)}`;
    return {
      usual: { method: "GET", path: "/authorize", query: { ...AUTHORIZE, client_id, redirect_uri: redirect_uris[0] } },
      hostile: {
        "a wrong one": { method: "GET", path: "/authorize", query: { ...AUTHORIZE, client_id, redirect_uri } },
      },
    };
  },
  "public keys": async (site) => {
    const honest = generateKeyPairSync("rsa", { modulusLength: 2048 }).publicKey.export({ format: "jwk" });
    const key = (/** @type {number} */ n, /** @type {number} */ e) => ({ kty: "RSA", n: number(n), e: number(e) });
    const dpop = jwt({ alg: "RS256", typ: "dpop+jwt", jwk: key(2048, 8) }, {}, 2048);
    return {
      usual: await assertion(site, [honest], 256),
      hostile: {
        "32 long exponents": await assertion(
          site,
          many(32, () => key(384, 383)),
          384,
        ),
        "22 long moduli": await assertion(
          site,
          many(22, () => key(2048, 5)),
          2048,
        ),
        "a DPoP proof with a long key": { method: "POST", path: "/token", form: MACHINE, headers: { dpop } },
      },
    };
  },
  "a tenant's languages": async (site) => {
    const signUp = { method: "GET", path: "/t/many/signup", query: { ui_locales: many(3000, word).join(" ") } };
    return {
      usual: { ...signUp, path: "/signup" },
      store: () => site.create("tenants", MULTILINGUAL).then(() => site.send({ ...signUp, query: {} })),
      hostile: { "many asked for": signUp },
    };
  },
  "a merge patch": async (site) => {
    const messages = Object.fromEntries(Object.keys(MULTILINGUAL.messages).map((tag) => [tag, null]));
    return {
      usual: call(site, "/v1/admin/tenants", MULTILINGUAL),
      hostile: { "of many removals": call(site, "/v1/admin/tenants/many", { messages }, "PATCH") },
    };
  },
  "services' audiences and scopes": async (site) => {
    const service = (/** @type {number} */ n) => ({
      id: word(n),
      audience: `https://example.com/${word(n).repeat(500)}`,
      scopes: many(1000, (k) => `${word(n)}.${word(k)}`),
    });
    const scope = many(100, word).join(" ");
    await site.create("clients", {
      ...MACHINE,
      grant_type: undefined,
      client_id: "wide",
      grant_types: ["client_credentials"],
      scope,
    });
    const usual = { method: "POST", path: "/token", form: { ...MACHINE, client_id: "wide" } };
    return {
      usual,
      store: () => offer(site, "services", many(30, service)).then(() => site.send(usual)),
      hostile: {
        "a hundred scopes": usual,
        "an unknown resource": {
          ...usual,
          form: { ...usual.form, resource: `https://example.com/${"z".repeat(2000)}` },
        },
      },
    };
  },
  "AuthZEN defaults": async (site) => {
    await site.create("policies", RULE);
    const { subject, action, resource } = QUESTION;
    const [withSubject, withAction, withResource] = [subject, action, resource].map((part) => ({
      ...part,
      properties: ARRAYS,
    }));
    const defaults = { subject: withSubject, action: withAction, resource: withResource, context: ARRAYS };
    const cedar =
      "permit(principal, action, resource) when { [principal.big, action.big, resource.big].contains(context.big) };";
    return {
      usual: batch(site, {}),
      store: () => site.create("policies", { id: "reads", cedar }),
      hostile: {
        "empty items": batch(site, { ...defaults, evaluations: many(1000, () => ({})) }),
        "partial items": batch(site, { ...defaults, evaluations: many(1000, (n) => ({ resource: { id: word(n) } })) }),
      },
    };
  },
  "AuthZEN searches": async (site) => {
    await offer(
      site,
      "users",
      many(300, (n) => ({ username: `user${n}` })),
    );
    await offer(
      site,
      "resources",
      many(300, (n) => ({ resource_type: "doc", resource_id: word(n) })),
    );
    await site.create("policies", {
      id: "reads",
      cedar: "permit(principal, action, resource) when { principal.big == resource.big };",
    });
    const [subject, resource] = [QUESTION.subject, QUESTION.resource].map((part) => ({ ...part, properties: ARRAYS }));
    const search = (/** @type {string} */ sought) =>
      call(site, `/access/v1/search/${sought}`, {
        ...QUESTION,
        subject,
        resource,
        context: ARRAYS,
        page: { limit: 1000 },
      });
    return {
      usual: call(site, "/access/v1/search/resource", QUESTION),
      hostile: { subjects: search("subject"), resources: search("resource"), actions: search("action") },
    };
  },
  "costly Cedar rules": async (site) => {
    await site.create("policies", RULE);
    const rule = (/** @type {string} */ id, /** @type {string} */ statement, count = 1) => ({
      id,
      cedar: `permit(principal, action == Action::"${id}", resource) when { ${statement} };`.repeat(count),
    });
    const rules = [
      rule("like", `context.text like "*${"a".repeat(10_000)}b"`),
      rule("sets", "context.one == context.two", 150),
    ];
    const context = { text: "a".repeat(30_000) };
    const set = many(3000, (n) => n);
    return {
      usual: batch(site, {}),
      store: () => offer(site, "policies", rules),
      hostile: {
        "a long pattern": batch(site, { action: { name: "like" }, context }),
        "comparing sets": batch(site, { action: { name: "sets" }, context: { one: set, two: set } }),
      },
    };
  },
  "a dense graph of roles": async (site) => {
    const roles = many(120, (n) => ({ name: word(n), inherits: many(n, word) }));
    const evaluations = many(1000, () => ({ subject: { type: "user", id: "holder" } }));
    await site.create("users", { username: "holder", roles: [word(119)] });
    return {
      usual: batch(site, { evaluations }),
      store: () => offer(site, "roles", roles),
      hostile: { "asked about in each item": batch(site, { evaluations }) },
    };
  },
  "a listing of large entries": async (site) => {
    const entries = (/** @type {string} */ resource_type, /** @type {object} */ properties) =>
      many(200, (n) => ({ resource_type, resource_id: word(n), properties }));
    const listing = (/** @type {string} */ q) => ({
      method: "GET",
      path: "/v1/admin/resources",
      query: { q, limit: "200" },
      headers: site.admin,
    });
    await offer(site, "resources", entries("text", { big: "a".repeat(32_000) }));
    return {
      usual: listing("text"),
      store: () => offer(site, "resources", entries("arrays", ARRAYS)),
      hostile: { "small arrays": listing("arrays") },
      maxMib: 300,
    };
  },
  "SCIM filters": async (site) => {
    const emails = (/** @type {string} */ display) =>
      many(20, (n) => ({ value: `${site.name()}@example.com`, type: word(n), display }));
    const create = (/** @type {string} */ display) =>
      site.json(call(site, "/scim/v2/Users", { userName: site.name(), emails: emails(display) }));
    const [plain, odd] = [await create("a".repeat(1000)), await create(EXPANDING.repeat(1000))];
    const path = `emails[${many(30, () => 'display co "z"').join(" or ")} or type eq "0000"].primary`;
    const Operations = many(700, () => ({ op: "replace", path, value: false }));
    const simple = many(1000, (n) => ({
      op: "replace",
      path: 'emails[type eq "0000"].display',
      value: word(n).repeat(100),
    }));
    const filter = many(150, () => 'emails.display co "z"').join(" or ");
    return {
      usual: call(site, `/scim/v2/Users/${plain.id}`, { Operations: simple }, "PATCH"),
      hostile: {
        "a search of expanding text": call(site, "/scim/v2/Users/.search", { filter }),
        "operations on expanding text": call(site, `/scim/v2/Users/${odd.id}`, { Operations }, "PATCH"),
      },
    };
  },
};
