import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";

export const DOCS = new URL("../../docs/", import.meta.url);

/**
 * The code blocks of a page of the manual, in order.
 * @param {string} page such as "gateways.md"
 */
export async function codeBlocks(page) {
  const blocks = (await readFile(new URL(page, DOCS), "utf8")).matchAll(/^```(\w*)\n(.*?)^```$/gms);
  return [...blocks].map(([, language, text]) => ({ language, text }));
}

/**
 * A page's first block in `language`, as printed but for its addresses.
 * @param {string} page
 * @param {string} language
 * @param {Record<string, string>} [addresses] each printed text and its replacement, applied in order
 */
export async function example(page, language, addresses = {}) {
  const block = (await codeBlocks(page)).find((block) => block.language === language);
  assert.ok(block, `${page} has no ${language} block`);
  const text = Object.entries(addresses).reduce((text, [from, to]) => text.replaceAll(from, () => to), block.text);
  assert.doesNotMatch(text, /example\.com|\w\.internal|:8080\b/, "a printed address would be contacted");
  return text;
}
