// Uses Redis at the port given through node-redis and ioredis, with their default options.
import assert from "node:assert/strict";
import process from "node:process";
import Redis from "ioredis";
import { createClient } from "redis";

const port = Number(process.argv[2]);
const password = process.argv[3];
const names = Array.from({ length: 200 }, (_, i) => `key-${i}`);
const fail = (error) => assert.fail(error);

const client = await createClient({ socket: { host: "127.0.0.1", port }, password }).on("error", fail).connect();
await Promise.all(names.map((name) => client.set(name, name)));
assert.deepEqual(await client.mGet(names), names);
await client.hSet("hash", { a: "1" });
assert.deepEqual({ ...(await client.hGetAll("hash")) }, { a: "1" });
assert.deepEqual(await client.multi().incr("{t}a").incr("{t}b").exec(), [1, 1]);

const other = new Redis({ host: "127.0.0.1", port, password }).on("error", fail);
other.defineCommand("echoKey", { numberOfKeys: 1, lua: "return KEYS[1]" });
for (const name of names.slice(0, 20)) assert.equal(await other.echoKey(name), name);
assert.deepEqual(await other.multi().incr("{t}a").get("{t}b").exec(), [[null, 2], [null, "1"]]);
const popped = other.blpop("list", 0);
await client.rPush("list", "a");
assert.deepEqual(await popped, ["list", "a"]);
assert.equal(await other.del(names), names.length);

await other.quit();
await client.quit();
