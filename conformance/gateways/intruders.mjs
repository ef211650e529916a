// Credentials that are good, but not for the wiki, and the ways to misdescribe a request to it.
import assert from "node:assert/strict";
import { newPage, signIn } from "../lib/index.mjs";
import { send } from "./visitor.mjs";
import { GUEST } from "./wiki.mjs";

/** @typedef {Awaited<ReturnType<typeof import("./wiki.mjs").startWiki>>} Wiki */

/** @param {import("playwright-core").Page} page */
export async function cookiesOf(page) {
  return (await page.context().cookies()).map(({ name, value }) => `${name}=${value}`).join("; ");
}

/**
 * Signs the guest in to notes, playing that service's gateway. Returns the issuer's cookies and,
 * if notes takes browsers, its pass.
 * @param {import("../lib/cleanup.mjs").Test} t
 * @param {Wiki} wiki
 */
async function signInToNotes(t, { ca, issuer, notes, settings }) {
  const page = await newPage(t, { ignoreHTTPSErrors: true });
  await page.goto(`${issuer.origin}/account`);
  await signIn(page, GUEST);
  const session = await cookiesOf(page);
  assert.equal(page.url(), `${issuer.origin}/account`);
  if (!settings.includes(`origins = ["${notes.origin}"]`)) return session;

  /** @type {(url: string, Cookie: string) => ReturnType<typeof send>} */
  const check = (url, Cookie) => send(ca, issuer, { path: "/forward-auth", headers: { "X-Original-URL": url, Cookie } });
  /** @type {(answer: Awaited<ReturnType<typeof send>>) => string} */
  const cookieIn = ({ headers }) => String(headers["set-cookie"]).split(";")[0];
  const begun = await check(notes.href, "");
  const ticket = await send(ca, new URL(String(begun.headers.location)), { headers: { Cookie: session } });
  const pass = cookieIn(await check(String(ticket.headers.location), cookieIn(begun)));
  assert.equal((await check(notes.href, pass)).status, 200, "the pass is good where it belongs");
  return `${session}; ${pass}`;
}

/**
 * @param {Wiki} wiki
 * @returns {import("./visitor.mjs").Visit[]}
 */
function disguises({ url, notes }) {
  const { hostname, port } = url;
  const hosts = [url.host, notes.host, hostname, `${hostname}:1`, `${hostname}.:${port}`, url.host.toUpperCase()];
  const paths = ["/", "/?service=notes", "/?service=wiki", "/?service=", "/?service=notes&service=wiki"];
  const original = { "X-Original-URL": notes.href, "X-Original-Method": "GET" };
  const forwarded = {
    "X-Forwarded-Host": notes.host,
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Uri": "/?service=wiki",
    "X-Forwarded-Method": "GET",
    "X-Forwarded-For": "127.0.0.1",
  };
  /** @type {Record<string, string | string[]>[]} */
  const forgeries = [
    ...[...hosts, `${url.host}@${notes.host}`].map((Host) => ({ Host })),
    original,
    forwarded,
    { ...original, ...forwarded },
    { ...original, ...forwarded, Host: notes.host },
    { ...original, Connection: "X-Forwarded-Host, X-Forwarded-Proto, X-Forwarded-Uri" },
    { ...forwarded, Connection: "X-Original-URL" },
    { "X-Original-URL": [notes.href, url.href], "X-Forwarded-Host": [notes.host, url.host] },
    { "X-Forwarded-Proto": "http" },
  ];
  return paths.flatMap((path) => [...forgeries.map((headers) => ({ path, headers })), { path: notes.origin + path }]);
}

/**
 * Tries every such credential in every disguise, and describes those that reached the app.
 * @param {import("../lib/cleanup.mjs").Test} t
 * @param {Wiki} wiki
 */
export async function intrusions(t, wiki) {
  /** @type {Record<string, Record<string, string>>} */
  const intruders = {
    "a token for notes": { Authorization: `Bearer ${await wiki.token("notes")}` },
    "a token for no service": { Authorization: `Bearer ${await wiki.token("profile")}` },
    "an unassigned user's cookies": { Cookie: await signInToNotes(t, wiki) },
  };
  const found = [];
  for (const [who, credential] of Object.entries(intruders)) {
    for (const { path, headers } of disguises(wiki)) {
      const before = wiki.arrivals.length;
      const { status = 0 } = await wiki.visit({ path, headers: { ...credential, ...headers } });
      const attempt = `${who} at ${path} with ${JSON.stringify(headers)}`;
      assert.ok(status < 500 && status !== 429, `${status} is no decision on ${attempt}`);
      if (wiki.arrivals.length > before) found.push(attempt);
    }
  }
  return found;
}
