// Has $DOORWARD_BIN fill a database, and keeps it in $DOORWARD_RELEASE_DIR for tests/api/released.
import assert from "node:assert/strict";
import { copyFile, mkdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { run, setting, startDoorward, waitFor } from "../lib/index.mjs";
import { enrol, mailLinks, shutOut, signUp } from "./accounts.mjs";
import { createEntries, provision, readBack, register } from "./entries.mjs";
import { KEY, RECEIVER, startOutside } from "./outside.mjs";
import { Site, TOTP_SEED } from "./site.mjs";
import { bindToKey, exchange, machineTokens, signIn, spend } from "./tokens.mjs";
import { askForCodes, leaveForProvider, openForms, passGateway, startGrants } from "./under-way.mjs";
import { ISSUER } from "./visitor.mjs";

/** @typedef {import("../lib/doorward.mjs").Doorward} Doorward */
/** @typedef {import("./outside.mjs").Outside} Outside */

/** Written only by nodes that share PostgreSQL. */
const EMPTY_ON_SQLITE = ["counters"];

test("the release fills every table", async (t) => {
  const toml = await readFile(new URL("doorward.toml", import.meta.url), "utf8");
  const outside = await startOutside(t);

  // The first run is nine days ago, which gives the second some audit entries to archive.
  const LD_PRELOAD = await output(run("faketime", ["now", "printenv", "LD_PRELOAD"]));
  const past = { LD_PRELOAD, FAKETIME: "-9d", DONT_FAKE_MONOTONIC: "1", DOORWARD_REGISTRATION__POLICY: "open" };
  /** @type {Record<string, string>} */
  const env = { ...outside.env, ...past };
  const doorward = await startDoorward(t, toml, { issuer: ISSUER, env });
  const site = new Site(doorward.port, outside.smtp);
  const open = await register(site);
  await doorward.stop();
  Object.keys(past).forEach((name) => delete env[name]);
  await doorward.start();
  await waitFor("an audit archive", () => sql(doorward, "SELECT 1 FROM audit_archives"), 120_000);

  const credentials = await fill(site, outside, open);
  const made_at = Math.ceil(Date.now() / 1000);
  // With nothing due at that time, a test decides when the queued messages leave.
  const due = `SELECT 1 FROM outbox WHERE due_at_ms <= ${made_at * 1000}`;
  await waitFor("each message's next try to lie ahead", async () => !(await sql(doorward, due)));
  const answers = await readBack(site, credentials.scim_token);
  assert.equal(await doorward.stop(), 0);

  const tables = (await sql(doorward, "SELECT name FROM sqlite_schema WHERE type = 'table'")).split("\n");
  const empty = tables.map((name) => `SELECT '${name}' WHERE NOT EXISTS (SELECT 1 FROM ${name});`);
  assert.deepEqual((await sql(doorward, empty.join(""))).split("\n"), EMPTY_ON_SQLITE);

  const audit_key = await output(doorward.cli(["audit", "key"]));
  await keep(doorward, `issuer = "${ISSUER}"\n${toml}`, { made_at, audit_key, ...credentials }, answers);
});

/**
 * Returns every credential. Those that last a minute are made last.
 * @param {Site} site
 * @param {Outside} outside
 * @param {{ client_id: string }} open the client that registered under the policy "open"
 */
async function fill(site, { receiver, smtp, document }, open) {
  const [webhook_secret, acme] = [await createEntries(site), site.tenant("acme")];
  const scim_token = await provision(site);
  const registrations = { open, token: await register(site, await site.machineToken("admin")) };
  const first = await leaveForProvider(site);
  receiver.answer = first.answer;
  await first.browser.submit(await first.browser.go(first.callback), { decision: "yes" });
  const factors = { totp_seed: TOTP_SEED, ...(await enrol(site)) };
  const changed_password = await signUp(site);

  site.secrets[document] = null;
  const { browsers, tokens } = await signIn(site, { self_registered: open.client_id, client_document: document });
  const json_api = { ada: await site.login("ada"), bob: await site.login("bob") };
  const own = { ada: tokens.online.access_token, bob: json_api.bob.access_token };
  const machines = await machineTokens(site, registrations.token.client_id);
  const { automation } = machines.tokens;
  const inviters = { root: tokens.admin.access_token, desk: tokens.help_desk.access_token, automation };
  const { links, applicant } = await mailLinks(site, inviters, own);
  const dead = { ...(await spend(site)), assertion: machines.assertion, tokens: await shutOut(site) };
  const codes = await askForCodes(site, own.bob);

  // One message stays queued for each of mail, SMS and a webhook.
  await smtp.stop();
  receiver.busy = true;
  await site.call("/v1/auth/password/forgot", { json: { email: "waiting@example.com" } });
  await site.call("/v1/me/phone", { bearer: own.bob, json: { phone: "+14155550199" } });
  await acme.call("/v1/admin/groups", { bearer: await acme.machineToken("acme-admin"), json: { name: "queued" } });

  const { browser, ...trip } = await leaveForProvider(site);
  const sessions = Object.entries({ ...browsers, upstream: first.browser }).map(([name, one]) => [name, one.cookies]);
  return {
    receiver: RECEIVER,
    key: KEY.private,
    client_secrets: site.secrets,
    webhook_secret,
    scim_token,
    registrations,
    changed_password,
    factors,
    cookies: { ...Object.fromEntries(sessions), applicant },
    tokens,
    json_api,
    machine_tokens: machines.tokens,
    dpop: await bindToKey(site, browsers.ada),
    exchanged: await exchange(site, own.ada),
    links,
    codes,
    dead,
    trip: { ...trip, cookies: browser.cookies },
    forms: await openForms(site),
    ...(await startGrants(site, browsers.ada)),
    forward_auth: await passGateway(site, browsers.ada),
  };
}

/**
 * @param {Doorward} doorward stopped
 * @param {string} toml
 * @param {object} manifest
 * @param {object} answers
 */
async function keep(doorward, toml, manifest, answers) {
  const folder = setting("DOORWARD_RELEASE_DIR");
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, "config.toml"), toml);
  await writeFile(join(folder, "manifest.json"), `${JSON.stringify(manifest, null, 2)}\n`);
  const lines = Object.entries(answers).map((pair) => pair.map((part) => JSON.stringify(part)).join(": "));
  await writeFile(join(folder, "answers.json"), `{\n${lines.join(",\n")}\n}\n`);
  await writeFile(join(folder, "audit.jsonl"), `${await output(doorward.cli(["audit", "export"]))}\n`);
  await output(doorward.cli(["backup", join(folder, "doorward.backup")]));
  // Each table and index takes a page, however little it holds.
  await sql(doorward, "PRAGMA journal_mode = DELETE; PRAGMA page_size = 1024; VACUUM; PRAGMA journal_mode = WAL");
  await copyFile(join(doorward.dataDir, "doorward.db"), join(folder, "doorward.db"));
}

/**
 * @param {Doorward} doorward
 * @param {string} statements
 */
function sql(doorward, statements) {
  return output(run("sqlite3", ["-cmd", ".timeout 5000", join(doorward.dataDir, "doorward.db"), statements]));
}

/** @param {ReturnType<typeof run>} command */
async function output(command) {
  const { code, stdout, stderr } = await command;
  assert.equal(code, 0, stderr);
  return stdout.trim();
}
