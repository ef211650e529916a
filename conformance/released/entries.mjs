// Entries made by the admin API, by SCIM and by registration, and what the server says of them.
import { KEY, RECEIVER } from "./outside.mjs";
import { PASSWORD, SIGNS_IN, TOTP_SEED } from "./site.mjs";

/** @typedef {import("./site.mjs").Site} Site */

const ADMINISTERS = { grant_types: ["client_credentials"], scope: "doorward:admin" };
const COLLECTIONS = "services permissions roles groups clients users policies resources grants providers webhooks";

/**
 * @param {string} id
 * @param {object} [more]
 */
function user(id, more) {
  return { id, email: `${id}@example.com`, email_verified: true, password: PASSWORD, ...more };
}

/**
 * @param {string} id
 * @param {object} more
 */
function client(id, more) {
  return { client_id: id, client_secret: `${id}-secret`, ...more };
}

/** Nothing is discovered, so one answer can serve as the provider's tokens and as its keys. */
const PROVIDER = {
  id: "partner",
  kind: "oidc",
  issuer: RECEIVER,
  authorization_endpoint: `${RECEIVER}/authorize`,
  token_endpoint: `${RECEIVER}/token`,
  jwks_uri: `${RECEIVER}/jwks`,
  client_id: "doorward",
  client_secret: "partner-secret",
  create_users: true,
  store_tokens: true,
  role_mapping: { partner: ["*"] },
};

const IN_DEFAULT = {
  tenants: [{ id: "acme", signup: { enabled: false }, branding: { name: "Acme", color: "#123456" } }],
  services: [{ id: "wiki", audience: "https://wiki.example.com", scopes: ["wiki"], restricted: true }],
  permissions: [{ name: "publish:page", description: "Zoë's \"🔑\"", service: "wiki", level: "owner" }],
  roles: [{ name: "editor", inherits: ["reader"], permissions: ["publish:page"], services: ["wiki"] }],
  groups: [{ name: "writers", roles: ["editor"] }],
  clients: [
    client("automation", ADMINISTERS),
    client("rotated", ADMINISTERS),
    client("pairwise", { ...SIGNS_IN, subject_type: "pairwise", id_token_signed_response_alg: "ES256" }),
    {
      client_id: "deploy",
      token_endpoint_auth_method: "none",
      grant_types: ["urn:ietf:params:oauth:grant-type:jwt-bearer"],
      scope: "reports.read",
      trusted_issuers: [{ issuer: "https://ci.example.com", subject: "main", jwks: { keys: [KEY.public] } }],
    },
  ],
  users: [
    user("desk", { roles: ["doorward-helpdesk"], totp_secret: TOTP_SEED }),
    user("bob", { email_verified: false, username: "bobby", groups: ["writers"], services: ["reports"] }),
    user("pat", { phone: "+14155550123", phone_verified: true, profile: { locale: "en", given_name: "Pat" } }),
    ...["frank", "leaver", "deleted", "disabled", "erased", "locked", "waiting"].map((id) => user(id)),
    ...["root", "desk", "automation"].map((id) => ({ id: `guest-of-${id}`, email: `guest-of-${id}@example.com` })),
  ],
  policies: [{ id: "writers", cedar: 'permit(principal in Group::"writers", action, resource is page);' }],
  resources: [{ resource_type: "page", resource_id: "home", properties: { locked: true } }],
  grants: [{ user: "bob", resource_type: "document", resource_id: "budget", level: "viewer", expires_at: 4102444800 }],
};

const IN_ACME = {
  roles: [{ name: "partner" }],
  clients: [client("portal", { ...SIGNS_IN, skip_consent: true })],
  users: [user("ada")],
  providers: [PROVIDER],
  webhooks: [{ id: "groups", url: `${RECEIVER}/groups`, events: ["group.created"] }],
};

/**
 * @param {Site} site
 * @param {string} bearer
 * @param {Record<string, object[]>} entries
 */
