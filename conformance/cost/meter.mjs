import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";

/** @typedef {import("./http.mjs").Reply & { ms: number, mib: number }} Measure Processor time, and growth of memory. */

/** How many times a usual request's processor time a hostile one may take. */
export const MAX_RATIO = 20;

/** How far one request may raise the server's resident memory, unless its case says otherwise. */
export const MAX_GROWTH_MIB = 150;

/** What the kernel lets the server allocate. */
export const MEMORY_CAP_MIB = 1536;

/** /proc counts processor time in these. */
const TICK_MS = 10;

/**
 * @param {number} pid
 * @param {() => Promise<import("./http.mjs").Reply>} act
 * @returns {Promise<Measure>}
 */
export async function measure(pid, act) {
  const read = (/** @type {string} */ file) => readFileSync(`/proc/${pid}/${file}`, "utf8");
  const mib = (/** @type {string} */ name) => Number(read("status").match(`${name}:\\s*(\\d+)`)?.[1]) / 1024;
  const ms = () => {
    const [user, system] = read("stat").split(") ")[1].split(" ").slice(11, 13);
    return (Number(user) + Number(system)) * TICK_MS;
  };
  // Resets the peak to the present.
  writeFileSync(`/proc/${pid}/clear_refs`, "5");
  const before = { ms: ms(), mib: mib("VmRSS") };
  const reply = await act();
  try {
    return { ...reply, ms: ms() - before.ms, mib: mib("VmHWM") - before.mib };
  } catch {
    return { status: 0, text: "the server ended", location: "", ms: NaN, mib: NaN };
  }
}

/** Hostile requests beside usual ones. */
export class Findings {
  /** @type {{ line: string, ratio: number, passes: boolean }[]} */
  #rows = [];

  /**
   * @param {string} name
   * @param {Measure} hostile
   * @param {number} usualMs
   * @param {number} [maxMib]
   */
  add(name, { status, ms, mib }, usualMs, maxMib = MAX_GROWTH_MIB) {
    const ratio = ms / Math.max(usualMs, TICK_MS);
    const cells = [`${ratio.toFixed(1)}×`, `${ms} ms`, `${Math.round(mib)} MiB`, `${status || "no reply"}`];
    const line = `${cells.map((cell) => cell.padStart(9)).join("")}  ${name}`;
    this.#rows.push({ line, ratio, passes: status > 0 && status !== 500 && ratio <= MAX_RATIO && mib <= maxMib });
  }

  /**
   * Prints the costliest, and fails on any that is past a bound.
   * @param {import("node:test").TestContext} t
   */
  conclude(t) {
    const rows = this.#rows.toSorted((one, other) => other.ratio - one.ratio);
    assert.ok(rows.length > 0, "nothing was measured");
    t.diagnostic(`hostile requests: ${rows.length}`);
    rows.slice(0, 12).forEach(({ line }) => t.diagnostic(line));
    const failed = rows.filter(({ passes }) => !passes).map(({ line }) => line);
    assert.ok(failed.length === 0, `${failed.length} failed or passed a bound:\n${failed.join("\n")}`);
  }
}
