// Every route but those of admin-routes.mjs, each with a usual request.
import { AUTHORIZE, CALLBACK, MACHINE, PASSWORD, WEB } from "./site.mjs";

/** @typedef {import("./site.mjs").Site} Site */
/** @typedef {Partial<import("./http.mjs").Request> & { id?: string }} Parts `id` fills the pattern's first parameter. */

/**
 * Makes the request anew for each use, since one may spend what it presents.
 * @typedef {((site: Site) => Parts | Promise<Parts>) & { isRefused?: boolean }} Usual
 */

const NEW_PASSWORD = "copper tundra violin 15";
const EMAIL = "ada@example.com";
const CREDENTIAL = { id: "AA", rawId: "AA", type: "public-key", response: {} };
export const QUESTION = {
  subject: { type: "user", id: "ada" },
  action: { name: "read" },
  resource: { type: "doc", id: "1" },
  context: {},
};

/**
 * For a route whose success needs what the walk lacks, such as a passkey, a code or a provider.
 * @param {Usual} usual
 * @returns {Usual}
 */
export const refused = (usual) => Object.assign((/** @type {Site} */ site) => usual(site), { isRefused: true });

/** @type {(routes: string, usual: Usual) => Record<string, Usual>} `routes` has commas between them. */
export const each = (routes, usual) => Object.fromEntries(routes.split(/,\s*/).map((route) => [route, usual]));

/** @type {(parts?: Parts) => Usual} */
const anyone = (parts) => () => parts ?? {};

/** @type {(parts?: Parts) => Usual} */
export const admin = (parts) => (site) => ({ ...parts, headers: site.admin });

/** @type {(json?: object) => Usual} */
const me = (json) => async (site) => ({ json, headers: (await site.person()).headers });

/** @type {(browser: "visitor" | "signIn" | "console", form?: Record<string, string>, parts?: Parts) => Usual} */
export const page = (browser, form, parts) => async (site) => {
  const { cookies, csrf } = await site[browser]();
  return { ...parts, cookies, form: form && { csrf, ...form } };
};

/** @type {(browser: "visitor" | "signIn", form?: Record<string, string>, username?: string) => Usual} */
const step = (browser, form, username) => async (site) => {
  const { cookies, csrf, flow } = await site[browser](username);
  return form ? { cookies, form: { csrf, flow, ...form } } : { cookies, query: { flow } };
};

/** @type {(json?: boolean) => Usual} */
const registered = (json) => async (site) => {
  const metadata = { redirect_uris: [CALLBACK] };
  const { client_id, registration_access_token } = await site.json({
    method: "POST",
    path: "/register",
    json: metadata,
  });
  const headers = { authorization: `Bearer ${registration_access_token}` };
  return { id: client_id, headers, json: json ? { client_id, ...metadata } : undefined };
};

/** @type {(kind: "Users" | "Groups", json?: (site: Site) => object) => Usual} */
const scim = (kind, json) => async (site) => {
  const made = { userName: site.name(), displayName: site.name() };
  const { id } = await site.json({ method: "POST", path: `/scim/v2/${kind}`, headers: site.admin, json: made });
  return { id, headers: site.admin, json: json?.(site) };
};

const scimUser = (/** @type {Site} */ site) => ({ userName: site.name(), name: {}, emails: [], password: PASSWORD });
const scimGroup = (/** @type {Site} */ site) => ({ displayName: site.name(), members: [{ value: "ada" }] });
const scimPatch = () => ({ Operations: [{ op: "replace", path: "externalId", value: "1" }] });
const scimSearch = { filter: 'externalId eq "1"', attributes: "id" };
const hints = { nonce: "n", claims: "{}", ui_locales: "de", acr_values: "x", prompt: "login", login_hint: EMAIL };
const link = { query: { token: "spent" } };
const gateway = { "x-forwarded-proto": "https", "x-forwarded-host": "wiki.example.com", "x-forwarded-uri": "/" };

