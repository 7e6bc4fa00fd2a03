// `SECRET KID TOKEN ISSUER AUDIENCE URL`, with the secret in hex. For each count on standard input it validates the
// token that many times, and prints the nanoseconds of each.
const { createInterface } = require("node:readline");
const { CAT } = require("@eyevinn/cat");

const [secret, kid, token, issuer, audience, url] = process.argv.slice(2);
const validator = new CAT({ keys: { [kid]: Buffer.from(secret, "hex") }, expectCwtTag: true });

async function main() {
  for await (const count of createInterface({ input: process.stdin })) {
    const times = [];
    while (times.length < Number(count)) {
      const start = process.hrtime.bigint();
      const { error } = await validator.validate(token, "mac", { issuer, audience: [audience], url: new URL(url) });
      if (error) throw error;
      times.push(process.hrtime.bigint() - start);
    }
    console.log(times.join(" "));
  }
}

main();
