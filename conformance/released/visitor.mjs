// An HTTP client for a server whose issuer is not where it listens.
import assert from "node:assert/strict";
import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";

export const ISSUER = "https://id.example.com";

/** @typedef {Record<string, string>} Fields */
/** @typedef {{ route: string, status: number, body: string, json: any, location: string, etag?: string }} Reply */
/** @typedef {{ method?: string, headers?: Fields, bearer?: string, form?: Fields, json?: unknown }} Options */

/** Keeps cookies, fills in forms, and connects to the server's port and nothing else. */
export class Visitor {
  /** @type {Fields} */
  cookies = {};
  #port;

  /** @param {number} port */
  constructor(port) {
    this.#port = port;
  }

  /**
   * One request, whatever its outcome.
   * @param {string} route a path, or a URL under the issuer
   * @param {Options} [options]
   * @returns {Promise<Reply>}
   */
  async send(route, { method, headers, bearer, form, json } = {}) {
    route = route.replace(ISSUER, "");
    const payload = form ? String(new URLSearchParams(form)) : JSON.stringify(json);
    const jar = Object.entries(this.cookies).map((pair) => pair.join("="));
    const sent = request({
      host: "127.0.0.1",
      port: this.#port,
      path: route,
      method: method ?? (payload ? "POST" : "GET"),
      agent: false,
      headers: {
        cookie: jar.join("; "),
        ...(payload && { "content-type": form ? "application/x-www-form-urlencoded" : "application/json" }),
        ...(bearer && { authorization: `Bearer ${bearer}` }),
        ...headers,
      },
    });
    const [response] = await once(sent.end(payload), "response");
    for (const line of response.headers["set-cookie"] ?? []) {
      const [name, value] = line.split(";")[0].split("=");
      this.cookies[name] = value;
    }
    const [body, { location = "", etag }] = [await text(response), response.headers];
    const isJson = /json/.test(response.headers["content-type"] ?? "");
    return { route, status: response.statusCode, body, json: isJson && JSON.parse(body), location, etag };
  }

  /**
   * A request that must succeed. Redirects are followed while they stay under the issuer.
   * @param {string} route
   * @param {Options} [options]
   * @returns {Promise<Reply>}
   */
  async go(route, options) {
    const reply = await this.send(route, options);
    assert.ok(reply.status < 400, `${route} answered ${reply.status}: ${reply.body}`);
    return reply.location.startsWith(`${ISSUER}/`) && reply.status === 303 ? this.go(reply.location) : reply;
  }

  /**
   * The JSON of a request that must succeed.
   * @param {string} route
   * @param {Options} [options]
   */
  async call(route, options) {
    return (await this.go(route, options)).json;
  }

  /**
   * @param {Reply} page
   * @param {Fields} [typed]
   */
  submit(page, typed) {
    const { action, fields } = formOn(page, typed);
    return this.go(action, { form: fields });
  }
}

/**
 * What a browser would post from the first form that has all of `typed`, by its first button.
 * @param {Reply} page
 * @param {Fields} [typed]
 */
export function formOn(page, typed = {}) {
  const forms = page.body.match(/<form.*?<\/form>/gs) ?? [];
  const form = forms.find((html) => Object.keys(typed).every((name) => html.includes(`name="${name}"`)));
  assert.ok(form, `${page.route} has no form for ${Object.keys(typed)}: ${page.body}`);
  const tags = [...(form.match(/<input type="hidden"[^>]*>/g) ?? []), form.match(/<button[^>]*>/)?.[0] ?? ""];
  const preset = tags.map((tag) => [attribute(tag, "name"), attribute(tag, "value")]).filter(([name]) => name);
  return { action: attribute(form, "action") || page.route, fields: { ...Object.fromEntries(preset), ...typed } };
}

/**
 * @param {string} html
 * @param {string} name
 */
function attribute(html, name) {
  const value = html.match(new RegExp(`^[^>]* ${name}="([^"]*)"`))?.[1] ?? "";
  return value.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(Number(code)));
}

/**
 * A parameter of the URL that a reply redirects to.
 * @param {Reply} reply
 * @param {string} name
 */
export function parameter(reply, name) {
  const value = URL.parse(reply.location)?.searchParams.get(name);
  assert.ok(value, `${reply.route} gave no ${name}: ${reply.location} ${reply.body}`);
  return value;
}
