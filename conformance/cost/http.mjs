import { request as httpRequest } from "node:http";

/**
 * @typedef {object} Request
 * @property {string} method
 * @property {string} path
 * @property {Record<string, string>} [query]
 * @property {Record<string, string>} [form]
 * @property {any} [json]
 * @property {Record<string, string>} [headers]
 * @property {Map<string, string>} [cookies] sent, and updated from the reply
 */

/** @typedef {{ status: number, text: string, location: string }} Reply The status is 0 if none came in time. */

export const TIME_CAP_MS = 30_000;

/** @param {Request} request */
export function encode({ path, query, form, json }) {
  const url = query ? `${path}?${new URLSearchParams(query)}` : path;
  if (json !== undefined) return { url, type: "application/json", body: JSON.stringify(json) };
  return { url, type: "application/x-www-form-urlencoded", body: String(new URLSearchParams(form)) };
}

/**
 * Sends a request to a loopback port, and follows no redirect.
 * @param {number} port
 * @param {Request} request
 * @returns {Promise<Reply>}
 */
export function send(port, request) {
  const { url, type, body } = encode(request);
  const cookie = [...(request.cookies ?? [])].map((pair) => pair.join("=")).join("; ");
  const framing = { "content-type": type, "content-length": Buffer.byteLength(body) };
  const headers = { host: `localhost:${port}`, cookie, ...framing, ...request.headers };
  const limits = { signal: AbortSignal.timeout(TIME_CAP_MS), maxHeaderSize: 1 << 20, agent: false };
  return new Promise((resolve) => {
    const failed = (/** @type {Error} */ error) => resolve({ status: 0, text: error.message, location: "" });
    const options = { host: "127.0.0.1", port, method: request.method, path: url, headers, ...limits };
    const outgoing = httpRequest(options, (response) => {
      for (const line of response.headers["set-cookie"] ?? []) {
        const [, name, value] = /^([^=]*)=([^;]*)/.exec(line) ?? [];
        request.cookies?.set(name, value);
      }
      let text = "";
      response.setEncoding("utf8").on("data", (chunk) => (text += chunk));
      const location = response.headers.location ?? "";
      response.on("error", failed).on("end", () => resolve({ status: response.statusCode ?? 0, text, location }));
    });
    outgoing.on("error", failed).end(body);
  });
}
