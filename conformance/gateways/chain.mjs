import assert from "node:assert/strict";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { run, tempDir, which } from "../lib/index.mjs";

/**
 * A certificate for `names` under two intermediates, as public authorities issue them.
 * @param {import("../lib/cleanup.mjs").Test} t
 * @param {string[]} names
 */
export async function issueChain(t, names) {
  const cwd = await tempDir(t);
  const levels = ["root", "upper", "lower", "leaf"];
  const leaf = ["basicConstraints=CA:FALSE", `subjectAltName=${names.map((name) => `DNS:${name}`)}`];
  for (const [index, level] of levels.entries()) {
    const parent = levels[index - 1];
    const args = [
      ..."req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" "),
      ...["-subj", `/CN=${level}`, "-keyout", `${level}.key`, "-out", level],
      ...(parent ? ["-CA", parent, "-CAkey", `${parent}.key`] : []),
      ...(level === "leaf" ? leaf.flatMap((extension) => ["-addext", extension]) : []),
    ];
    const { code, stderr } = await run(which("openssl"), args, { cwd });
    assert.equal(code, 0, stderr);
  }
  const [ca, ...chain] = await Promise.all(levels.map((level) => readFile(join(cwd, level), "utf8")));
  const certFile = join(cwd, "chain");
  await writeFile(certFile, chain.toReversed().join(""));
  return { ca, caFile: join(cwd, "root"), certFile, keyFile: join(cwd, "leaf.key") };
}
