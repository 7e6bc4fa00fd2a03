// Runs in the page. Each player has the set-up that docs/guides/players.md and
// docs/reference/content-keys.md show, and otherwise its defaults.

/* global Hls, dashjs, shaka */

const HEADER = "CTA-Common-Access-Token";
const PATIENCE_MS = 90_000;

const PLAYERS = {
  native(video, { url }) {
    video.src = url;
  },

  "hls.js"(video, { url, token, service, sendsHeader, sendsBearer, sendsCookies }, finish) {
    const edge = new URL(url).origin;
    let latest = sendsHeader ? token : null;
    const hls = new Hls({
      xhrSetup(xhr, target) {
        if (![edge, service].includes(new URL(target).origin)) return;
        xhr.open("GET", target);
        xhr.withCredentials = sendsCookies;
        if (sendsBearer) xhr.setRequestHeader("Authorization", `Bearer ${token}`);
        if (latest) xhr.setRequestHeader(HEADER, latest);
        xhr.addEventListener("readystatechange", () => (latest = xhr.getResponseHeader(HEADER) ?? latest));
      },
    });
    hls.on(Hls.Events.ERROR, (_, { fatal, details }) => fatal && finish(details));
    hls.loadSource(url);
    hls.attachMedia(video);
  },

  async shaka(video, { url, token, service, sendsHeader, sendsBearer, sendsCookies, isLowLatency }, finish) {
    const player = new shaka.Player();
    await player.attach(video);
    // Otherwise the browser's own player might be the one under test.
    player.configure("streaming.preferNativeHls", false);
    if (isLowLatency) player.configure("streaming.lowLatencyMode", true);
    player.getNetworkingEngine().registerRequestFilter((_, request) => {
      request.allowCrossSiteCredentials = sendsCookies;
      if (sendsBearer) request.headers.authorization = `Bearer ${token}`;
      if (sendsHeader) request.headers[HEADER.toLowerCase()] ??= token;
    });
    if (service) getKeysFrom(service, player, token);
    const fail = ({ code, data }) => finish(`error ${code}`, data[0]?.data?.[2]);
    player.addEventListener("error", ({ detail }) => fail(detail));
    await player.load(url).catch(fail);
  },

  "dash.js"(video, { url, token, sendsHeader, sendsCookies }, finish) {
    const player = dashjs.MediaPlayer().create();
    player.initialize(video, null, true);
    player.clearDefaultUTCTimingSources();
    player.setXHRWithCredentialsForType("default", sendsCookies);
    if (sendsHeader) {
      player.addRequestInterceptor(async (request) => {
        request.headers["common-access-token"] ??= token;
        return request;
      });
    }
    player.on(dashjs.MediaPlayer.events.ERROR, ({ error }) => finish(`error ${error.code}`));
    // It sometimes pauses on the last frame itself, and then the element never fires `ended`.
    player.on(dashjs.MediaPlayer.events.PLAYBACK_ENDED, () => finish(null));
    player.attachSource(url);
  },
};

function getKeysFrom(service, player, token) {
  const { LICENSE, KEY } = shaka.net.NetworkingEngine.RequestType;
  const network = player.getNetworkingEngine();
  player.configure("drm.servers", { "org.w3.clearkey": `${service}/license/clearkey` });
  network.registerResponseFilter((_, { headers }) => void (token = headers["cta-common-access-token"] ?? token));
  network.registerRequestFilter((type, { headers }) => {
    if (type === LICENSE || type === KEY) headers["cta-common-access-token"] = token;
  });
}

/** Resolves once the video has ended or the player has given up. */
globalThis.play = (run) =>
  new Promise((resolve, reject) => {
    const video = document.querySelector("video");
    const played = () => {
      const ranges = Array.from({ length: video.played.length }, (_, index) => index);
      return ranges.reduce((sum, index) => sum + video.played.end(index) - video.played.start(index), 0);
    };
    const finish = (error, answer) => {
      resolve({
        error,
        answer,
        seconds: played(),
        frames: video.getVideoPlaybackQuality().totalVideoFrames,
        isNative: video.currentSrc.startsWith("http"),
      });
    };
    video.addEventListener("ended", () => finish(null));
    video.addEventListener("timeupdate", () => run.watches && played() >= run.watches && finish(null));
    video.addEventListener("error", () => finish(`media error ${video.error.code}: ${video.error.message}`));
    setTimeout(() => reject(new Error(`${run.player} hung at ${video.currentTime} of ${video.duration} s`)), PATIENCE_MS);
    Promise.resolve(PLAYERS[run.player](video, run, finish)).catch(reject);
  });
