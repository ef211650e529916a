// Stand-ins on loopback for what the server calls.
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:https";
import { SignJWT, exportJWK, generateKeyPair } from "jose";
import { makeCertificate } from "../lib/certificates.mjs";
import { defer } from "../lib/cleanup.mjs";
import { freePort, serve } from "../lib/net.mjs";
import { startSmtp } from "../lib/smtp.mjs";
import { SIGNS_IN } from "./site.mjs";

/** As in doorward.toml. It is stored with the webhooks and providers, so it cannot be picked anew. */
export const RECEIVER = "http://127.0.0.1:32415";

const { privateKey, publicKey } = await generateKeyPair("ES256", { extractable: true });

/** The one key of every outside party: provider, workload platform and DPoP client. */
export const KEY = { private: await exportJWK(privateKey), public: await exportJWK(publicKey) };

/**
 * @param {import("jose").JWTPayload} claims
 * @param {object} [header]
 */
export function sign(claims, header) {
  const jwt = new SignJWT({ jti: crypto.randomUUID(), ...claims }).setProtectedHeader({ alg: "ES256", ...header });
  return jwt.setIssuedAt().setExpirationTime("1h").sign(privateKey);
}

/** @param {import("../lib/cleanup.mjs").Test} t */
export async function startOutside(t) {
  const smtp = await startSmtp(t);
  const twilio = await serve(t, (_, response) => response.writeHead(500).end());
  const { certificate, document } = await serveClientDocument(t);
  /** `answer` is given to every request. While `busy`, a webhook is told to come back in an hour. */
  const receiver = { answer: {}, busy: false };
  /** @type {import("node:http").RequestListener} */
  const receive = (request, response) => {
    if (receiver.busy && request.headers["webhook-id"]) response.writeHead(503, { "retry-after": "3600" }).end();
    else response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify(receiver.answer));
  };
  await serve(t, receive, Number(new URL(RECEIVER).port));
  /** @type {Record<string, string>} */
  const env = {
    DOORWARD_MAIL__SMTP_URL: smtp.url,
    DOORWARD_MAIL__FROM: "id@example.com",
    DOORWARD_SMS__API_URL: twilio,
    DOORWARD_SMS__ACCOUNT_SID: "AC0",
    DOORWARD_SMS__AUTH_TOKEN: "throwaway",
    DOORWARD_SMS__FROM: "+15005550006",
    DOORWARD_OUTBOUND__ALLOW: "127.0.0.1/32",
    DOORWARD_OUTBOUND__CA_FILE: certificate,
  };
  return { smtp, receiver, document, env };
}

/** @typedef {Awaited<ReturnType<typeof startOutside>>} Outside */

/** @param {import("../lib/cleanup.mjs").Test} t */
async function serveClientDocument(t) {
  const [{ certificate, key }, port] = [await makeCertificate(t), await freePort()];
  const document = `https://127.0.0.1:${port}/client.json`;
  const metadata = { client_id: document, ...SIGNS_IN };
  const server = createServer({ cert: await readFile(certificate), key: await readFile(key) }, (_, response) => {
    response.writeHead(200, { "cache-control": "max-age=86400" }).end(JSON.stringify(metadata));
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  defer(t, () => server.close().closeAllConnections());
  return { certificate, document };
}
