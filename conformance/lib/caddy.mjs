import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { tempDir } from "./cleanup.mjs";
import { startProcess } from "./process.mjs";

/** By default Caddy opens an admin port, listens on every address and asks public authorities for certificates. */
const LOOPBACK_ONLY = `{
  admin off
  auto_https off
  ocsp_stapling off
  skip_install_trust
  default_bind 127.0.0.1
  grace_period 1s
  servers {
    protocols h1 h2
  }
}
`;

/**
 * Runs Caddy until the test ends.
 * @param {import("./cleanup.mjs").Test} t
 * @param {string} program
 * @param {string} site a Caddyfile's site block
 * @param {number} port the one in the site's address
 */
export async function startCaddy(t, program, site, port) {
  const dir = await tempDir(t);
  await writeFile(join(dir, "Caddyfile"), LOOPBACK_ONLY + site);
  const env = { HOME: dir, XDG_CONFIG_HOME: dir, XDG_DATA_HOME: dir };
  await startProcess(t, program, ["run", "--config", "Caddyfile"], { cwd: dir, env }).waitForPort(port);
}
