// A restricted wiki behind a gateway, and the people and programs that come to it.
import assert from "node:assert/strict";
import { text } from "node:stream/consumers";
import { ADA, clientToml, example, freePort, serve, startDoorward, startNginx, waitFor } from "../lib/index.mjs";
import { issueChain } from "./chain.mjs";
import { askForToken, send } from "./visitor.mjs";

/** Caddy would fill the braces in if it took the name for configuration. */
export const ADA_NAME = "Ada {env.HOME} $host";
export const GUEST = { username: "guest", password: ADA.password };

const PEOPLE = `
[[roles]]
name = "writer"
[[groups]]
name = "staff"
roles = ["writer"]
services = ["wiki"]
[[users]]
id = "ada"
username = "lovelace"
name = "${ADA_NAME}"
email = "${ADA.email}"
email_verified = true
password = "${ADA.password}"
groups = ["staff"]
[[users]]
username = "${GUEST.username}"
password = "${GUEST.password}"`;

/** Each client is named for the scope that it has. */
const CLIENTS = ["wiki", "notes", "profile"].map((scope) =>
  clientToml({ client_id: `${scope}-robot`, client_secret: "robot-secret", grant_types: ["client_credentials"], scope }),
);

/**
 * Runs the nginx block of docs/configuration.md or docs/advanced-oauth.md in a server that ends TLS.
 * @param {import("../lib/cleanup.mjs").Test} t
 * @param {string} page
 * @param {{ issuer: URL, doorward: string, tls: { certFile: string, keyFile: string } }} site
 */
export async function startFront(t, page, { issuer, doorward, tls }) {
  await startNginx(
    t,
    `server {
      listen 127.0.0.1:${issuer.port} ssl;
      ssl_certificate ${tls.certFile};
      ssl_certificate_key ${tls.keyFile};
      ${await example(page, "nginx", { "127.0.0.1:8080": doorward })}
    }`,
  );
}

/**
 * @param {import("../lib/cleanup.mjs").Test} t
 * @param {import("./examples.mjs").Gateway} gateway
 * @param {object} [changes] departures from the manual
 * @param {(config: string) => string} [changes.gateway]
 * @param {(toml: string) => string} [changes.doorward]
 * @param {string} [changes.neighbour] the host name of the other service
 */
export async function startWiki(t, gateway, changes = {}) {
  const wiki = new URL(`https://wiki.localhost:${await freePort()}`);
  const issuer = new URL(`https://id.localhost:${await freePort()}`);
  // An open service that by default differs from the wiki by port alone. Nothing listens there.
  const notes = new URL(`https://${changes.neighbour ?? wiki.hostname}:${await freePort()}`);
  const tls = await issueChain(t, [wiki.hostname, issuer.hostname]);

  /** @type {{ url?: string, headers: string[], body: string }[]} Every request that reached the app. */
  const arrivals = [];
  const app = await serve(t, async (request, response) => {
    const arrival = { url: request.url, headers: request.rawHeaders, body: await text(request) };
    arrivals.push(arrival);
    response.writeHead(200, { "content-type": "text/plain" }).end(JSON.stringify(arrival));
  });

  const printed = await example("gateways.md", "toml", { "10.0.0.5": "127.0.0.1", "wiki.example.com": wiki.host });
  const neighbour = `[[services]]\nid = "notes"\norigins = ["${notes.origin}"]\nscopes = ["notes"]`;
  const toml = [printed, neighbour, PEOPLE, ...CLIENTS, '[mtls]\nproxy_header = "X-Client-Cert"\n'].join("\n");
  const settings = changes.doorward?.(toml) ?? toml;
  const doorward = await startDoorward(t, settings, { issuer: issuer.origin });

  const site = { wiki, issuer, tls, doorward: `127.0.0.1:${doorward.port}`, app: new URL(app).host };
  await startFront(t, "configuration.md", site);
  const config = await gateway.printed(site);
  await gateway.start(t, changes.gateway?.(config) ?? config, site);
  const answers = async () => (await send(tls.ca, wiki, { from: "127.0.0.3" })).status !== 404;
  // Until Traefik has read its file, its certificate is not ours.
  await waitFor(`the routes of ${gateway.name}`, () => answers().catch(() => false));

  return {
    origin: wiki.origin,
    url: wiki,
    issuer,
    notes,
    ca: tls.ca,
    doorward,
    settings,
    arrivals,
    /** @param {import("./visitor.mjs").Visit} [visit] */
    visit: (visit) => send(tls.ca, wiki, visit),
    /**
     * @param {string} scope
     * @param {Record<string, string>} [headers]
     */
    async token(scope, headers) {
      const credentials = { client_id: `${scope}-robot`, client_secret: "robot-secret" };
      const answer = await askForToken(tls.ca, issuer, credentials, { headers });
      assert.ok(answer.access_token, JSON.stringify(answer));
      return answer.access_token;
    },
  };
}

/**
 * Every header that an app could take for an identity, as sorted lines. Empty ones say nothing.
 * @param {string} answer the app's
 */
export function identityIn(answer) {
  /** @type {string[]} */
  const raw = JSON.parse(answer).headers;
  const isIdentity = (/** @type {string} */ name, /** @type {number} */ at) =>
    at % 2 === 0 && /^remote/i.test(name) && raw[at + 1] !== "";
  return raw.flatMap((name, at) => (isIdentity(name, at) ? [`${name.toLowerCase()}: ${raw[at + 1]}`] : [])).sort();
}
