// Runs one of other people's token libraries. It takes a job as JSON, and prints the result as JSON.
const { CAT } = require("@eyevinn/cat");
const cose = require("cose-js");
const jose = require("jose");

const bytes = (text) => Buffer.from(text, "base64url");
const eyevinn = (key) => new CAT({ keys: { [key.kid]: bytes(key.k) }, expectCwtTag: true });

const jobs = {
  async "cose-verify"({ token, key }) {
    // cose-js reads COSE and not CWT, so the two bytes of tag 61 come off first.
    const payload = await cose.sign.verify(bytes(token).subarray(2), { key: { x: bytes(key.x), y: bytes(key.y) } });
    return payload.toString("latin1");
  },

  async "jose-verify"({ token, key, issuer }) {
    const verified = await jose.jwtVerify(token, await jose.importJWK(key), { issuer, typ: "CATv1", algorithms: ["ES256"] });
    return verified.payload;
  },

  async "jose-mint"({ key, claims }) {
    return new jose.SignJWT(claims).setProtectedHeader({ alg: "ES256", typ: "CATv1", kid: key.kid }).sign(await jose.importJWK(key));
  },

  async "eyevinn-verify"({ token, key, issuer, url }) {
    const { cat, error } = await eyevinn(key).validate(token, "mac", { issuer, audience: ["fastly"], url: new URL(url) });
    if (error) throw error;
    return cat.claims;
  },

  "eyevinn-mint": ({ key, claims }) => eyevinn(key).generateFromJson(claims, { type: "mac", alg: "HS256", kid: key.kid }),
};

const job = JSON.parse(process.argv[2]);
jobs[job.name](job).then(
  (ok) => console.log(JSON.stringify({ ok })),
  (error) => console.log(JSON.stringify({ error: String(error) })),
);
