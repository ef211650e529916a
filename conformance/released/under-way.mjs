// Everything that is half done, and so lasts minutes at most.
import { CODE } from "./accounts.mjs";
import { KEY, RECEIVER, sign } from "./outside.mjs";
import { PASSWORD, authorization } from "./site.mjs";
import { formOn, parameter } from "./visitor.mjs";

/** @typedef {import("./site.mjs").Site} Site */
/** @typedef {import("./visitor.mjs").Visitor} Visitor */

/**
 * Sends a new browser to Acme's provider. Gives the way back, and what the provider must then answer.
 * @param {Site} site
 */
export async function leaveForProvider(site) {
  const browser = site.visitor();
  const trip = await browser.go("/t/acme/v1/oauth/partner/authorize");
  const person = { sub: "p-1", email: "paula@partner.example", email_verified: true, name: "Paula" };
  const id_token = await sign({ iss: RECEIVER, aud: "doorward", nonce: parameter(trip, "nonce"), ...person });
  return {
    browser,
    callback: `/t/acme/v1/oauth/partner/callback?code=any&state=${parameter(trip, "state")}`,
    answer: { access_token: "upstream-token", token_type: "Bearer", id_token, keys: [KEY.public] },
  };
}

/**
 * Browsers that wait at a page, each with the form that takes it on to the app.
 * @param {Site} site
 */
export async function openForms(site) {
  const [first, second, third] = Array.from({ length: 3 }, () => site.visitor());
  /** @param {string} user */
  const credentials = (user) => ({ username: `${user}@example.com`, password: PASSWORD });
  const login = await site.begin(first, "web");
  const factor = await second.submit(await site.begin(second, "web"), credentials("grace"));
  const consent = await third.submit(await site.begin(third, "spa"), credentials("bob"));
  return {
    login: { cookies: first.cookies, ...formOn(login, credentials("sam")) },
    second_factor: { cookies: second.cookies, ...formOn(factor, { code: "" }) },
    consent: { cookies: third.cookies, ...formOn(consent) },
  };
}

/**
 * @param {Site} site
 * @param {string} bob his token for /v1/me
 */
export async function askForCodes(site, bob) {
  const { mfa_token } = await site.login("frank");
  await site.call("/v1/auth/otp/request", { json: { email: "erin@example.com" } });
  const { ticket, secret } = await site.call("/v1/me/factors", { bearer: bob, json: { method: "totp" } });
  return {
    second_factor: { mfa_token, code: await site.mailed("frank", CODE) },
    sign_in: { email: "erin@example.com", code: await site.mailed("erin", CODE) },
    enrolment: { ticket, secret },
  };
}

/**
 * @param {Site} site
 * @param {Visitor} ada
 */
export async function startGrants(site, ada) {
  const start = () => site.post("tv", "/device_authorization", { scope: "openid offline_access" });
  const [pending, approved] = [await start(), await start()];
  await ada.submit(await ada.submit(await ada.go("/device"), { user_code: approved.user_code }));
  return {
    pending_device: pending,
    approved_device: approved,
    request_uri: (await site.post("web", "/par", authorization("web"))).request_uri,
    code: await site.code(ada, "ada", "web"),
  };
}

/**
 * The cookies on a guarded app's host: of a visit that has its pass, and of one that has only its ticket.
 * @param {Site} site
 * @param {Visitor} ada
 */
export async function passGateway(site, ada) {
  const url = "https://reports.example.com/today";
  /**
   * @param {Visitor} host
   * @param {string} asked
   */
  const ask = (host, asked) => host.send("/forward-auth", { headers: { "x-original-url": asked } });
  /** @param {Visitor} host */
  const getTicket = async (host) => (await ada.go((await ask(host, url)).location)).location;
  const [passed, returning] = [site.visitor(), site.visitor()];
  await ask(passed, await getTicket(passed));
  return { url, pass: passed.cookies, ticket: { url: await getTicket(returning), cookies: returning.cookies } };
}
