// Storage calls are synchronous, and Node.js has no synchronous socket. So this file also runs as a
// worker, which makes the call while the test's thread waits.

import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { URL } from "node:url";
import { workerData } from "node:worker_threads";

/**
 * Sends one line to the host, and gives its answer.
 * @param {string} address
 * @param {string} line
 * @returns {Promise<string>}
 */
export async function exchange(address, line) {
  try {
    const { hostname, port } = new URL(`http://${address}`);
    const socket = connect(Number(port), hostname);
    socket.write(`${line}\n`);
    const answer = await text(socket);
    if (answer === "") throw new Error("it closed the connection");
    return answer;
  } catch (cause) {
    return JSON.stringify({ Fault: `the host of \`alga-host test\` does not answer: ${String(cause)}` });
  }
}

if (workerData?.algaRelay) {
  /** @type {{ port: import("node:worker_threads").MessagePort, answered: Int32Array }} */
  const { port, answered } = workerData.algaRelay;
  port.on("message", async ({ address, line }) => {
    port.postMessage(await exchange(address, line));
    Atomics.store(answered, 0, 1);
    Atomics.notify(answered, 0);
  });
}
