import assert from "node:assert/strict";
import { createHash, randomUUID } from "node:crypto";
import { test } from "node:test";
import { SignJWT, exportJWK, generateKeyPair } from "jose";
import { GATEWAYS, NGINX } from "../gateways/examples.mjs";
import { cookiesOf, intrusions } from "../gateways/intruders.mjs";
import { askForToken } from "../gateways/visitor.mjs";
import { ADA_NAME, GUEST, identityIn, startWiki } from "../gateways/wiki.mjs";
import { issueCertificate } from "../lib/certificates.mjs";
import { ADA, assertAccessible, clientToml, newPage, signIn, submit } from "../lib/index.mjs";

const AS_ADA = [
  `remote-email: ${ADA.email}`,
  "remote-groups: staff",
  `remote-name: ${ADA_NAME}`,
  "remote-roles: writer",
  "remote-user: ada",
  "remote-username: lovelace",
];
/** The other five are empty. */
const AS_ROBOT = ["remote-client: wiki-robot", "remote-user: wiki-robot"];

const OURS = ["User", "Username", "Name", "Email", "Groups", "Roles", "Client"].map((name) => `Remote-${name}`);
const NAMES = [...OURS, "Remote-Foo"];
const forged = (names, value = "forged") => Object.fromEntries(names.map((name) => [name, value]));
const FORGERIES = {
  "our names": forged(OURS),
  "an unknown name": forged(["Remote-Foo"]),
  "lower case": forged(NAMES.map((name) => name.toLowerCase())),
  "upper case": forged(NAMES.map((name) => name.toUpperCase())),
  underscores: forged(NAMES.map((name) => name.replace("-", "_"))),
  "as CGI writes them": forged(NAMES.map((name) => name.replace("-", "_").toUpperCase())),
  dots: forged(NAMES.map((name) => name.replace("-", "."))),
  "repeated lines": forged(NAMES, ["", "forged", "again"]),
};

const browser = (t, options) => newPage(t, { ignoreHTTPSErrors: true, ...options });
const bearer = async (wiki) => ({ Authorization: `Bearer ${await wiki.token("wiki")}` });

async function signsABrowserIn(t, { origin, issuer }) {
  const page = await browser(t, { extraHTTPHeaders: forged(NAMES) });
  await page.goto(`${origin}/notes?a=1&b=%C3%A9`);
  await signIn(page, ADA);
  assert.equal(page.url(), `${origin}/notes?a=1&b=%C3%A9`);
  const shown = await page.locator("body").innerText();
  assert.equal(JSON.parse(shown).url, "/notes?a=1&b=%C3%A9");
  assert.deepEqual(identityIn(shown), AS_ADA);

  const body = "x".repeat(100_000);
  const posted = await page.evaluate(async (body) => (await fetch("/save", { method: "POST", body })).text(), body);
  assert.deepEqual(identityIn(posted), AS_ADA);
  assert.equal(JSON.parse(posted).body, body);
  const names = JSON.parse(posted).headers.map((name) => name.toLowerCase());
  for (const name of ["content-type", "cookie", "origin", "sec-fetch-site"]) assert.ok(names.includes(name), name);

  await page.context().clearCookies({ domain: new URL(origin).hostname });
  await page.goto(`${origin}/${"long".repeat(400)}`);
  assert.equal(page.url(), `${origin}/`, "the session is enough, and too long a URL is dropped");

  await page.goto(`${issuer.origin}/logout`);
  await submit(page);
  await page.goto(`${origin}/notes?${"&".repeat(960)}`);
  assert.ok(page.url().startsWith(`${issuer.origin}/login`), page.url());
}

async function refusesAnUnassignedUser(t, { origin, issuer, arrivals }) {
  const [page, before] = [await browser(t), arrivals.length];
  await page.goto(origin);
  await signIn(page, GUEST);
  assert.equal(new URL(page.url()).origin, issuer.origin);
  assert.match(await page.locator("#error").innerText(), /does not have access to this app/);
  assert.equal((await page.goto(origin)).status(), 403);
  assert.equal(arrivals.length, before);
}

async function passesABearerToken(_, wiki) {
  const headers = await bearer(wiki);
  for (const path of ["/api", "/api?service=notes", "/api?service=wiki"]) {
    const { status, body } = await wiki.visit({ path, headers });
    assert.equal(status, 200, path);
    assert.equal(JSON.parse(body).url, path);
    assert.deepEqual(identityIn(body), AS_ROBOT);
  }
  assert.equal((await wiki.visit({ headers: { Authorization: `${headers.Authorization}x` } })).status, 401);
  assert.equal((await wiki.visit({ headers: { "Remote-User": "ada", "Sec-Fetch-Mode": "cors" } })).status, 401);
}

async function dropsForgedIdentities(t, wiki) {
  const page = await browser(t);
  await page.goto(wiki.origin);
  await signIn(page, ADA);
  const callers = [
    [{ Cookie: await cookiesOf(page) }, AS_ADA],
    [await bearer(wiki), AS_ROBOT],
  ];
  for (const [credential, expected] of callers) {
    const told = {};
    for (const [kind, forgery] of Object.entries(FORGERIES)) {
      told[kind] = identityIn((await wiki.visit({ headers: { ...credential, ...forgery } })).body);
    }
    assert.deepEqual(told, forged(Object.keys(FORGERIES), expected));
  }
}

