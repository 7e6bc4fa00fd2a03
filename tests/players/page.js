// Runs in the page. Each player has the set-up that docs/players.md shows, and otherwise its defaults.

/* global Hls, dashjs, shaka */

const HEADER = "CTA-Common-Access-Token";
const PATIENCE_MS = 90_000;

const PLAYERS = {
  native(video, { url }) {
    video.src = url;
  },

  "hls.js"(video, { url, token, sendsHeader, sendsCookies }, fail) {
    const edge = new URL(url).origin;
    let latest = sendsHeader ? token : null;
    const hls = new Hls({
      xhrSetup(xhr, target) {
        if (new URL(target).origin !== edge) return;
        xhr.open("GET", target);
        xhr.withCredentials = sendsCookies;
        if (latest) xhr.setRequestHeader(HEADER, latest);
        xhr.addEventListener("readystatechange", () => (latest = xhr.getResponseHeader(HEADER) ?? latest));
      },
    });
    hls.on(Hls.Events.ERROR, (_, { fatal, details }) => fatal && fail(details));
    hls.loadSource(url);
    hls.attachMedia(video);
  },

  async shaka(video, { url, token, sendsHeader, sendsCookies }, fail) {
    const player = new shaka.Player();
    await player.attach(video);
    // Otherwise the browser's own player might be the one under test.
    player.configure("streaming.preferNativeHls", false);
    player.getNetworkingEngine().registerRequestFilter((_, request) => {
      request.allowCrossSiteCredentials = sendsCookies;
      if (sendsHeader) request.headers[HEADER.toLowerCase()] ??= token;
    });
    player.addEventListener("error", ({ detail }) => fail(`error ${detail.code}`));
    await player.load(url).catch(({ code }) => fail(`error ${code}`));
  },

  "dash.js"(video, { url, token, sendsHeader, sendsCookies }, fail) {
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
    player.on(dashjs.MediaPlayer.events.ERROR, ({ error }) => fail(`error ${error.code}`));
    player.attachSource(url);
  },
};

/** Resolves once the video has ended or the player has given up. */
globalThis.play = (run) =>
  new Promise((resolve, reject) => {
    const video = document.querySelector("video");
    const finish = (error) => {
      const ranges = Array.from({ length: video.played.length }, (_, index) => index);
      resolve({
        error,
        seconds: ranges.reduce((sum, index) => sum + video.played.end(index) - video.played.start(index), 0),
        frames: video.getVideoPlaybackQuality().totalVideoFrames,
        isNative: video.currentSrc.startsWith("http"),
      });
    };
    video.addEventListener("ended", () => finish(null));
    video.addEventListener("error", () => finish(`media error ${video.error.code}: ${video.error.message}`));
    setTimeout(() => reject(new Error(`${run.player} hung at ${video.currentTime} s`)), PATIENCE_MS);
    Promise.resolve(PLAYERS[run.player](video, run, finish)).catch(reject);
  });
