// What people and admins have done to accounts, and the links and codes that still wait.
import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { KEY } from "./outside.mjs";
import { PASSWORD } from "./site.mjs";
import { ISSUER } from "./visitor.mjs";

/** @typedef {import("./site.mjs").Site} Site */

const LINK = /^https:\S+token=\S+/m;
export const CODE = /\b\d{6}\b/;

/**
 * What `navigator.credentials.create` would return for `KEY` (WebAuthn 6.1), with no attestation.
 * @param {string} challenge
 */
function newPasskey(challenge) {
  const [id, hex] = [randomBytes(16), (/** @type {string} */ text) => Buffer.from(text, "hex")];
  const [x, y] = [KEY.public.x, KEY.public.y].map((part) => Buffer.from(String(part), "base64url"));
  const host = createHash("sha256").update(new URL(ISSUER).hostname).digest();
  // Flags for present, verified and has a credential; a zero counter and model; the id; the COSE key.
  const data = [host, hex("45"), Buffer.alloc(20), hex("0010"), id, hex("a5010203262001215820"), x, hex("225820"), y];
  const head = Buffer.from("\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58", "latin1");
  const attestation = Buffer.concat([head, Buffer.of(Buffer.concat(data).length), ...data]);
  const clientData = Buffer.from(JSON.stringify({ type: "webauthn.create", challenge, origin: ISSUER }));
  const [attestationObject, clientDataJSON] = [attestation, clientData].map((part) => part.toString("base64url"));
  const response = { attestationObject, clientDataJSON };
  return { id: id.toString("base64url"), rawId: id.toString("base64url"), type: "public-key", response };
}

/**
 * Gives Pat a passkey and recovery codes, and Frank an email factor.
 * @param {Site} site
 */
export async function enrol(site) {
  const [pat, frank] = [(await site.login("pat")).access_token, (await site.login("frank")).access_token];
  const offer = await site.call("/v1/me/factors", { bearer: pat, json: { method: "passkey" } });
  const credential = newPasskey(offer.options.challenge);
  const json = { ticket: offer.ticket, credential, name: "Laptop" };
  const { recovery_codes } = await site.call("/v1/me/factors/verify", { bearer: pat, json });

  const { ticket } = await site.call("/v1/me/factors", { bearer: frank, json: { method: "email" } });
  await site.call("/v1/me/factors/verify", { bearer: frank, json: { ticket, code: await site.mailed("frank", CODE) } });
  return { passkey_id: credential.id, recovery_codes };
}

/**
 * @param {Site} site
 * @param {string} user
 */
async function apply(site, user) {
  const browser = site.visitor();
  const typed = { email: `${user}@example.com`, password: PASSWORD, terms_version: "2026-01" };
  await browser.submit(await browser.go("/signup"), typed);
  return { browser, link: await site.mailed(user, LINK) };
}

/**
 * Erin signs up, and goes on to another password. Returns that password.
 * @param {Site} site
 */
export async function signUp(site) {
  const [{ browser, link }, password] = [await apply(site, "erin"), "quartz meadow violin 58"];
  await browser.submit(await browser.go(link));
  await browser.submit(await browser.go("/account/password"), { current_password: PASSWORD, password });
  return password;
}

/**
 * One link of each kind, and the cookies of the browser that applied for an account.
 * @param {Site} site
 * @param {Record<string, string>} inviters an admin token, by the id of its holder
 * @param {Record<"ada" | "bob", string>} own tokens for /v1/me
 */
export async function mailLinks(site, inviters, { ada, bob }) {
  const { browser, link } = await apply(site, "applicant");
  /** @type {Record<string, string>} */
  const links = { sign_up: link };
  for (const [id, bearer] of Object.entries(inviters)) {
    await site.call(`/v1/admin/users/guest-of-${id}/invite`, { bearer, method: "POST" });
    links[`invitation_by_${id}`] = await site.mailed(`guest-of-${id}`, LINK);
  }
  await site.call("/v1/auth/password/forgot", { json: { email: "ada@example.com" } });
  links.reset = await site.mailed("ada", LINK);
  await site.call("/v1/me/email", { bearer: ada, json: { email: "countess@example.com" } });
  links.change_address = await site.mailed("countess", LINK);
  await site.call("/v1/me/email/verification", { bearer: bob, method: "POST" });
  links.verify = await site.mailed("bob", LINK);
  await site.call("/v1/me", { bearer: (await site.login("leaver")).access_token, method: "DELETE" });
  links.restore = await site.mailed("leaver", LINK);
  return { links, applicant: browser.cookies };
}

/**
 * Shuts out the users who are named for how. Returns the tokens that some had.
 * @param {Site} site
 */
export async function shutOut(site) {
  const bearer = await site.machineToken("admin");
  /** @type {Record<string, unknown>} */
  const tokens = {};
  for (const [user, method, action] of [
    ["deleted", "DELETE", ""],
    ["disabled", "POST", "/disable"],
    ["erased", "POST", "/erase"],
  ]) {
    tokens[user] = await site.tokens(site.visitor(), user, "web");
    await site.call(`/v1/admin/users/${user}${action}`, { bearer, method });
  }
  for (let tries = 0; tries < 3; tries++) await assert.rejects(site.login("locked", "wrong"), /invalid_credentials/);
  return tokens;
}
