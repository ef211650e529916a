// Sessions, and tokens by every grant.
import assert from "node:assert/strict";
import { decodeJwt } from "jose";
import { KEY, sign } from "./outside.mjs";
import { ISSUER } from "./visitor.mjs";

/** @typedef {import("./site.mjs").Site} Site */
/** @typedef {import("./visitor.mjs").Visitor} Visitor */

/**
 * Signs people in. Returns their browsers, and token responses by name.
 * @param {Site} site
 * @param {Record<string, string>} strangers ids of clients that no admin made, by name
 */
export async function signIn(site, strangers) {
  const [ada, grace, root, acme] = Array.from({ length: 4 }, () => site.visitor());
  /** @type {Record<string, any>} */
  const tokens = {
    online: await site.tokens(ada, "ada", "web", "openid email orders reports.read doorward:me"),
    offline: await site.tokens(ada, "ada", "web", "openid offline_access"),
    public: await site.tokens(ada, "ada", "spa"),
    pairwise: await site.tokens(ada, "ada", "pairwise"),
    other_tenant: await site.tenant("acme").tokens(acme, "ada", "portal"),
    two_factors: await site.tokens(grace, "grace", "payroll"),
    admin: await site.tokens(root, "root", "web", "openid doorward:admin"),
    help_desk: await site.tokens(site.visitor(), "desk", "web", "openid doorward:admin"),
  };
  for (const [name, id] of Object.entries(strangers)) tokens[name] = await site.tokens(ada, "ada", id);

  const device = site.visitor();
  device.cookies = Object.fromEntries(Object.entries(grace.cookies).filter(([name]) => !name.endsWith("_session")));
  tokens.remembered_device = await site.tokens(device, "grace", "payroll");
  assert.deepEqual(decodeJwt(tokens.remembered_device.id_token).amr, ["pwd"]);
  return { browsers: { ada, remembered_device: device, root, acme }, tokens };
}

/**
 * @param {Site} site
 * @param {Visitor} browser Ada's
 */
export async function bindToKey(site, browser) {
  const dpop = await sign({ htm: "POST", htu: `${ISSUER}/token` }, { typ: "dpop+jwt", jwk: KEY.public });
  return site.redeem("spa", await site.code(browser, "ada", "spa"), { dpop });
}

/**
 * @param {Site} site
 * @param {string} token
 * @returns {Promise<string>}
 */
export async function exchange(site, token) {
  const reply = await site.post("shop", "/token", {
    grant_type: "urn:ietf:params:oauth:grant-type:token-exchange",
    subject_token_type: "urn:ietf:params:oauth:token-type:access_token",
    subject_token: token,
    audience: "billing",
  });
  return reply.access_token;
}

/**
 * Tokens of clients that act for themselves. One client's secret is then rotated, with an overlap.
 * @param {Site} site
 * @param {string} registered the id of a self-registered client
 */
export async function machineTokens(site, registered) {
  const assertion = await sign({ iss: "https://ci.example.com", sub: "main", aud: ISSUER });
  const grant = { grant_type: "urn:ietf:params:oauth:grant-type:jwt-bearer", assertion };
  const tokens = {
    declared: await site.machineToken("admin"),
    automation: await site.machineToken("automation"),
    before_rotation: await site.machineToken("rotated"),
    self_registered: await site.machineToken(registered),
    workload: (await site.post("deploy", "/token", grant)).access_token,
  };
  const rotation = { bearer: tokens.declared, json: { overlap: "24h" } };
  site.secrets.rotated = (await site.call("/v1/admin/clients/rotated/rotate-secret", rotation)).client_secret;
  return { tokens, assertion };
}

/**
 * Credentials that were good and must not become so again.
 * @param {Site} site
 */
export async function spend(site) {
  const browser = site.visitor();
  const revoked = await site.tokens(browser, "waiting", "web");
  await site.post("web", "/revoke", { token: revoked.access_token });
  const code = await site.code(browser, "waiting", "web");
  const { refresh_token } = await site.redeem("web", code);
  const successor = await site.post("web", "/token", { grant_type: "refresh_token", refresh_token });
  await site.post("web", "/token", { grant_type: "refresh_token", refresh_token: successor.refresh_token });
  return { access_token: revoked.access_token, code, refresh_token };
}
