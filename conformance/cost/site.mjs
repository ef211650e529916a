import assert from "node:assert/strict";
import { pbkdf2Sync } from "node:crypto";
import { run, serve, startDoorward, startSmtp, totpCode, which } from "../lib/index.mjs";
import { send } from "./http.mjs";
import { MEMORY_CAP_MIB, measure } from "./meter.mjs";

/** @typedef {import("./http.mjs").Request} Request */

export const PASSWORD = "plum orbit lantern 47";
export const CALLBACK = "https://app.example.com/callback";
export const WEB = { client_id: "web", client_secret: "web-secret" };
export const MACHINE = { client_id: "machine", client_secret: "machine-secret", grant_type: "client_credentials" };
export const AUTHORIZE = {
  client_id: "web",
  redirect_uri: CALLBACK,
  response_type: "code",
  scope: "openid profile",
  state: "state",
  code_challenge: "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM",
  code_challenge_method: "S256",
};
const SEED = "JBSWY3DPEHPK3PXPJBSWY3DPEHPK3PXP";

/** With these, a hash hides no other cost. */
export const CHEAP_HASHING = "[hashing]\nmemory_kib = 64\niterations = 1\nparallelism = 1\n";

const CONFIG = `
limits.enabled = false
signup.enabled = true
auth_api.enabled = true
registration = { policy = "open", max_clients = 10000 }
tokens.access_ttl = "1h"
services = [{ id = "wiki", audience = "https://wiki.example.com", scopes = ["wiki"], origins = ["https://wiki.example.com"] }]
groups = [{ name = "staff" }]
users = [
  { id = "root", username = "root", password = "${PASSWORD}", totp_secret = "${SEED}", roles = ["doorward-admin"] },
  { id = "ada", email = "ada@example.com", email_verified = true, password = "${PASSWORD}" },
]
[[clients]]
client_id = "web"
client_secret = "web-secret"
redirect_uris = ["${CALLBACK}"]
grant_types = ["authorization_code", "refresh_token", "urn:ietf:params:oauth:grant-type:device_code"]
[[clients]]
client_id = "machine"
client_secret = "machine-secret"
grant_types = ["client_credentials"]
scope = "doorward:admin doorward:access doorward:scim wiki"
`;

/** A server under a memory cap, with the people and credentials that usual requests need. */
export class Site {
  /** With every right. */
  admin = { authorization: "" };
  /** Where providers and webhooks point. */
  standIn = "";
  /** @type {Awaited<ReturnType<Site["signIn"]>> | undefined} */
  #console;
  #made = 0;

  /**
   * @param {import("node:test").TestContext} t
   * @param {string} [toml] further tables of the configuration
   */
  static async start(t, toml = CHEAP_HASHING) {
    const smtp = await startSmtp(t);
    const mail = `mail = { smtp_url = "${smtp.url}", from = "id@example.com" }`;
    const server = await startDoorward(t, mail + CONFIG + toml);
    const cap = await run(which("prlimit"), [`--pid=${server.pid}`, `--data=${MEMORY_CAP_MIB << 20}`]);
    assert.equal(cap.code, 0, cap.stderr);
    const site = new Site(server, smtp);
    site.standIn = await serve(t, (_, response) => response.writeHead(503).end());
    const { access_token } = await site.json({ method: "POST", path: "/token", form: MACHINE });
    site.admin.authorization = `Bearer ${access_token}`;
    return site;
  }

  /**
   * @param {import("../lib/doorward.mjs").Doorward} server
   * @param {import("../lib/smtp.mjs").Smtp} smtp
   */
  constructor(server, smtp) {
    this.server = server;
    this.smtp = smtp;
  }

  /** @param {Request} request */
  send(request) {
    return send(this.server.port, request);
  }

  /** @param {Request} request */
  measure(request) {
    return measure(this.server.pid ?? 0, () => this.send(request));
  }

  /** @param {Request} request which must succeed */
  async expect(request) {
    const reply = await this.send(request);
    assert.ok(
      reply.status >= 200 && reply.status < 400,
      `${request.path}: ${reply.status} ${reply.text.slice(0, 500)}`,
    );
    return reply;
  }

  /** @param {Request} request */
  async json(request) {
    return JSON.parse((await this.expect(request)).text);
  }

  name() {
    return `name${++this.#made}`;
  }

  /**
   * @param {string} path under the admin API
   * @param {object} json
   */
  create(path, json) {
    return this.json({ method: "POST", path: `/v1/admin/${path}`, headers: this.admin, json });
  }

  /** @returns {Promise<{ id: string, email: string }>} */
  user() {
    const id = this.name();
    const key = pbkdf2Sync(PASSWORD, "salt", 1, 32, "sha256").toString("base64");
    const password_hash = `pbkdf2_sha256$1$salt$${key}`;
    return this.create("users", { id, email: `${id}@example.com`, email_verified: true, password_hash });
  }

  /** A new user's tokens from the JSON sign-in API. */
  async person() {
    const json = { email: (await this.user()).email, password: PASSWORD };
    const tokens = await this.json({ method: "POST", path: "/v1/auth/login", json });
    return { ...tokens, headers: { authorization: `Bearer ${tokens.access_token}` } };
  }

  /** A browser at the login page. */
  async visitor() {
    const cookies = new Map();
    const { location } = await this.expect({ method: "GET", path: "/authorize", query: AUTHORIZE, cookies });
    const flow = new URL(location).searchParams.get("flow") ?? "";
    const page = await this.expect({ method: "GET", path: "/login", query: { flow }, cookies });
    return { cookies, flow, csrf: /name="csrf" value="([^"]*)"/.exec(page.text)?.[1] ?? "" };
  }

  /**
   * A browser that has given a password: a new user's, unless one is named.
   * @param {string} [username]
   */
  async signIn(username) {
    const { cookies, flow, csrf } = await this.visitor();
    const form = { flow, csrf, username: username ?? (await this.user()).email, password: PASSWORD };
    await this.expect({ method: "POST", path: "/login", form, cookies });
    return { cookies, flow, csrf };
  }

  /** An admin's browser. */
  async console() {
    if (!this.#console) {
      const { cookies, flow, csrf } = (this.#console = await this.signIn("root"));
      const form = { flow, csrf, method: "totp", code: await totpCode(SEED) };
      await this.expect({ method: "POST", path: "/login/verify", form, cookies });
    }
    return this.#console;
  }

  /** The token of a new user's link to reset their password. */
  async resetToken() {
    const { email } = await this.user();
    await this.expect({ method: "POST", path: "/v1/auth/password/forgot", json: { email } });
    return /token=([\w.~-]+)/.exec((await this.smtp.waitForMail({ to: email })).text ?? "")?.[1] ?? "";
  }
}