async function createAll(site, bearer, entries) {
  let last;
  for (const [collection, list] of Object.entries(entries)) {
    for (const json of list) last = await site.call(`/v1/admin/${collection}`, { bearer, json });
  }
  return last;
}

/**
 * Returns the secret that the server made for Acme's webhook. Acme's entries are its own admin's work.
 * @param {Site} site
 * @returns {Promise<string>}
 */
export async function createEntries(site) {
  const [bearer, acme] = [await site.machineToken("admin"), site.tenant("acme")];
  site.secrets.deploy = null;
  await createAll(site, bearer, IN_DEFAULT);
  await site.call("/v1/admin/clients?tenant=acme", { bearer, json: client("acme-admin", ADMINISTERS) });
  await site.call("/v1/admin/keys/rotate", { bearer, json: {} });
  // A tenant's first key is made when it is first asked for.
  await site.tenant("north").call("/.well-known/jwks.json");
  return (await createAll(acme, await acme.machineToken("acme-admin"), IN_ACME)).secret;
}

/**
 * A user and a group from a directory. Returns its long-lived token.
 * @param {Site} site
 */
export async function provision(site) {
  const [bearer, core] = ["directory~directory-secret", "urn:ietf:params:scim:schemas:core:2.0"];
  const person = { userName: "sam@example.com", externalId: "E-7", title: "Clerk", password: PASSWORD };
  const { id } = await site.call("/scim/v2/Users", { bearer, json: { schemas: [`${core}:User`], ...person } });
  const group = { displayName: "Sales", externalId: "G-1", members: [{ value: id }] };
  await site.call("/scim/v2/Groups", { bearer, json: { schemas: [`${core}:Group`], ...group } });
  return bearer;
}

/**
 * Registers a client: one that signs people in, or with a token, one that acts for itself.
 * @param {Site} site
 * @param {string} [bearer]
 */
export async function register(site, bearer) {
  const json = bearer ? { grant_types: ["client_credentials"], scope: "reports.read" } : SIGNS_IN;
  const registered = await site.call("/register", { bearer, json });
  site.secrets[registered.client_id] = registered.client_secret;
  return registered;
}

/**
 * What the server answers about everything that it stores, by route.
 * @param {Site} site
 * @param {string} scimToken
 */
export async function readBack(site, scimToken) {
  const [admin, visitor] = [await site.machineToken("admin"), site.visitor()];
  /** @type {Record<string, { etag?: string, body: unknown }>} */
  const answers = {};
  /** @param {string} route */
  const read = async (route, bearer = admin) => {
    const { etag, json } = await visitor.go(route, { bearer });
    answers[route] = { etag, body: json };
    return json.items;
  };
  for (const { id: tenant } of await read("/v1/admin/tenants")) {
    await read(`/v1/admin/tenants/${tenant}`);
    await read(`${tenant === "default" ? "" : `/t/${tenant}`}/.well-known/jwks.json`);
    for (const list of ["sessions", "keys"]) await read(`/v1/admin/${list}?tenant=${tenant}`);
    for (const collection of COLLECTIONS.split(" ")) {
      for (const entry of await read(`/v1/admin/${collection}?tenant=${tenant}`)) {
        const route = `/v1/admin/${collection}/${encodeURIComponent(entry.id ?? entry.client_id ?? entry.name)}`;
        await read(`${route}?tenant=${tenant}`);
        if (collection === "webhooks") await read(`${route}/deliveries?tenant=${tenant}`);
        if (collection === "users" && tenant === "acme") await read(`${route}/identities?tenant=${tenant}`);
      }
    }
  }
  await read("/v1/admin/audit?tenant=acme");
  // One by one, since refusals of one instant are listed in no fixed order.
  const refusals = await site.call("/v1/admin/explain", { bearer: admin });
  for (const { request_id } of refusals.items) await read(`/v1/admin/explain/${request_id}`);
  for (const route of ["/scim/v2/Users", "/scim/v2/Groups"]) await read(route, scimToken);
  return answers;
}
