// Gateways that tell Doorward less than the manual's do, so that the server's own rules must hold.
import assert from "node:assert/strict";
import { test } from "node:test";
import { CADDY, TRAEFIK } from "../gateways/examples.mjs";
import { intrusions } from "../gateways/intruders.mjs";
import { startWiki } from "../gateways/wiki.mjs";

function edit(text, pattern, replacement = "") {
  assert.notEqual(text.search(pattern), -1, `${pattern} is not in:\n${text}`);
  return text.replace(pattern, replacement);
}

const withVisitorsHost = (config) => edit(config, /^ *(Host:|header_up X-Forwarded-Host|.*X-Original-).*\n/gm);
const withNoName = (config) => edit(withVisitorsHost(config), /\?service=wiki/);
const byAudience = (toml) => edit(toml, /^origins = \[(".*")\]/gm, "audience = $1");

// With no name, nothing could tell the wiki from a neighbour on the same host.
const unnamed = { gateway: withNoName, neighbour: "notes.localhost" };

for (const gateway of [TRAEFIK, CADDY]) {
  for (const [how, changes] of Object.entries({
    "names the service": { gateway: withVisitorsHost },
    "leaves the service to its origin": unnamed,
    "leaves the service to its audience": { ...unnamed, doorward: byAudience },
  })) {
    test(`a ${gateway.name} that passes on the visitor's Host and ${how} admits no other's caller`, async (t) => {
      const wiki = await startWiki(t, gateway, changes);
      const headers = { Authorization: `Bearer ${await wiki.token("wiki")}` };
      assert.equal((await wiki.visit({ headers })).status, 200);
      assert.deepEqual(await intrusions(t, wiki), []);
    });
  }
}
