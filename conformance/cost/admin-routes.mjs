// The admin API and the console, each route with a usual request.
import { admin, each, page, refused } from "./routes.mjs";
import { CALLBACK } from "./site.mjs";

/** @typedef {import("./routes.mjs").Usual} Usual */

/** @type {Record<string, (id: string, standIn?: string) => Record<string, unknown>>} A new entry of each kind, with its id first. */
const ENTRIES = {
  users: (id) => ({ id, username: id, name: "A", attributes: {}, roles: [] }),
  clients: (id) => ({ client_id: id, redirect_uris: [CALLBACK], scope: "openid", default_scope: "openid" }),
  services: (id) => ({ id, scopes: [id], claims: {} }),
  roles: (name) => ({ name, permissions: ["read:doc"], inherits: [] }),
  groups: (name) => ({ name, roles: [] }),
  permissions: (id) => ({ name: `read:${id}`, description: "Reading" }),
  policies: (id) => ({ id, cedar: `permit(principal, action == Action::"${id}", resource);` }),
  resources: (id) => ({ id, resource_type: "file", resource_id: id, properties: {} }),
  grants: (id) => ({ id, user: "ada", resource_type: "file", resource_id: id, level: "viewer" }),
  providers: (id, issuer) => ({ id, kind: "oidc", issuer, client_id: "c", client_secret: "s", email_domains: [] }),
  webhooks: (id, url) => ({ id, url, events: ["user.locked"] }),
  tenants: (id) => ({ id, branding: {}, messages: {} }),
};

/** @type {(kind: string, withBody?: boolean) => (site: import("./site.mjs").Site) => Promise<import("./routes.mjs").Parts>} */
const stored = (kind, withBody) => async (site) => {
  const entry = ENTRIES[kind](site.name(), site.standIn);
  await site.create(kind, entry);
  return { id: String(Object.values(entry)[0]), headers: site.admin, json: withBody ? entry : undefined };
};

/** @type {(kind: string, form?: Record<string, string>) => Usual} */
const screenOf = (kind, form) => async (site) => {
  const { id = "" } = await stored(kind)(site);
  return page("console", form, { id: kind, query: { id } })(site);
};

/** @type {(query?: Record<string, string>, id?: string) => Usual} */
const screen = (query, id) => page("console", undefined, { query, id });

/** @type {Usual} */
const session = async (site) => {
  const { sid } = JSON.parse(Buffer.from((await site.person()).id_token.split(".")[1], "base64url").toString());
  return { id: sid, headers: site.admin };
};

const question = { user: "ada", action: "read", resource_type: "doc", resource_id: "1", context: "{}" };

/** @type {Record<string, Usual>} */
export const ADMIN_ROUTES = {
  ...each(
    `POST /v1/admin/users/{id}/unlock, POST /v1/admin/users/{id}/reset-factors, DELETE /v1/admin/users/{id}/sessions,
    POST /v1/admin/users/{id}/enable, POST /v1/admin/users/{id}/disable,
    POST /v1/admin/users/{id}/erase, GET /v1/admin/users/{id}/services, GET /v1/admin/users/{id}/identities`,
    stored("users"),
  ),
  ...each(
    `POST /v1/admin/users/{id}/restore, POST /v1/admin/users/{id}/invite,
    DELETE /v1/admin/users/{id}/identities/{provider}, GET /v1/admin/users/{id}/identities/{provider}/tokens`,
    refused(stored("users")),
  ),
  "PUT /v1/admin/users/{id}/services": admin({ id: "ada", json: { services: ["wiki"] } }),
  "POST /v1/admin/clients/{id}/rotate-secret": async (site) => ({
    ...(await stored("clients")(site)),
    json: { overlap: "1h" },
  }),
  "GET /v1/admin/webhooks/{id}/deliveries": stored("webhooks"),
  "POST /v1/admin/webhooks/{id}/replay": refused(admin({ json: { event_id: "x" } })),
  "GET /v1/admin/sessions": admin({ query: { user_id: "ada" } }),
  ...each("GET /v1/admin/sessions/{id}, DELETE /v1/admin/sessions/{id}", session),
  ...each("GET /v1/admin/keys, GET /v1/admin/explain", admin()),
  "POST /v1/admin/keys/rotate": admin({ json: {} }),
  "GET /v1/admin/audit": admin({ query: { user_id: "ada", type: "login.succeeded" } }),
  "GET /v1/admin/explain/{id}": refused(admin()),

  ...each("GET /admin, GET /admin/, GET /admin/clients/register, GET /admin/users/invite, GET /admin/keys", screen()),
  ...each("GET /admin/setup, POST /admin/setup", refused(screen())),
  "POST /admin/keys": page("console", {}),
  "GET /admin/explain": screen({ id: "" }),
  ...each("GET /admin/audit, GET /admin/audit/download", screen({ user: "ada", type: "user.created" })),
  "GET /admin/check": screen(question),
  ...each("GET /admin/settings, GET /admin/settings/preview", screen({ section: "branding" })),
  "POST /admin/settings": refused(page("console", { version: "0", "branding.name": "A", "branding.css": "a{}" })),
  "GET /admin/{collection}": screen({ q: "ada", after: "a" }, "users"),
  "GET /admin/{collection}/new": screen({}, "clients"),
  "POST /admin/{collection}/new": (site) =>
    page("console", { username: site.name(), roles: "", attributes: "{}" }, { id: "users" })(site),
  "GET /admin/{collection}/edit": screenOf("roles"),
  "POST /admin/{collection}/edit": screenOf("policies", { version: "1", cedar: String(ENTRIES.policies("x").cedar) }),
  "POST /admin/{collection}/delete": screenOf("groups", { version: "1" }),
  "POST /admin/clients/register": page("console", { kind: "web", client_name: "App", url: CALLBACK, scope: "" }),
  "GET /admin/clients/view": screenOf("clients"),
  "POST /admin/clients/rotate": screenOf("clients", { version: "1" }),
  "GET /admin/clients/try": refused(screenOf("clients")),
  "POST /admin/clients/try": screenOf("clients", {}),
  "GET /admin/users/view": screenOf("users"),
  "POST /admin/users/invite": (site) => page("console", { email: `${site.name()}@example.com`, name: "A" })(site),
  "POST /admin/users/act": screenOf("users", { do: "unlock" }),
  "GET /admin/webhooks/view": screenOf("webhooks"),
  "POST /admin/webhooks/replay": refused(screenOf("webhooks", { event_id: "x" })),
};

for (const [kind, entry] of Object.entries(ENTRIES)) {
  const [all, one] = [`/v1/admin/${kind}`, `/v1/admin/${kind}/{id}`];
  Object.assign(ADMIN_ROUTES, {
    [`GET ${all}`]: admin({ query: { q: "name" } }),
    [`POST ${all}`]: /** @type {Usual} */ ((site) => ({ headers: site.admin, json: entry(site.name(), site.standIn) })),
    ...each(`GET ${one}, DELETE ${one}`, stored(kind)),
    ...each(`PUT ${one}, PATCH ${one}`, stored(kind, true)),
  });
}
