// Signs with each format's own library. It takes a list of jobs as JSON, and prints a list of results.
const { createPrivateKey } = require("node:crypto");
const cloudfront = require("@aws-sdk/cloudfront-signer");
const EdgeAuth = require("akamai-edgeauth");
const jose = require("jose");

const signers = {
  edgeauth({ acl, url, ...options }) {
    const signer = new EdgeAuth(options);
    return acl ? signer.generateACLToken(acl) : signer.generateURLToken(url);
  },
  cloudfrontUrl: cloudfront.getSignedUrl,
  cloudfrontCookies(job) {
    return Object.entries(cloudfront.getSignedCookies(job))
      .map((cookie) => cookie.join("="))
      .join("; ");
  },
  jwt({ header, claims, key }) {
    const signingKey = header.alg === "HS256" ? Buffer.from(key) : createPrivateKey(key);
    return new jose.SignJWT(claims).setProtectedHeader(header).sign(signingKey);
  },
};

const results = JSON.parse(process.argv[2]).map(({ signer, ...job }) => signers[signer](job));
Promise.all(results).then((signed) => console.log(JSON.stringify(signed)));