/** @type {Record<string, Usual>} */
export const ROUTES = {
  ...each(
    `GET /, GET /healthz, GET /readyz, GET /openapi.json, GET /.well-known/openid-configuration,
    GET /.well-known/oauth-authorization-server, GET /.well-known/jwks.json, GET /.well-known/authzen-configuration,
    GET /.well-known/change-password, GET /v1/auth/challenge`,
    anyone(),
  ),
  "GET /metrics": admin(),
  "GET /static/{name}": anyone({ id: "base.css" }),
  "GET /theme.css": anyone({ query: { client_id: "web" } }),
  ...each("GET /static/keycloak/probe.html, GET /static/keycloak/probe.js", refused(anyone())),
  ...each("GET /demo, GET /demo/sign-in, GET /demo/callback", refused(anyone())),

  "GET /authorize": anyone({ query: { ...AUTHORIZE, ...hints } }),
  "POST /authorize": anyone({ form: { ...AUTHORIZE, ...hints, resource: "", request: "", id_token_hint: "" } }),
  "POST /par": anyone({ form: { ...AUTHORIZE, ...hints, ...WEB } }),
  "POST /token": anyone({ form: { ...MACHINE, scope: "wiki", resource: "https://wiki.example.com" } }),
  ...each("POST /introspect, POST /revoke", async (site) => {
    const { access_token } = await site.json({ method: "POST", path: "/token", form: MACHINE });
    return { form: { ...MACHINE, token: access_token } };
  }),
  ...each("GET /userinfo, POST /userinfo", me()),
  "POST /device_authorization": anyone({ form: { ...WEB, scope: "openid", ui_locales: "de" } }),
  "GET /device": anyone({ query: { user_code: "BCDF-GHJK" } }),
  "POST /device": async (site) => {
    const { user_code } = await site.json({ method: "POST", path: "/device_authorization", form: WEB });
    return page("visitor", { user_code })(site);
  },
  "GET /logout": page("signIn", undefined, { query: { client_id: "web", id_token_hint: "", ui_locales: "de" } }),
  "POST /logout": anyone({ form: { client_id: "web", post_logout_redirect_uri: "", state: "s" } }),
  "POST /logout/confirm": page("signIn", { client_id: "web" }),
  "POST /register": anyone({ json: { redirect_uris: [CALLBACK], client_name: "App", scope: "openid", contacts: [] } }),
  ...each("GET /register/{client_id}, DELETE /register/{client_id}", registered()),
  "PUT /register/{client_id}": registered(true),
  ...each(
    "GET /forward-auth, POST /forward-auth, PUT /forward-auth, PATCH /forward-auth, DELETE /forward-auth",
    anyone({ headers: { ...gateway, accept: "text/html" }, query: { service: "wiki" } }),
  ),
  "GET /forward-auth/start": refused(page("signIn", undefined, { query: { url: "https://wiki.example.com/" } })),

  ...each("GET /login, GET /login/passkey, GET /login/code", step("visitor")),
  "POST /login": step("visitor", { username: EMAIL, password: PASSWORD, solution: "" }),
  "POST /login/passkey": refused(step("visitor", { ticket: "t", credential: JSON.stringify(CREDENTIAL) })),
  "POST /login/code": refused(step("visitor", { username: EMAIL, code: "000000" })),
  "POST /login/restart": step("visitor", {}),
  ...each("GET /login/verify, GET /login/verify/passkey", step("signIn", undefined, "root")),
  "POST /login/verify": refused(step("signIn", { method: "totp", code: "000000" }, "root")),
  ...each("GET /login/enrol, GET /login/account, GET /consent", step("signIn")),
  ...each("POST /login/enrol, POST /login/account, POST /consent", step("signIn", { decision: "allow" })),
  ...each(
    "GET /v1/oauth/{provider}/authorize, GET /v1/oauth/{provider}/callback, GET /v1/oauth/{provider}/continue",
    refused(step("visitor")),
  ),
  "POST /v1/oauth/{provider}/continue": refused(step("visitor", {})),

  ...each("GET /signup, GET /account/forgot", anyone({ query: { ui_locales: "de" } })),
  "POST /signup": (site) =>
    page("visitor", { email: `${site.name()}@example.com`, name: "A", password: PASSWORD })(site),
  "POST /account/forgot": page("visitor", { email: EMAIL }),
  "GET /account/reset": async (site) => ({ query: { token: await site.resetToken() } }),
  "POST /account/reset": async (site) =>
    page("visitor", { password: NEW_PASSWORD }, { query: { token: await site.resetToken() } })(site),
  ...each(
    "GET /signup/confirm, GET /account/invitation, GET /account/verify, GET /account/restore",
    refused(anyone(link)),
  ),
  ...each(
    "POST /signup/confirm, POST /account/invitation, POST /account/verify, POST /account/restore",
    refused(page("visitor", { password: NEW_PASSWORD }, link)),
  ),
  ...each(
    `GET /account, GET /account/export, GET /account/profile, GET /account/password, GET /account/email,
    GET /account/delete, GET /account/factors, GET /account/providers`,
    page("signIn"),
  ),
  ...each("POST /account, POST /account/factors, POST /account/providers", refused(page("signIn", { action: "x" }))),
  "POST /account/profile": (site) => page("signIn", { name: "A", username: site.name(), bio: "b" })(site),
  "POST /account/password": page("signIn", { current_password: PASSWORD, password: NEW_PASSWORD }),
  "POST /account/email": (site) => page("signIn", { email: `${site.name()}@example.com` })(site),
  "POST /account/delete": page("signIn", {}),
  ...each("GET /account/phone, GET /account/phone/code", refused(page("signIn"))),
  ...each(
    "POST /account/phone, POST /account/phone/code",
    refused(page("signIn", { phone: "+14155550100", code: "0" })),
  ),

  "POST /v1/auth/login": anyone({ json: { username: EMAIL, password: PASSWORD, solution: "", acr_values: "" } }),
  "POST /v1/auth/register": (site) => ({
    json: { email: `${site.name()}@example.com`, name: "A", password: PASSWORD },
  }),
  "POST /v1/auth/passkey/request": anyone({ json: {} }),
  "POST /v1/auth/password/forgot": anyone({ json: { email: EMAIL } }),
  "POST /v1/auth/password/reset": async (site) => ({
    json: { token: await site.resetToken(), password: NEW_PASSWORD },
  }),
  ...each(
    "POST /v1/auth/otp/request, POST /v1/auth/otp/verify",
    refused(anyone({ json: { email: EMAIL, code: "0" } })),
  ),
  ...each(
    "POST /v1/auth/mfa/enrol, POST /v1/auth/mfa/verify",
    refused(async (site) => {
      const json = { username: "root", password: PASSWORD };
      const { mfa_token } = await site.json({ method: "POST", path: "/v1/auth/login", json });
      return { json: { mfa_token, ticket: "t", credential: CREDENTIAL } };
    }),
  ),
  ...each("POST /v1/auth/refresh, POST /v1/auth/logout", async (site) => {
    const { refresh_token, headers } = await site.person();
    return { json: { refresh_token }, headers };
  }),
  ...each(
    `GET /v1/me, DELETE /v1/me, GET /v1/me/sessions, DELETE /v1/me/sessions, GET /v1/me/apps, GET /v1/me/activity,
    GET /v1/me/export, GET /v1/me/factors, DELETE /v1/me/factors/remembered-devices, DELETE /v1/me/phone`,
    me(),
  ),
  ...each(
    `DELETE /v1/me/sessions/{id}, DELETE /v1/me/apps/{client_id}, DELETE /v1/me/factors/{id},
    POST /v1/me/email/verification, POST /v1/me/factors/recovery-codes`,
    refused(me()),
  ),
  "PATCH /v1/me": (site) => me({ name: "A", username: site.name(), profile: {} })(site),
  "POST /v1/me/password": me({ current_password: PASSWORD, password: NEW_PASSWORD }),
  "POST /v1/me/email": (site) => me({ email: `${site.name()}@example.com` })(site),
  "POST /v1/me/factors": me({ method: "totp" }),
  "POST /v1/me/factors/verify": refused(me({ ticket: "t", credential: CREDENTIAL })),
  "PATCH /v1/me/factors/{id}": refused(me({ name: "Key" })),
  "POST /v1/me/email/verify": refused(me({ token: "spent" })),
  "POST /v1/me/phone": refused(me({ phone: "+14155550100" })),
  "POST /v1/me/phone/verify": refused(me({ code: "000000" })),

  ...each(
    `POST /access/v1/evaluation, POST /access/v1/search/subject, POST /access/v1/search/resource,
    POST /access/v1/search/action`,
    admin({ json: QUESTION }),
  ),
  "POST /access/v1/evaluations": admin({ json: { ...QUESTION, options: {}, evaluations: [{}] } }),

  ...each("GET /scim/v2/ServiceProviderConfig, GET /scim/v2/ResourceTypes, GET /scim/v2/Schemas", admin()),
  "GET /scim/v2/ResourceTypes/{name}": admin({ id: "User" }),
  "GET /scim/v2/Schemas/{name}": admin({ id: "urn:ietf:params:scim:schemas:core:2.0:User" }),
  ...each("GET /scim/v2/Users, GET /scim/v2/Groups", admin({ query: scimSearch })),
  ...each(
    "POST /scim/v2/.search, POST /scim/v2/Users/.search, POST /scim/v2/Groups/.search",
    admin({ json: scimSearch }),
  ),
  "POST /scim/v2/Users": (site) => admin({ json: scimUser(site) })(site),
  "POST /scim/v2/Groups": (site) => admin({ json: scimGroup(site) })(site),
  ...each("GET /scim/v2/Users/{id}, DELETE /scim/v2/Users/{id}", scim("Users")),
  ...each("GET /scim/v2/Groups/{id}, DELETE /scim/v2/Groups/{id}", scim("Groups")),
  "PUT /scim/v2/Users/{id}": scim("Users", scimUser),
  "PUT /scim/v2/Groups/{id}": scim("Groups", scimGroup),
  "PATCH /scim/v2/Users/{id}": scim("Users", scimPatch),
  "PATCH /scim/v2/Groups/{id}": scim("Groups", scimPatch),
  ...each(
    `POST /scim/v2/Bulk, GET /scim/v2/Me, POST /scim/v2/Me, PUT /scim/v2/Me, PATCH /scim/v2/Me, DELETE /scim/v2/Me`,
    refused(admin()),
  ),
};
