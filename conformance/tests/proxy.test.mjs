import assert from "node:assert/strict";
import { readdir } from "node:fs/promises";
import { test } from "node:test";
import { decodeJwt } from "jose";
import * as client from "openid-client";
import { askForToken, send } from "../gateways/visitor.mjs";
import { startFront } from "../gateways/wiki.mjs";
import { issueCertificate } from "../lib/certificates.mjs";
import {
  ADA,
  ADA_TOML,
  clientToml,
  freePort,
  newPage,
  signIn,
  startApp,
  startDoorward,
  startNginx,
  submit,
} from "../lib/index.mjs";
import { DOCS, codeBlocks } from "../lib/manual.mjs";

async function startBehindNginx(t, upstreamPath) {
  const port = await freePort();
  const issuer = `http://localhost:${port}/sso`;
  const app = await startApp(t);
  const toml = `trusted_proxies = ["127.0.0.1/32"]\n${ADA_TOML}${app.toml({ skip_consent: false })}`;
  const doorward = await startDoorward(t, toml, { issuer });
  // No Host header is passed on: every URL must come from the configured issuer.
  await startNginx(
    t,
    `server {
      listen 127.0.0.1:${port};
      proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
      location /sso/ { proxy_pass http://127.0.0.1:${doorward.port}${upstreamPath}; proxy_redirect off; }
      location = /.well-known/oauth-authorization-server/sso { proxy_pass http://127.0.0.1:${doorward.port}; }
      location / { return 404; }
    }`,
  );
  await app.connect(issuer);
  return { issuer, app, doorward };
}

for (const [handling, upstreamPath] of [
  ["keeps", ""],
  ["strips", "/"],
]) {
  test(`an issuer with a path works behind an nginx that ${handling} the path`, async (t) => {
    const { issuer, app } = await startBehindNginx(t, upstreamPath);
    const page = await newPage(t);
    const responses = [];
    page.on("response", (response) => responses.push(response));

    const login = await app.authorize(page);
    await signIn(page, ADA);
    await submit(page);
    const tokens = await login.finish();
    assert.equal(tokens.claims().iss, issuer);
    const claims = await client.fetchUserInfo(app.config, tokens.access_token, tokens.claims().sub);
    assert.equal(claims.email, ADA.email);

    const cookies = await page.context().cookies();
    assert.ok(cookies.length > 0);
    for (const { name, path } of cookies) assert.match(path, /^\/sso(\/|$)/, name);

    assert.ok(responses.some((response) => response.request().resourceType() === "stylesheet"));
    for (const response of responses.filter((r) => !r.url().startsWith(app.origin))) {
      assert.ok(response.url().startsWith(`${issuer}/`), response.url());
      assert.ok(response.status() < 400, `${response.status()} from ${response.url()}`);
    }

    const rfc8414 = await client.discovery(new URL(issuer), app.id, app.secret, undefined, {
      algorithm: "oauth2",
      execute: [client.allowInsecureRequests],
    });
    assert.equal(rfc8414.serverMetadata().token_endpoint, `${issuer}/token`);
  });
}

/** Doorward behind the nginx block of a page of the manual. */
async function startBehindExample(t, page, toml) {
  const [tls, port] = await Promise.all([issueCertificate(t, "localhost"), freePort()]);
  const issuer = new URL(`https://localhost:${port}`);
  const doorward = await startDoorward(t, `trusted_proxies = ["127.0.0.1"]\n${toml}`, { issuer: issuer.origin });
  await startFront(t, page, { issuer, doorward: `127.0.0.1:${doorward.port}`, tls });
  return { issuer, ca: tls.ca };
}

for (const page of ["configuration.md", "advanced-oauth.md"]) {
  test(`the nginx block of ${page} passes on a tenant's host and the visitor's own address`, async (t) => {
    const toml = '[limits]\nrequests_per_minute = 3\n[[tenants]]\nid = "acme"\nissuer = "https://acme.localhost"';
    const { issuer, ca } = await startBehindExample(t, page, toml);
    const issuerFor = async (headers) =>
      JSON.parse((await send(ca, issuer, { path: "/.well-known/openid-configuration", headers })).body).issuer;
    assert.equal(await issuerFor({ Host: "acme.localhost" }), "https://acme.localhost");
    assert.equal(await issuerFor({ "X-Forwarded-Host": "acme.localhost" }), issuer.origin);

    const ask = async (from, claimed) =>
      (await send(ca, issuer, { from, path: "/userinfo", headers: { "X-Forwarded-For": claimed } })).status;
    const statuses = [];
    for (let n = 1; n <= 8; n++) statuses.push(await ask("127.0.0.4", `192.0.2.${n}`));
    assert.ok(statuses.includes(429), String(statuses));
    assert.equal(await ask("127.0.0.5", "127.0.0.4"), 401);
  });
}

test("the nginx block of advanced-oauth.md passes on a client certificate, and not a claim to one", async (t) => {
  const pay = await issueCertificate(t, "pay");
  const entry = clientToml({
    client_id: "pay",
    grant_types: ["client_credentials"],
    token_endpoint_auth_method: "tls_client_auth",
    tls_client_auth_subject_dn: "CN=pay,O=Example",
    tls_client_certificate_bound_access_tokens: true,
  });
  const toml = `[mtls]\nproxy_header = "X-Client-Cert"\nca_file = ${JSON.stringify(pay.caFile)}\n${entry}`;
  const { issuer, ca } = await startBehindExample(t, "advanced-oauth.md", toml);
  const ask = (visit) => askForToken(ca, issuer, { client_id: "pay" }, visit);
  assert.equal((await ask({ headers: { "X-Client-Cert": encodeURIComponent(pay.cert) } })).error, "invalid_client");
  const { access_token } = await ask({ certificate: { cert: pay.cert, key: pay.key } });
  assert.deepEqual(Object.keys(decodeJwt(access_token).cnf), ["x5t#S256"]);
});

test("the manual has no gateway example that these tests and those of forward-auth do not know", async () => {
  const found = [];
  for (const page of (await readdir(DOCS)).filter((name) => name.endsWith(".md")).sort()) {
    for (const { language, text } of await codeBlocks(page)) {
      const isGateway = page === "gateways.md" ? language === "yaml" : text.includes("forwardAuth");
      if (isGateway || ["nginx", "caddyfile"].includes(language)) found.push(`${page} ${language}`);
    }
  }
  assert.deepEqual(found, [
    "advanced-oauth.md nginx",
    "configuration.md nginx",
    "gateways.md nginx",
    "gateways.md yaml",
    "gateways.md caddyfile",
    // Kong's, which the page marks as not run.
    "gateways.md yaml",
  ]);
});