async function keepsOursFromConnection(_, wiki) {
  const credential = await bearer(wiki);
  for (const Connection of ["Remote-User", "close, rEMOTE-cLIENT", ["keep-alive", "Remote-User"]]) {
    const before = wiki.arrivals.length;
    const { status, body } = await wiki.visit({ headers: { ...credential, ...forged(OURS), Connection } });
    if (status === 400) assert.equal(wiki.arrivals.length, before);
    else assert.deepEqual(identityIn(body), AS_ROBOT, String(Connection));
  }
}

async function holdsAProofToItsRequest(_, wiki) {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const header = { alg: "ES256", typ: "dpop+jwt", jwk: await exportJWK(publicKey) };
  const prove = (claims) => new SignJWT(claims).setProtectedHeader(header).setJti(randomUUID()).setIssuedAt().sign(privateKey);
  const token = await wiki.token("wiki", { DPoP: await prove({ htm: "POST", htu: `${wiki.issuer.origin}/token` }) });
  const [htu, ath] = [`${wiki.origin}/read`, createHash("sha256").update(token).digest("base64url")];
  const call = async (method, path, forgery) => {
    const headers = { Authorization: `DPoP ${token}`, DPoP: await prove({ htm: "GET", htu, ath }), ...forgery };
    return (await wiki.visit({ method, path, headers })).status;
  };
  assert.equal(await call("GET", "/read"), 200);
  const original = { "X-Original-URL": htu, "X-Original-Method": "GET" };
  const forwarded = { "X-Forwarded-Uri": "/read", "X-Forwarded-Method": "GET" };
  for (const forgery of [original, forwarded, { ...original, Connection: "X-Forwarded-Method" }]) {
    assert.equal(await call("GET", "/secrets", forgery), 401, JSON.stringify(forgery));
    assert.equal(await call("DELETE", "/read", forgery), 401, JSON.stringify(forgery));
  }
}

async function dropsAClaimedCertificate(t, wiki) {
  const headers = { "X-Client-Cert": encodeURIComponent((await issueCertificate(t, "pay")).cert) };
  // The issuer's proxy passes the header on here, as one that had seen the certificate would.
  const credentials = { client_id: "pay", client_secret: "pay-secret" };
  const { access_token } = await askForToken(wiki.ca, wiki.issuer, credentials, { headers });
  headers.Authorization = `Bearer ${access_token}`;
  const direct = await fetch(`http://127.0.0.1:${wiki.doorward.port}/forward-auth`, {
    headers: { ...headers, "X-Original-URL": wiki.origin },
  });
  assert.equal(direct.status, 200);
  assert.equal((await wiki.visit({ headers })).status, 401);
}

async function countsTheVisitorsOwnAddress(_, wiki) {
  await wiki.doorward.writeConfig(`${wiki.settings}\n[limits]\nrequests_per_minute = 3\n`);
  await wiki.doorward.restart();
  const ask = async (from, claimed) =>
    (await wiki.visit({ from, headers: { Authorization: "Bearer x", "X-Forwarded-For": claimed } })).status;
  const statuses = [];
  for (let n = 1; n <= 8; n++) statuses.push(await ask("127.0.0.4", `192.0.2.${n}`));
  // nginx turns a 429 into a 500.
  assert.ok(statuses.includes(429) || statuses.includes(500), String(statuses));
  assert.equal(await ask("127.0.0.5", "127.0.0.4"), 401);
}

const PAY = clientToml({
  client_id: "pay",
  client_secret: "pay-secret",
  grant_types: ["client_credentials"],
  scope: "wiki",
  tls_client_certificate_bound_access_tokens: true,
});

for (const gateway of GATEWAYS) {
  test(`${gateway.name}, set up as the manual prints it`, async (t) => {
    const wiki = await startWiki(t, gateway, { doorward: (toml) => toml + PAY });
    const check = (name, body) => t.test(name, (t) => body(t, wiki));
    await check("signs a browser in to an app on another site, until it signs out", signsABrowserIn);
    await check("keeps out a user who is not assigned", refusesAnUnassignedUser);
    await check("passes a bearer token's caller and refuses the rest", passesABearerToken);
    await check("lets no forged Remote header through", dropsForgedIdentities);
    await check("does not let Connection remove an identity header", keepsOursFromConnection);
    await check("admits no other service's caller, however the request is disguised", async (t) =>
      assert.deepEqual(await intrusions(t, wiki), []),
    );
    await check("holds a DPoP proof to the real URL and method", holdsAProofToItsRequest);
    await check("does not pass on a visitor's claim to a certificate", dropsAClaimedCertificate);
    await check("counts requests by the visitor's own address", countsTheVisitorsOwnAddress);
  });
}

test("a user who is not assigned is told so", async (t) => {
  const { origin } = await startWiki(t, NGINX);
  const page = await browser(t);
  await page.goto(origin);
  await signIn(page, GUEST);
  await assertAccessible(page, "forward-auth-refused");
});

test("an nginx that passes on all headers lets through only Remote names that are not ours", async (t) => {
  const wiki = await startWiki(t, NGINX, { gateway: (config) => config.replace("proxy_pass_request_headers off;", "") });
  const headers = { ...(await bearer(wiki)), ...forged(NAMES), ...FORGERIES.underscores, ...FORGERIES.dots };
  assert.deepEqual(identityIn((await wiki.visit({ headers })).body), [...AS_ROBOT, "remote-foo: forged"].sort());
});
