import { once } from "node:events";
import { request } from "node:https";
import { text } from "node:stream/consumers";

/**
 * @typedef {object} Visit
 * @property {Record<string, string | string[]>} [headers] a list is sent as several lines
 * @property {string} [path] the request's target, sent as it is
 * @property {string} [method]
 * @property {string} [body]
 * @property {string} [from] the visitor's own address
 * @property {{ cert: string, key: string }} [certificate]
 */

/**
 * One request to a TLS server on loopback, with the headers that `fetch` would refuse or tidy.
 * It comes from another address than the proxies', which Doorward trusts.
 * @param {string} ca
 * @param {URL} url
 * @param {Visit} [visit]
 */
export async function send(ca, url, { headers, path, method, body, from = "127.0.0.2", certificate } = {}) {
  const sent = request({
    host: "127.0.0.1",
    port: url.port,
    servername: url.hostname,
    localAddress: from,
    agent: false,
    ca,
    ...certificate,
    method,
    path: path ?? url.pathname + url.search,
    headers: { Host: url.host, ...headers },
  });
  /** @type {import("node:http").IncomingMessage} */
  const response = (await once(sent.end(body), "response"))[0];
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

/**
 * Asks a token endpoint for a client's own token.
 * @param {string} ca
 * @param {URL} issuer
 * @param {Record<string, string>} credentials
 * @param {Visit} [visit]
 */
export async function askForToken(ca, issuer, credentials, visit = {}) {
  const body = new URLSearchParams({ grant_type: "client_credentials", ...credentials }).toString();
  const headers = { "Content-Type": "application/x-www-form-urlencoded", ...visit.headers };
  return JSON.parse((await send(ca, new URL("/token", issuer), { ...visit, method: "POST", headers, body })).body);
}
