// The server being filled, as its apps and people reach it.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { totpCode } from "../lib/factors.mjs";
import { Visitor, parameter } from "./visitor.mjs";

/** @typedef {import("./visitor.mjs").Fields} Fields */

export const PASSWORD = "plum orbit lantern 47";
export const TOTP_SEED = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";
const CALLBACK = "https://app.example.com/callback";
/** The metadata of a client that signs people in. */
export const SIGNS_IN = { redirect_uris: [CALLBACK], grant_types: ["authorization_code", "refresh_token"] };
/** From RFC 7636, appendix B. */
const VERIFIER = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";

/**
 * An authorization request.
 * @param {string} client
 * @param {string} [scope]
 */
export function authorization(client, scope = "openid email") {
  const challenge = createHash("sha256").update(VERIFIER).digest("base64url");
  const pkce = { code_challenge: challenge, code_challenge_method: "S256" };
  return { client_id: client, response_type: "code", redirect_uri: CALLBACK, scope, ...pkce };
}

export class Site {
  /** @type {Record<string, string | null>} By client id; null for a public client. Otherwise it is `ID-secret`. */
  secrets = { spa: null };
  /** What leads the tenant's routes. */
  path = "";

  /**
   * @param {number} port
   * @param {import("../lib/smtp.mjs").Smtp} smtp
   */
  constructor(port, smtp) {
    this.port = port;
    this.smtp = smtp;
  }

  /** @param {string} id */
  tenant(id) {
    return Object.assign(new Site(this.port, this.smtp), { path: `/t/${id}`, secrets: this.secrets });
  }

  visitor() {
    return new Visitor(this.port);
  }

  /**
   * @param {string} route
   * @param {import("./visitor.mjs").Options} [options]
   */
  call(route, options) {
    return this.visitor().call(this.path + route, options);
  }

  /**
   * Posts a form with a client's credentials.
   * @param {string} client
   * @param {string} route
   * @param {Fields} form
   * @param {Fields} [headers]
   */
  post(client, route, form, headers = {}) {
    const secret = client in this.secrets ? this.secrets[client] : `${client}-secret`;
    if (!secret) return this.call(route, { form: { ...form, client_id: client }, headers });
    return this.call(route, { form, headers: { ...headers, authorization: `Basic ${btoa(`${client}:${secret}`)}` } });
  }

  /**
   * @param {string} client
   * @returns {Promise<string>}
   */
  async machineToken(client) {
    return (await this.post(client, "/token", { grant_type: "client_credentials" })).access_token;
  }

  /**
   * The first page, or the redirect to the app.
   * @param {Visitor} browser
   * @param {string} client
   * @param {string} [scope]
   */
  begin(browser, client, scope) {
    return browser.go(`${this.path}/authorize?${new URLSearchParams(authorization(client, scope))}`);
  }

  /**
   * Gets a code, answering whichever pages ask. A second factor is given with "remember this device".
   * @param {Visitor} browser
   * @param {string} user an id, whose address is at example.com
   * @param {string} client
   * @param {string} [scope]
   */
  async code(browser, user, client, scope) {
    let page = await this.begin(browser, client, scope);
    if (page.body.includes('name="password"')) {
      page = await browser.submit(page, { username: `${user}@example.com`, password: PASSWORD });
    }
    if (page.body.includes('name="code"')) {
      page = await browser.submit(page, { code: await totpCode(TOTP_SEED), remember: "yes" });
    }
    if (page.body.includes('name="decision"')) page = await browser.submit(page);
    return parameter(page, "code");
  }

  /**
   * @param {string} client
   * @param {string} code
   * @param {Fields} [headers]
   */
  async redeem(client, code, headers) {
    const form = { grant_type: "authorization_code", code, redirect_uri: CALLBACK, code_verifier: VERIFIER };
    return { client, path: this.path, ...(await this.post(client, "/token", form, headers)) };
  }

  /** @param {Parameters<Site["code"]>} request */
  async tokens(...request) {
    return this.redeem(request[2], await this.code(...request));
  }

  /**
   * A password sign-in by the JSON API.
   * @param {string} user
   */
  login(user, password = PASSWORD) {
    return this.call("/v1/auth/login", { json: { email: `${user}@example.com`, password } });
  }

  /**
   * What `pattern` finds in the first unread mail to `user` that has it.
   * @param {string} user
   * @param {RegExp} pattern
   */
  async mailed(user, pattern) {
    for (;;) {
      const { text } = await this.smtp.waitForMail({ to: `${user}@example.com` });
      assert.ok(text);
      const found = text.match(pattern);
      if (found) return found[0];
    }
  }
}
