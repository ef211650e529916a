// What hostile requests cost the server, beside usual ones in the same run. docs/performance.md describes it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { ADMIN_ROUTES } from "./admin-routes.mjs";
import { CASES, HASHING_CASES } from "./cases.mjs";
import { Findings } from "./meter.mjs";
import { many, mutations, sizeOf, word } from "./mutations.mjs";
import { routesOf } from "./router.mjs";
import { ROUTES } from "./routes.mjs";
import { CALLBACK, CHEAP_HASHING, Site } from "./site.mjs";

const SAMPLES = 5;

/**
 * What a usual request of a size costs: the mean time to save a client with that much in URIs.
 * @param {Site} site
 */
async function yardstick(site) {
  const classes = [
    { bytes: 16_384, ms: 0 },
    { bytes: 65_536, ms: 0 },
    { bytes: 524_288, ms: 0 },
  ];
  for (const size of classes) {
    const uris = many(Math.min(100, size.bytes / 4200), (n) => `${CALLBACK}/${word(n).repeat(500)}`);
    const json = { redirect_uris: uris, post_logout_redirect_uris: uris };
    for (let n = 0; n < SAMPLES; n++) {
      const { status, ms } = await site.measure({
        method: "POST",
        path: "/v1/admin/clients",
        headers: site.admin,
        json,
      });
      assert.equal(status, 201);
      size.ms += ms / SAMPLES;
    }
  }
  return (/** @type {number} */ bytes) => (classes.find((size) => bytes <= size.bytes) ?? classes[2]).ms;
}

/**
 * @param {Site} site
 * @param {string} route
 * @param {import("./routes.mjs").Usual} usual
 */
async function requestFor(site, route, usual) {
  const [method, pattern] = route.split(" ");
  const { id = "x", ...parts } = await usual(site);
  return { method, path: pattern.replace(/\{\w+\}/, id).replace(/\{\w+\}/, "x"), ...parts };
}

test("the list has every route", async (t) => {
  const served = await routesOf(await Site.start(t));
  const listed = new Set([...Object.keys(ROUTES), ...Object.keys(ADMIN_ROUTES)]);
  const missing = [...served].filter((route) => !listed.has(route));
  assert.deepEqual({ missing, gone: [...listed].filter((route) => !served.has(route)) }, { missing: [], gone: [] });
  const refused = Object.values({ ...ROUTES, ...ADMIN_ROUTES }).filter((usual) => usual.isRefused);
  t.diagnostic(`routes: ${served.size}, of which ${refused.length} are measured only up to a refusal`);
});

for (const [name, routes] of Object.entries({ "people's and apps' routes": ROUTES, "admins' routes": ADMIN_ROUTES })) {
  test(`each field of ${name}`, async (t) => {
    const [site, findings] = [await Site.start(t), new Findings()];
    const usualMs = await yardstick(site);
    const broken = [];
    for (const [route, usual] of Object.entries(routes)) {
      const request = await requestFor(site, route, usual);
      const { status, text, ms } = await site.measure(request);
      if (status >= 400 && !usual.isRefused) broken.push(`${route}: ${status} ${text.slice(0, 200)}`);
      for (const [mutation, change] of mutations(request)) {
        const hostile = change(await requestFor(site, route, usual));
        findings.add(`${route}, ${mutation}`, await site.measure(hostile), Math.max(ms, usualMs(sizeOf(hostile))));
      }
    }
    broken.forEach((line) => t.diagnostic(line));
    findings.conclude(t);
    assert.equal(broken.length, 0, "some usual requests were refused");
  });
}

for (const [name, prepare] of Object.entries({ ...HASHING_CASES, ...CASES })) {
  test(`case: ${name}`, async (t) => {
    const [site, findings] = [await Site.start(t, name in HASHING_CASES ? "" : CHEAP_HASHING), new Findings()];
    const { usual, store, hostile, maxMib } = await prepare(site);
    const { status, ms } = await site.measure(usual);
    assert.ok(status > 0 && (status < 400 || status === 401), `the usual request gave ${status}`);
    await store?.();
    for (const [kind, request] of Object.entries(hostile)) {
      const measured = await site.measure(request);
      assert.ok(![404, 413, 414].includes(measured.status), `${kind} did not reach its route`);
      findings.add(kind, measured, ms, maxMib);
      // The server may still be at it, which would be charged to the next.
      if (measured.status === 0) break;
    }
    findings.conclude(t);
  });
}
