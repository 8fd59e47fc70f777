// Only the msgpack that the protocol uses, so that the client needs no packages.
"use strict";

function tagged(tag, size, write, value) {
  const bytes = Buffer.alloc(1 + size, tag);
  bytes[write](value, 1);
  return bytes;
}

// Always the widest form: any reader accepts it, and it keeps the encoder short.
function encode(value) {
  const sized = (tag, length, parts) => Buffer.concat([tagged(tag, 4, "writeUInt32BE", length), ...parts]);
  if (value === null) return Buffer.of(0xc0);
  if (typeof value === "boolean") return Buffer.of(value ? 0xc3 : 0xc2);
  if (Number.isSafeInteger(value)) return tagged(0xd3, 8, "writeBigInt64BE", BigInt(value));
  if (typeof value === "number") return tagged(0xcb, 8, "writeDoubleBE", value);
  if (typeof value === "string") return sized(0xdb, Buffer.byteLength(value), [Buffer.from(value)]);
  if (Array.isArray(value)) return sized(0xdd, value.length, value.map(encode));
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return sized(0xdf, entries.length, entries.flat().map(encode));
}

function decode(bytes) {
  let offset = 0;
  const take = (size) => bytes.subarray(offset, (offset += size));
  const unsigned = (size) => (size === 8 ? Number(take(8).readBigUInt64BE()) : take(size).readUIntBE(0, size));
  const signed = (size) => (size === 8 ? Number(take(8).readBigInt64BE()) : take(size).readIntBE(0, size));
  const array = (length) => Array.from({ length }, () => next());
  const map = (length) => Object.fromEntries(Array.from({ length }, () => [next(), next()]));

  function next() {
    const tag = unsigned(1);
    if (tag < 0x80) return tag;
    if (tag < 0x90) return map(tag - 0x80);
    if (tag < 0xa0) return array(tag - 0x90);
    if (tag < 0xc0) return take(tag - 0xa0).toString();
    if (tag >= 0xe0) return tag - 0x100;
    if (tag === 0xc0) return null;
    if (tag === 0xc2 || tag === 0xc3) return tag === 0xc3;
    if (tag === 0xcb) return take(8).readDoubleBE();
    if (tag >= 0xcc && tag <= 0xcf) return unsigned(1 << (tag - 0xcc));
    if (tag >= 0xd0 && tag <= 0xd3) return signed(1 << (tag - 0xd0));
    if (tag >= 0xd9 && tag <= 0xdb) return take(unsigned(1 << (tag - 0xd9))).toString();
    if (tag === 0xdc || tag === 0xdd) return array(unsigned(2 << (tag - 0xdc)));
    if (tag === 0xde || tag === 0xdf) return map(unsigned(2 << (tag - 0xde)));
    throw new Error(`unexpected msgpack tag 0x${tag.toString(16)}`);
  }

  return next();
}

module.exports = { encode, decode };
