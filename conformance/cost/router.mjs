import { readFile, readdir } from "node:fs/promises";
import { join } from "node:path";

const SOURCE = join(import.meta.dirname, "../../src");

/**
 * Every route of a running server, as `METHOD /pattern`. It is asked for each path in its source and its
 * OpenAPI description, and its metrics then name the patterns that matched. A unit test in src/web holds
 * those two sources against the router.
 * @param {import("./site.mjs").Site} site
 */
export async function routesOf(site) {
  const paths = new Set(Object.keys((await site.json({ method: "GET", path: "/openapi.json" })).paths));
  for (const file of await readdir(SOURCE, { recursive: true })) {
    const source = file.endsWith(".rs") ? await readFile(join(SOURCE, file), "utf8") : "";
    for (const [, path] of source.matchAll(/"(\/[\w/.{}-]*)"/g)) paths.add(path);
  }
  for (const path of paths) {
    for (const method of ["GET", "POST", "PUT", "PATCH", "DELETE"]) {
      await site.send({ method, path: path.replaceAll(/\{\w*\}/g, "x") });
    }
  }
  const { text } = await site.expect({ method: "GET", path: "/metrics", headers: site.admin });
  const counted = [...text.matchAll(/method="(\w+)",route="(\/[^"]*)",status="(\d+)"/g)];
  // The wildcards take only OPTIONS, for CORS.
  const served = counted.filter(([, , route, status]) => status !== "405" && !route.includes(".*"));
  return new Set(served.map(([, method, route]) => `${method} ${route}`));
}
