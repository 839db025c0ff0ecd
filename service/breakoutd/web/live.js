// Follows the stream of breakouts. It uses fetch, since EventSource cannot send a token.

import { request } from "./api.js";

const RETRY_MS = 2000;
// The service sends a keep-alive every 15 s, so a longer silence is a connection that died unnoticed.
const SILENCE_MS = 40_000;

/**
 * Until `signal` aborts, calls `onNews` whenever there may be new breakouts, and `onState` with whether it is live
 * and the error that ended it.
 */
export async function follow(signal, onNews, onState) {
  while (!signal.aborted) {
    const attempt = new AbortController();
    const giveUp = () => attempt.abort();
    signal.addEventListener("abort", giveUp);
    let watchdog = setTimeout(giveUp, SILENCE_MS);
    let failure;
    try {
      const reply = await request("v1/breakouts/stream", {}, { signal: attempt.signal });
      const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
      onState(true);
      for (let part = await reader.read(); !part.done; part = await reader.read()) {
        clearTimeout(watchdog);
        watchdog = setTimeout(giveUp, SILENCE_MS);
        // The opening lines count too: a breakout may have come while there was no stream.
        if (/^[^:\n]/m.test(part.value)) onNews();
      }
    } catch (error) {
      failure = error;
    }
    clearTimeout(watchdog);
    signal.removeEventListener("abort", giveUp);
    if (signal.aborted) return;
    onState(false, failure);
    await new Promise((resume) => setTimeout(resume, RETRY_MS));
  }
}
