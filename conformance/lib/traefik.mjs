import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { tempDir } from "./cleanup.mjs";
import { setting, startProcess } from "./process.mjs";

/**
 * Runs Traefik until the test ends, with one entry point, `websecure`. It listens before it has
 * read its routes, and answers 404 until then.
 * @param {import("./cleanup.mjs").Test} t
 * @param {string} routes YAML for the file provider
 * @param {number} port
 * @param {{ certFile: string, keyFile: string }} certificate
 */
export async function startTraefik(t, routes, port, { certFile, keyFile }) {
  const dir = await tempDir(t);
  const file = join(dir, "routes.yaml");
  await writeFile(file, `${routes}\ntls: ${JSON.stringify({ certificates: [{ certFile, keyFile }] })}\n`);
  const flags = [
    "--global.checkNewVersion=false",
    "--global.sendAnonymousUsage=false",
    `--entryPoints.websecure.address=127.0.0.1:${port}`,
    "--entryPoints.websecure.transport.lifeCycle.graceTimeOut=1s",
    `--providers.file.filename=${file}`,
  ];
  const program = join(setting("DOORWARD_CACHE"), "traefik/bin/traefik");
  await startProcess(t, program, flags, { cwd: dir, env: { HOME: dir, XDG_CONFIG_HOME: dir } }).waitForPort(port);
}
