// Each gateway, with its block of docs/gateways.md. Only addresses and certificates are replaced.
import { join } from "node:path";
import { startCaddy } from "../lib/caddy.mjs";
import { example, setting, startNginx, which } from "../lib/index.mjs";
import { startTraefik } from "../lib/traefik.mjs";

/**
 * @typedef {object} Site
 * @property {URL} wiki where the gateway listens
 * @property {URL} issuer Doorward, behind a proxy that ends TLS
 * @property {string} doorward Doorward's own address and port
 * @property {string} app the app's address and port
 * @property {{ caFile: string, certFile: string, keyFile: string }} tls
 *
 * @typedef {object} Gateway
 * @property {string} name
 * @property {(site: Site) => Promise<string>} printed
 * @property {(t: import("../lib/cleanup.mjs").Test, config: string, site: Site) => Promise<unknown>} start
 */

/** @type {Gateway} */
export const NGINX = {
  name: "nginx",
  printed: ({ wiki, issuer, app, tls }) =>
    example("gateways.md", "nginx", {
      "listen 443": `listen 127.0.0.1:${wiki.port}`,
      "server_name wiki.example.com": `server_name ${wiki.hostname}`,
      "wiki.example.com": wiki.host,
      "id.example.com": issuer.hostname,
      "wiki.internal:3000": app,
      "/etc/ssl/wiki/cert.pem": tls.certFile,
      "/etc/ssl/wiki/key.pem": tls.keyFile,
      "/etc/ssl/certs/ca-certificates.crt": tls.caFile,
    }),
  // The upstream stands in for DNS.
  start: (t, config, { issuer }) =>
    startNginx(t, `upstream ${issuer.hostname} { server 127.0.0.1:${issuer.port}; }\n${config}`),
};

/** @type {Gateway} */
export const TRAEFIK = {
  name: "Traefik",
  printed: ({ wiki, doorward, app }) =>
    example("gateways.md", "yaml", {
      "`wiki.example.com`": `\`${wiki.hostname}\``,
      "wiki.example.com": wiki.host,
      "doorward.internal:8080": doorward,
      "wiki.internal:3000": app,
    }),
  start: (t, config, { wiki, tls }) => startTraefik(t, config, Number(wiki.port), tls),
};

/**
 * @param {string} name
 * @param {string} program
 * @returns {Gateway}
 */
const caddy = (name, program) => ({
  name,
  printed: ({ wiki, doorward, app, tls }) =>
    example("gateways.md", "caddyfile", {
      "wiki.example.com {": `${wiki.origin} {\ntls ${tls.certFile} ${tls.keyFile}`,
      "wiki.example.com": wiki.host,
      "doorward.internal:8080": doorward,
      "wiki.internal:3000": app,
    }),
  start: (t, config, { wiki }) => startCaddy(t, program, config, Number(wiki.port)),
});

export const CADDY = caddy("Caddy", join(setting("DOORWARD_CACHE"), "caddy/bin/caddy"));
export const GATEWAYS = [NGINX, TRAEFIK, CADDY, caddy("Debian's Caddy", which("caddy"))];
