import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { byPhase, check, failed } from "../cluster/checker.mjs";
import { Load } from "../cluster/load.mjs";
import { direct, startNodes } from "../cluster/nodes.mjs";
import { startPostgres } from "../cluster/postgres.mjs";
import { redis, startSentinel } from "../cluster/redis.mjs";
import { defer, waitFor } from "../lib/index.mjs";

const PAUSE_MS = 1000 * Math.min(Number(process.env.CLUSTER_PAUSE_SECONDS ?? 2), 30);

function startLoad(t, issuer) {
  const load = new Load(issuer);
  defer(t, () => load.stop());
  return load;
}

test("three nodes keep every promise through each failure", async (t) => {
  const [postgres, sentinel] = [await startPostgres(t), await startSentinel(t)];
  const cluster = await startNodes(t, { database: postgres.pooledUrl, redis: sentinel.url });
  const { nodes } = cluster;
  const everyNode = (path) => Promise.all(nodes.map((node) => direct(node, path)));
  const allReady = () => Promise.all(nodes.map((node) => cluster.readiness(node, 200)));
  const keySets = (await everyNode("/.well-known/jwks.json")).map((reply) => reply.body);
  assert.deepEqual([new Set(keySets).size, JSON.parse(keySets[0]).keys.length], [1, 1]);
  await allReady();

  const load = startLoad(t, cluster.issuer);
  const during = async (phase, fault, repair = () => {}) => {
    await load.enter(phase);
    await fault();
    await sleep(PAUSE_MS);
    await repair();
    await allReady();
    await sleep(PAUSE_MS);
  };
  await during("steady", () => {});
  await during("node killed", () => nodes[0].kill(), () => nodes[0].start());
  await during("node frozen", () => nodes[1].process.signal("SIGSTOP"), () => nodes[1].process.signal("SIGCONT"));
  await during("Redis killed and emptied", sentinel.kill, sentinel.restartEmpty);
  await during("Sentinel failover", async () => {
    const master = await sentinel.failOver();
    const subscribers = () => redis(master, "PUBSUB", "NUMSUB", "doorward:changed");
    await waitFor("each node on the new master", async () => (await subscribers()).endsWith("3"));
  });
  const withoutDatabase = async () => {
    await postgres.crash();
    await Promise.all(nodes.map((node) => cluster.readiness(node, 503)));
    for (const reply of await everyNode("/t/a/login")) {
      assert.deepEqual([reply.status, reply.headers["retry-after"]], [503, "2"]);
    }
    for (const document of ["openid-configuration", "jwks.json"]) {
      for (const tenant of ["", "/t/a"]) {
        for (const reply of await everyNode(`${tenant}/.well-known/${document}`)) assert.equal(reply.status, 200);
      }
    }
  };
  await during("primary lost, standby promoted", withoutDatabase, postgres.promote);
  await during("rolling restart", cluster.restartInTurn);

  const history = await load.finish();
  byPhase(history).forEach((line) => t.diagnostic(line));
  for (const { op, phase, status } of history.filter((step) => failed(step) && step.status < 500)) {
    t.diagnostic(`refused unexpectedly: ${op} got ${status} during "${phase}"`);
  }
  for (const [promise, { cases, broken }] of Object.entries(check(history))) {
    t.diagnostic(`${promise}: ${cases} cases`);
    assert.ok(cases >= 10 && broken === 0, `${promise}: ${broken} of ${cases} broken`);
  }
  assert.deepEqual(history.filter((step) => /Redis|Sentinel/.test(step.phase) && failed(step)), []);
  assert.deepEqual(history.filter((step) => step.status === 500), []);
  const verified = await nodes[0].cli(["audit", "verify"]);
  assert.equal(verified.code, 0, verified.stderr);
});

const trigger = (when, body) => `CREATE FUNCTION sabotage() RETURNS trigger LANGUAGE plpgsql AS
  $$ BEGIN ${body}; END $$; CREATE TRIGGER sabotage BEFORE ${when} FOR EACH ROW EXECUTE FUNCTION sabotage()`;

// Each guard is broken from outside, so the binary under test is the one that ships.
const SABOTAGE = {
  "no code spent twice": {
    sql: `${trigger("UPDATE ON codes", "NEW.spent = FALSE; RETURN NEW")};
      CREATE RULE again AS ON INSERT TO grants WHERE EXISTS (SELECT 1 FROM grants WHERE id = NEW.id) DO INSTEAD NOTHING`,
  },
  // A successor is computed, not stored, so no change to the data can fork a family. The proxy fakes one.
  "no forked family": {
    location: `set $fork ""; if ($http_x_step = refresh) { set $fork $request_id; }
      sub_filter_types application/json; sub_filter '"refresh_token":"' '"refresh_token":"$fork';`,
  },
  "no revoked token accepted, of a grant": { sql: trigger("DELETE ON grants", "RETURN NULL") },
  "no revoked token accepted, of a client": { sql: trigger("INSERT OR UPDATE ON revisions", "RETURN NULL") },
  "no tenant crossed": { location: "rewrite ^/t/b/userinfo /t/a/userinfo break;" },
  "no acknowledged write lost": {
    synchronous: false,
    async fault(postgres, cluster) {
      await postgres.stopReplication();
      await sleep(3000);
      await postgres.crash();
      await postgres.promote();
      await Promise.all(cluster.nodes.map((node) => cluster.readiness(node, 200)));
    },
  },
  "no failure in a rolling restart": {
    async fault(_postgres, { nodes }) {
      await Promise.all(nodes.map((node) => node.kill()));
      await Promise.all(nodes.map((node) => node.start()));
    },
  },
};

for (const [name, { sql, location, synchronous, fault }] of Object.entries(SABOTAGE)) {
  test(`the checker fails "${name}" when its guard is broken`, async (t) => {
    const postgres = await startPostgres(t, { synchronous });
    const cluster = await startNodes(t, { database: postgres.pooledUrl, location });
    if (sql) await postgres.sql(sql);
    const load = startLoad(t, cluster.issuer);
    load.phase = "rolling restart";
    await waitFor("some load", () => load.history.filter((step) => step.op === "revoke").length >= 12);
    await fault?.(postgres, cluster);
    assert.ok(check(await load.finish())[name.split(",")[0]].broken > 0);
    await Promise.all(cluster.nodes.map((node) => node.kill()));
  });
}
