// Written from docs/reference/protocol.md alone, to show that the page is enough.
// Usage: node client.js HOST:PORT, with the token in ADEPT_TOKEN.
"use strict";

const { randomUUID } = require("node:crypto");
const net = require("node:net");
const { encode, decode } = require("./msgpack.js");

const WINDOWS = 300;

class ServerError extends Error {
  constructor({ type, message }) {
    super(`${type}: ${message}`);
    this.type = type;
  }
}

async function* frames(socket) {
  let pending = Buffer.alloc(0);
  for await (const chunk of socket) {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 4) {
      const end = 4 + pending.readUInt32BE();
      if (pending.length < end) break;
      yield decode(pending.subarray(4, end));
      pending = pending.subarray(end);
    }
  }
}

class Client {
  constructor(address, token) {
    const colon = address.lastIndexOf(":");
    this.address = { host: address.slice(0, colon), port: Number(address.slice(colon + 1)) };
    this.token = token;
    // Both outlive a connection: by them the server knows a resent request.
    this.name = randomUUID();
    this.lastId = 0;
  }

  connect() {
    this.socket = net.connect({ ...this.address, noDelay: true });
    this.replies = frames(this.socket);
    return this.exchange({ id: 0, op: "hello", protocol: 1, token: this.token, client: this.name });
  }

  close() {
    this.socket.destroy();
  }

  request(op, args) {
    return { id: ++this.lastId, op, ...args };
  }

  async exchange(request) {
    const body = encode(request);
    const length = Buffer.alloc(4);
    length.writeUInt32BE(body.length);
    this.socket.write(Buffer.concat([length, body]));
    const { value: reply, done } = await this.replies.next();
    if (done) throw new Error("the server closed the connection");
    if (reply.error) throw new ServerError(reply.error);
    if (reply.id !== request.id) throw new Error(`reply ${reply.id} to request ${request.id}`);
    return reply.result;
  }

  call(op, args) {
    return this.exchange(this.request(op, args));
  }
}

// Expected counts, not samples, so that every run sees the same chip.
function run(hello, { id, values, rounds }) {
  const value = values[hello.parameters.findIndex(({ name }) => name === "q1.frequency")];
  const zeta = (check) => Math.min(0.5, 0.11 + (check === "m1" ? 0.01 * (value - 2) ** 2 : 0));
  return { setting_id: id, counts: hello.checks.map((check) => Math.round(zeta(check) * rounds)), rounds };
}

async function closeLoop(client) {
  const hello = await client.connect();
  await client.call("subscribe");
  let notices;
  let current;
  let error = null;
  for (let window = 1; window <= WINDOWS; window++) {
    const setting = await client.call("next_setting", { current });
    current = undefined;
    const result = run(hello, setting);
    if (window === 1) {
      // One count short. The right submit follows, since an error changes nothing.
      await client.call("submit", { ...result, counts: result.counts.slice(1) }).catch((refusal) => {
        if (!(refusal instanceof ServerError)) throw refusal;
        error = refusal.type;
      });
    }
    const dropping = window === WINDOWS / 2;
    // Fetched before the drop, because a subscription ends with its connection.
    if (dropping) ({ notices } = await client.call("notices"));
    const submit = client.request("submit", result);
    await client.exchange(submit);
    if (dropping) {
      // The reply is awaited and then treated as lost, so the resend is surely a duplicate.
      client.close();
      await client.connect();
      await client.exchange(submit);
      current = setting.values;
    }
  }
  const estimates = await client.call("estimates");
  const statistics = await client.call("statistics");
  return { estimates, statistics, error, notices: notices.length };
}

async function main() {
  if (process.argv.length !== 3) throw new Error("usage: node client.js HOST:PORT");
  const client = new Client(process.argv[2], process.env.ADEPT_TOKEN);
  try {
    console.log(JSON.stringify(await closeLoop(client)));
  } finally {
    client.close();
  }
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
